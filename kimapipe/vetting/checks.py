"""The tests that an orbit faces whatever its data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.dataset import Dataset, Unexplained
from kimapipe.model.parameters import PriorChoice
from kimapipe.model.specification import Specification
from kimapipe.search.steps import Starts
from kimapipe.vetting.evidence import PRECISE, ROUGH, Fitted, Range, quick_fit
from kimapipe.vetting.result import Check
from kimapipe.vetting.settings import VettingSettings
from kimapipe.vetting.visits import without_best_visits

DOUBT_MARGIN = 3  # errors of an evidence that did not converge, which are added to the threshold


@dataclass(frozen=True)
class Context:
    """What all tests of one target share."""

    settings: VettingSettings
    detection: float  # the Bayes factor that a detection takes
    choice: PriorChoice
    deadline: float  # on the clock of `time.process_time`
    rng: np.random.Generator
    detected: Fitted  # the fit that found the orbits, on the rows that are tested

    @cached_property
    def without_orbits(self) -> Specification:
        """The model without any of the star's orbits."""
        return self.detected.spec.without(self.detected.spec.orbits)

    def fit(self, spec: Specification, undecided: Range, starts: Starts | None = None) -> Fitted:
        """The fit of `spec`; `undecided` and `starts` are as in `quick_fit`."""
        return quick_fit(spec, self.deadline, self.rng, starts, undecided)

    def fit_rivals(self, null: Fitted, undecided: Range) -> dict[str, Fitted]:
        """Each rival that a `null` lacks, added to it; `undecided` is as in `quick_fit`."""
        fits = {}
        for dataset in null.spec.datasets:
            rivals = dataset.rivals(null.spec, _unexplained(null, dataset))
            for name, (parts, ln_prior) in rivals.items():
                fit = self.fit(
                    null.spec.plus(parts, self.choice),
                    (undecided[0] - ln_prior, undecided[1] - ln_prior),
                )
                fits[name] = fit._replace(ln_z=fit.ln_z + ln_prior)
        return fits

    @cached_property
    def rivals_of_all_orbits(self) -> dict[str, Fitted]:
        """Each rival in the place of all the star's orbits."""
        return self.fit_rivals(self.fit(self.without_orbits, ROUGH), ROUGH)


def _unexplained(fit: Fitted, dataset: Dataset) -> Unexplained:
    """What a `fit` leaves of a `dataset`, with all of its noise in the errors."""
    errors = np.hypot(dataset.errors(fit.best), dataset.visit_jitter(fit.best))
    return Unexplained(fit.residuals(dataset), errors)


def beats(number: int, test: str, orbit: Fitted, other: Fitted, bayes_factor: float) -> Check:
    """Orbit `number`'s `test` of whether its fit, `orbit`, beats an `other` by a `bayes_factor`."""
    lead = orbit.ln_z - other.ln_z
    threshold = math.log(bayes_factor) + DOUBT_MARGIN * math.hypot(orbit.doubt, other.doubt)
    return Check(number, test, lead, threshold, lead >= threshold, True)


def few_visits(
    orbit: Fitted,
    null: Fitted,
    starts: Starts,
    context: Context,
    undecided: Callable[[float], Range],
) -> Check:
    """The test that the one Keplerian of the fit `orbit` does not rest on a few visits.

    Args:
        orbit: The fit with it.
        null: The fit without it.
        starts: Where it is.
        context: Of the target.
        undecided: Gives the range of `quick_fit` for a test that turns at some ln Z.
    """
    (part,), needed = orbit.spec.orbits, context.settings.without_visits
    fewer = without_best_visits(orbit, null, context.settings.visits_dropped)
    if fewer is None:
        return Check(part.number, "few_visits", -math.inf, math.log(needed), False, True)
    null = context.fit(fewer.without([part]), PRECISE)
    orbit = context.fit(fewer, undecided(null.ln_z + math.log(needed)), starts)
    return beats(part.number, "few_visits", orbit, null, needed)


def seen_on_sky(fit: Fitted, part: Keplerian, context: Context) -> Check:
    """The test that the orbit `part` of a `fit`, in a `context`, moves its star on the sky.

    Nothing else here tells an orbit from stellar activity in the velocities.
    """
    gain = 0.0
    for sky in (each for each in fit.spec.datasets if not each.sees_line_of_sight):
        # So few rows could not tell the orbit from the others' adjustments, which are then held.
        has_few_rows = len(sky) <= len(fit.spec.linear_columns())
        own = context.detected if has_few_rows and part in context.detected.spec.orbits else fit
        left, errors = _unexplained(own, sky)
        design = (own.spec.linear_columns()[:, own.spec.rows_of(sky)] / errors).T
        values = np.transpose([left + part.signal(own.best, sky), left]) / errors[:, None]
        without, chi2 = np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2, axis=0)
        gain += float(without - chi2) / 2
    needed = math.log(context.detection)
    return Check(part.number, "seen_on_sky", gain, needed, gain >= needed, True)
