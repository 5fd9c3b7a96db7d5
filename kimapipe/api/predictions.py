"""Predictions for users: `kimapipe predict`, and the same in Python."""

import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from kimapipe.api.fits import Verdict
from kimapipe.companions.dates import julian_dates
from kimapipe.companions.magnitudes import Relation, read_relation
from kimapipe.companions.prediction import predict_orbit, prediction_rows
from kimapipe.errors import InputError
from kimapipe.read.settings import IngestSettings
from kimapipe.settings import suggestion
from kimapipe.summary.result import FitResult
from kimapipe.survey.load import Survey
from kimapipe.survey.tables import as_cell
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.detections import standing
from kimapipe.verdict.predicting import Predictor, best_predictor, predictor_of

if TYPE_CHECKING:
    import pandas as pd

_DATES_AT_ONCE = 200  # every draw is worked out for each, which takes 85 kB a date
OPEN_SIGN = (
    "astrometry leaves the sign of the velocities open: rv_ms is for the node between 0 and 180 "
    "degrees, and minus rv_ms fits as well. The separation and position angle do not depend on it"
)


def predict(
    source: str | PathLike[str] | Verdict | FitResult,
    target_id: str | int | None = None,
    *,
    dates: object,
    variant: str | None = None,
) -> "pd.DataFrame":
    """The star's radial velocity, and each companion's separation and position angle.

    What limits the result, such as a sign that astrometry leaves open, is a warning.

    Args:
        source: The results folder of a finished survey, or what `vet_target` or `fit_variant` gave.
        target_id: Which target of a survey.
        dates: Up to 100,000 ISO dates in UTC, Julian dates or Julian years, or an astropy `Time`.
        variant: The fit to use. By default it is that of the detected orbits, with velocities if
            there is one.

    Returns:
        A row for each date and orbit, with medians and 68% intervals in the units of their names.
    """
    import pandas as pd

    time_jd = julian_dates(dates)
    (fit, doubts), relation = _predictor(source, target_id, variant)
    if not doubts:
        raise InputError(f"{fit.variant} of {fit.target_id} has no orbit; name another variant")
    about, parts = {"variant": fit.variant, "flags": as_cell(fit.flags)}, []
    for start in range(0, len(time_jd), _DATES_AT_ONCE):
        some = time_jd[start : start + _DATES_AT_ONCE]
        orbits = [predict_orbit(fit.draws, n, some, relation) for n in doubts]
        rows = prediction_rows(orbits, some)
        parts.append(
            pd.DataFrame(
                row | about | {"doubts": as_cell(doubts[row["component"]])} for row in rows
            )
        )
    notes = [OPEN_SIGN] * (not orbits[0].rv_sign_known)
    notes += [f"there is no separation: {fit.mass_reason}"] * bool(fit.mass_reason)
    if not isinstance(source, FitResult):
        notes += [f"orbit {n} is not secure ({standing(doubts[n])})" for n in doubts if doubts[n]]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return pd.concat(parts, ignore_index=True)


def _predictor(
    source: str | PathLike[str] | Verdict | FitResult,
    target_id: str | int | None,
    variant: str | None,
) -> tuple[Predictor, Relation]:
    """The fit, with its draws, that `predict` takes for a `source`, `target_id` and `variant`."""
    if isinstance(source, FitResult):
        return predictor_of(None, source), read_relation(None, IngestSettings())
    if isinstance(source, Verdict):
        return _chosen(
            source._system.assessment, source.target_id, variant
        ), source._assumed.relation
    if target_id is None:
        raise InputError(f"say which target of {source} to predict")
    survey = Survey.open(Path(source))
    found = survey.findings(str(target_id))
    chosen = _chosen(found.assessment, str(target_id), variant)
    return chosen._replace(fit=survey.with_samples(found, chosen.fit.variant)), survey.run.relation


def _chosen(assessment: Assessment, target_id: str, variant: str | None) -> Predictor:
    """The fit called `variant`, or else the best one, in the `assessment` of `target_id`."""
    if variant is None:
        if best := best_predictor(assessment):
            return best
        verdict = assessment.comparison.verdict or f"none ({assessment.comparison.troubles.reason})"
        raise InputError(
            f"{target_id} has no detected orbit, and its verdict is {verdict}; to predict from a "
            "fit all the same, name its variant"
        )
    if variant not in assessment.fits:
        hint = suggestion(variant, assessment.fits)
        raise InputError(f"{target_id} has no fit called {variant!r}; {hint}")
    fit = assessment.fits[variant]
    if fit.status != "ok":
        raise InputError(f"{variant} of {target_id} {fit.status}: {fit.reason}")
    return predictor_of(assessment, fit)
