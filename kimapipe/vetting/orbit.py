"""The tests of one orbit, with any others taken for granted.

Every model here has noise that the transits of a visit share, since errors of that kind are what
a Keplerian mistakes for an orbit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kimapipe.data import Floats
from kimapipe.fit.search import Starts
from kimapipe.model.components.base import Point, Unexplained
from kimapipe.model.parameters import PriorChoice
from kimapipe.model.specification import Specification
from kimapipe.vetting.evidence import PRECISE, ROUGH, Fitted, Range, around, quick_fit
from kimapipe.vetting.result import Check, Residuals
from kimapipe.vetting.rivals import RIVALS, placed
from kimapipe.vetting.settings import VettingSettings

SHARED_NOISE = 0.5  # in errors of a transit; an orbit that leaves less leaves none to detect
HINT = 1  # the least ln Bayes factor of an orbit for which a further one is looked for
_OF_SCAN_ANGLE = ("pair", "neighbour", "scan_angle")  # a further orbit would not change these
# Real stars have calibration errors. Those under this share of the signal cannot have made it.
SMALL_RESIDUALS = 0.2
DOUBT_MARGIN = 3  # errors of an evidence that did not converge, which are added to the threshold


@dataclass(frozen=True)
class Context:
    """What all tests of one target share."""

    settings: VettingSettings
    detection: float  # the Bayes factor that a detection takes
    choice: PriorChoice
    deadline: float  # on the clock of `time.process_time`
    rng: np.random.Generator
    without_orbits: Specification

    def fit(self, spec: Specification, undecided: Range, starts: Starts | None = None) -> Fitted:
        """That of `spec`; `undecided` and `starts` are as in `quick_fit`."""
        return quick_fit(spec, self.deadline, self.rng, starts, undecided)

    def fit_rivals(self, null: Fitted, undecided: Range) -> dict[str, Fitted]:
        """Each rival that a `null` lacks, added to it; `undecided` is as in `quick_fit`."""
        scans, present = null.spec.scans, {type(part) for part in null.spec.components}
        errors = np.hypot(scans.errors(null.best), null.best["visit_jitter"])
        unexplained, fits = Unexplained(_residuals(null), errors), {}
        for name in (name for name in RIVALS if type(RIVALS[name]) not in present):
            rival, ln_prior = placed(RIVALS[name], scans, unexplained)
            fit = self.fit(
                null.spec.plus([rival], self.choice),
                (undecided[0] - ln_prior, undecided[1] - ln_prior),
            )
            fits[name] = fit._replace(ln_z=fit.ln_z + ln_prior)
        return fits

    @cached_property
    def rivals_of_all_orbits(self) -> dict[str, Fitted]:
        """Each rival in the place of all the star's orbits."""
        return self.fit_rivals(self.fit(self.without_orbits, ROUGH), ROUGH)


