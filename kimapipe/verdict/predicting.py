"""Which of a target's fits its predictions come from."""

import math
from typing import NamedTuple

from kimapipe.summary.result import FitResult
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.detections import NOT_VETTED, Detection, interval

SAME_PERIOD = 3  # widths of the two 68% intervals, within which two fits have the same orbit


class Predictor(NamedTuple):
    """A fit, and by number the doubts of each of its orbits that is to be predicted."""

    fit: FitResult
    doubts: dict[int, tuple[str, ...]]


def orbit_numbers(fit: FitResult) -> list[int]:
    """The numbers of the orbits that a `fit` has; with a free number, in its likeliest one."""
    periods = (row for row in fit.parameters if row.parameter == "period")
    return [row.component for row in periods if not math.isnan(row.best)]


def _is_same(detection: Detection, fit: FitResult, n: int) -> bool:
    """Whether orbit `n` of a `fit` has the period of a `detection`."""
    ours, theirs = detection.period, interval(fit, "period", n)
    width = (ours.q84 - ours.q16 + theirs.q84 - theirs.q16) / 2
    return abs(ours.q50 - theirs.q50) <= SAME_PERIOD * width


def predictor_of(assessment: Assessment | None, fit: FitResult) -> Predictor:
    """All orbits of a `fit`, with the doubts of those that an `assessment` detected."""
    detections = assessment.detections if assessment else ()
    return Predictor(
        fit,
        {
            n: next((each.doubts for each in detections if _is_same(each, fit, n)), (NOT_VETTED,))
            for n in orbit_numbers(fit)
        },
    )


def best_predictor(assessment: Assessment) -> Predictor | None:
    """The fit that knows most of the orbits in an `assessment`; None if no dataset shows any.

    One with velocities knows their sign, and is taken if it has every orbit that was detected.
    """
    detections = assessment.detections
    keplerian = (each for each in assessment.by_dataset if each.verdict == "keplerian")
    fits = [assessment.fits[str(each.best_variant)] for each in keplerian]
    for fit in (fit for fit in fits if assessment.settings[fit.variant].variant.sees_line_of_sight):
        if all(any(_is_same(d, fit, n) for n in orbit_numbers(fit)) for d in detections):
            return predictor_of(assessment, fit)
    if detections:
        doubts = {each.component: each.doubts for each in detections}
        return Predictor(assessment.fits[detections[0].variant], doubts)
    return predictor_of(assessment, fits[0]) if fits else None
