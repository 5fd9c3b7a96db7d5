"""The tests that an orbit faces whatever its data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kimapipe.model.components.base import Component
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.dataset import Dataset, Rival, Unexplained
from kimapipe.model.parameters import PriorChoice, of_orbit
from kimapipe.model.specification import Specification
from kimapipe.model.terms import is_free, reference_gaussian
from kimapipe.search.steps import Starts
from kimapipe.vetting.evidence import PRECISE, ROUGH, Fitted, Range, around, quick_fit
from kimapipe.vetting.linearised import LinearisedOrbit
from kimapipe.vetting.result import SEEN_ON_SKY, Check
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
    _of_bare: dict[frozenset[Component], dict[str, Fitted]] = field(default_factory=dict)

    @cached_property
    def without_orbits(self) -> Specification:
        """The model without any of the star's orbits."""
        return self.detected.spec.without(self.detected.spec.orbits)

    def fit(self, spec: Specification, undecided: Range, starts: Starts | None = None) -> Fitted:
        """The fit of `spec`; `undecided` and `starts` are as in `quick_fit`."""
        return quick_fit(spec, self.deadline, self.rng, starts, undecided)

    def fit_rivals(self, null: Fitted, orbit: Fitted | None) -> dict[str, Fitted]:
        """Each rival that a `null` lacks, added to it, by its test.

        One is integrated only if it comes near to overturning the fit with an `orbit`, if any.
        """
        fits = {}
        for dataset in null.spec.datasets:
            for test, rivals in dataset.rivals(null.spec, _unexplained(null, dataset)).items():
                turn = orbit.ln_z - math.log(self.needed(test, orbit)) if orbit else None
                own = [self._fit_rival(null.spec, rival, turn) for rival in rivals]
                total = float(np.logaddexp.reduce([fit.ln_z for fit in own]))
                fits[test] = max(own, key=lambda fit: fit.ln_z)._replace(ln_z=total)
        return fits

    def _fit_rival(self, null: Specification, rival: Rival, turn: float | None) -> Fitted:
        """The fit of a `rival` added to a `null`, for a test that would `turn` at this ln Z."""
        undecided = ROUGH if turn is None else around(turn - rival.ln_prior)
        fit = self.fit(null.plus(rival.components, self.choice), undecided)
        return fit._replace(ln_z=fit.ln_z + rival.ln_prior)

    def needed(self, test: str, orbit: Fitted) -> float:
        """The Bayes factor with which the fit `orbit` passes a `test`.

        That is the posterior odds that are asked for, times the prior odds of the test's rival. An
        orbit that has not been seen to close is one slow curve among many, so no rival counts as
        much rarer than it.
        """
        settings, odds = self.settings, self.settings.prior_odds(test)
        if test == "visit_noise":
            return self.detection * odds
        if test == "few_visits":
            return settings.without_visits * odds
        period = np.median(orbit.draws[of_orbit("period", orbit.spec.orbits[0].number)])
        is_unfinished = period > orbit.spec.time_span
        return settings.rivals * (max(odds, settings.unfinished) if is_unfinished else odds)

    def beats(self, test: str, orbit: Fitted, other: Fitted) -> Check:
        """The `test` of whether the fit with one `orbit` beats an `other` by enough."""
        lead, doubt = orbit.ln_z - other.ln_z, math.hypot(orbit.doubt, other.doubt)
        threshold = math.log(self.needed(test, orbit)) + DOUBT_MARGIN * doubt
        return Check(orbit.spec.orbits[0].number, test, lead, threshold, lead >= threshold, True)

    def rivals_in_place_of_more(
        self, null: Specification, number: int
    ) -> Iterator[dict[str, Fitted]]:
        """The rivals in the place of more than the orbit with this `number`, which a `null` lacks.

        They stand for all the orbits but the strongest few, for all of them, and for all signals.
        """
        seen = [null.components.keys()]
        others = [part for part in null.components if isinstance(part, LinearisedOrbit)]
        fewer = (null.without(x for x in others if x.number > kept) for kept in range(1, number))
        for bare in (*fewer, self.without_orbits, self.without_orbits.null):
            if bare.components.keys() not in seen:
                seen.append(bare.components.keys())
                key = frozenset(bare.components)
                if key not in self._of_bare:
                    self._of_bare[key] = self.fit_rivals(self.fit(bare, ROUGH), None)
                yield self._of_bare[key]


def _unexplained(fit: Fitted, dataset: Dataset) -> Unexplained:
    """What a `fit` leaves of a `dataset`, with all of its noise in the errors."""
    errors = np.hypot(dataset.errors(fit.best), dataset.visit_jitter(fit.best))
    return Unexplained(fit.residuals(dataset), errors)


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
    (part,), needed = orbit.spec.orbits, context.needed("few_visits", orbit)
    fewer = without_best_visits(orbit, null, context.settings.visits_dropped)
    if fewer is None:
        return Check(part.number, "few_visits", -math.inf, math.log(needed), False, True)
    null = context.fit(fewer.without([part]), PRECISE)
    orbit = context.fit(fewer, undecided(null.ln_z + math.log(needed)), starts)
    return context.beats("few_visits", orbit, null)


def seen_on_sky(fit: Fitted, part: Keplerian, context: Context) -> Check:
    """The test that the orbit `part` of a `fit`, in a `context`, moves its star on the sky.

    Nothing else here tells an orbit from stellar activity in the velocities.
    """
    rows = np.concatenate([[not x.sees_line_of_sight] * len(x) for x in fit.spec.datasets])
    # So few rows could not tell the orbit from the others' adjustments, which are then held.
    if rows.sum() <= len(fit.spec.named_columns) and part in context.detected.spec.orbits:
        fit = context.detected
    gain = _gain_in(rows, fit, part)
    needed = math.log(context.detection)
    return Check(part.number, SEEN_ON_SKY, gain, needed, gain >= needed, True)


def _gain_in(rows: np.ndarray, fit: Fitted, part: Keplerian) -> float:
    """The ln L that the orbit `part` of a `fit` gains in the `rows` of a mask, shape (all rows,).

    The linear terms adjust to its absence, as far as their priors allow.
    """
    spec, columns = fit.spec, fit.spec.named_columns
    left, errors = np.hstack([_unexplained(fit, each) for each in spec.datasets])
    values = np.transpose([left + spec.signal(fit.best, [part]), left]) / errors[:, None]
    # Each prior is one more measurement.
    priors = {
        name: reference_gaussian(spec.priors[name])
        for name in columns
        if is_free(spec.priors[name])
    }
    widths = np.array([prior.sd for prior in priors.values()])
    offsets = np.array([x.mean - fit.best.get(name, x.mean) for name, x in priors.items()]) / widths
    design = np.transpose([columns[name] / errors for name in priors]).reshape(len(rows), -1)
    design = np.vstack([design[rows] * widths, np.eye(len(widths))])
    values = np.vstack([values[rows], np.transpose([offsets, offsets])])
    without, chi2 = np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2, axis=0)
    return float(without - chi2) / 2