class OrbitTests:
    """Those of the one Keplerian of a model. Each is made when it is first asked for."""

    def __init__(self, spec: Specification, start: Point, context: Context) -> None:
        """Fit `spec`, whose orbit is near `start`, with and without that orbit, in a `context`."""
        (self._part,), self._context = spec.orbits, context
        self._starts: Starts = {self._part: start}
        self._null = context.fit(spec.without([self._part]), PRECISE)
        self._orbit = context.fit(spec, (self._null.ln_z, math.inf), self._starts)
        self.detection = self._beats("visit_noise", self._orbit, self._null, context.detection)

    @property
    def checks(self) -> list[Check]:
        """All of them."""
        return [self.detection, self._without_visits, *self._against_rivals(), self._leftover]

    @property
    def passed(self) -> bool:
        """Whether the orbit passes them all. The cheap ones are asked first."""
        cheap = self.detection.passed and self._leftover.passed
        return cheap and all(check.passed for check in self.checks)

    @property
    def may_hide_an_orbit(self) -> bool:
        """Whether it leaves shared noise, as a further orbit would, and may yet be real itself."""
        if self._leftover.statistic < SHARED_NOISE or self.detection.statistic < HINT:
            return False
        return all(c.statistic > 0 for c in self._against_rivals() if c.test in _OF_SCAN_ANGLE)

    @property
    def residuals(self) -> Residuals:
        """Those of the orbit and of its best rival."""
        name = max(self._rivals, key=lambda name: self._rivals[name].ln_z)
        ours, theirs = (_residuals(fit).tolist() for fit in (self._orbit, self._rivals[name]))
        return Residuals(self._part.number, name, ours, theirs)

    def _undecided(self, ln_z: float) -> Range:
        """That of a test that turns at `ln_z`. Once the orbit has lost to noise, none is."""
        return around(ln_z) if self.detection.statistic > 0 else ROUGH

    def _beats(self, test: str, orbit: Fitted, other: Fitted, bayes_factor: float) -> Check:
        """The `test` of whether an `orbit` beats some `other` fit by a `bayes_factor`."""
        lead = orbit.ln_z - other.ln_z
        threshold = math.log(bayes_factor) + DOUBT_MARGIN * math.hypot(orbit.doubt, other.doubt)
        return Check(self._part.number, test, lead, threshold, lead >= threshold, True)

    @cached_property
    def _without_visits(self) -> Check:
        """It does not rest on a few visits."""
        context, spec = self._context, self._orbit.spec
        needed = context.settings.without_visits
        favour = _misfit_by_visit(self._null) - _misfit_by_visit(self._orbit)
        kept = ~np.isin(spec.scans.visit, np.argsort(-favour)[: context.settings.visits_dropped])
        if not kept.any():
            return Check(self._part.number, "few_visits", -math.inf, math.log(needed), False, True)
        fewer = spec.with_scans(spec.scans.with_rows(kept))
        null = context.fit(fewer.without([self._part]), PRECISE)
        orbit = context.fit(fewer, self._undecided(null.ln_z + math.log(needed)), self._starts)
        return self._beats("few_visits", orbit, null, needed)

    @cached_property
    def _rivals(self) -> dict[str, Fitted]:
        """Each rival in the orbit's place, or in that of all orbits if it does better there."""
        context = self._context
        undecided = self._undecided(self._orbit.ln_z - math.log(context.settings.rivals))
        fits = context.fit_rivals(self._null, undecided)
        if self._null.spec.components.keys() == context.without_orbits.components.keys():
            return fits
        # Two false orbits can share one signal, and each looks real beside the other.
        alone = context.rivals_of_all_orbits
        return {name: max(fits[name], alone[name], key=lambda fit: fit.ln_z) for name in fits}

    def _against_rivals(self) -> Iterator[Check]:
        """Nothing else explains the signal as well."""
        for name, fit in self._rivals.items():
            yield self._beats(name, self._orbit, fit, self._context.settings.rivals)

    @cached_property
    def _leftover(self) -> Check:
        """What it leaves looks like noise."""
        fit, scans = self._orbit, self._orbit.spec.scans
        error = math.hypot(np.median(scans.sigma), np.median(fit.draws["jitter"]))
        shared = float(np.quantile(fit.draws["visit_jitter"], 0.16)) / error
        signal = float(scans.less_baseline(self._part.signal(fit.best, scans)).std()) / error
        limit = max(self._context.settings.residuals, SMALL_RESIDUALS * signal)
        return Check(self._part.number, "residuals", shared, limit, shared <= limit, False)


def _residuals(fit: Fitted) -> Floats:
    """What the best values of a `fit` leave of the astrometry, in mas; shape (rows,)."""
    return fit.spec.residuals(fit.best)[fit.spec.rows_of(fit.spec.scans)]


def _misfit_by_visit(fit: Fitted) -> Floats:
    """-2 ln L of each visit at the best values of a `fit`, less a constant; shape (visits,)."""
    scans, residuals = fit.spec.scans, _residuals(fit)
    weight, shared = scans.errors(fit.best) ** -2, fit.best["visit_jitter"] ** 2
    own = np.bincount(scans.visit, weight * residuals**2 - np.log(weight))
    total, spread = np.bincount(scans.visit, weight * residuals), np.bincount(scans.visit, weight)
    return own - shared * total**2 / (1 + shared * spread) + np.log1p(shared * spread)
