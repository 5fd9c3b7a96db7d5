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
from kimapipe.model.components.base import Component, Point, Unexplained
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.parameters import PriorChoice
from kimapipe.model.specification import Specification
from kimapipe.vetting.evidence import ROUGH, Fitted, quick_fit
from kimapipe.vetting.linearised import LinearisedOrbit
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


class OrbitTests:
    """Those of the one Keplerian of a model."""

    def __init__(self, spec: Specification, start: Point, context: Context) -> None:
        """Fit `spec`, whose orbit is near `start`, with and without that orbit, in a `context`."""
        self._context, self._start = context, start
        self._part: Keplerian = spec.orbits[0]
        self._orbit = self._fit(spec, None)
        turn = self._orbit.ln_z - math.log(context.detection)
        self._null = self._fit(spec.without([self._part]), turn)
        self._detection = self._beats("visit_noise", self._orbit, self._null, context.detection)
        self.checks = [self._detection, self._visits(), *self._rivals(), self.residual_check]

    @property
    def passed(self) -> bool:
        """Whether the orbit passed them all."""
        return all(check.passed for check in self.checks)

    @property
    def may_hide_an_orbit(self) -> bool:
        """Whether it leaves shared noise, as a further orbit would, and may yet be real itself."""
        failed = {check.test for check in self.checks if check.statistic < 0}
        noisy = self.residual_check.statistic > SHARED_NOISE
        return noisy and self._detection.statistic > HINT and failed.isdisjoint(_OF_SCAN_ANGLE)

    @property
    def residuals(self) -> Residuals:
        """Those of the orbit and of its best rival."""
        name = max(self._rival_fits, key=lambda name: self._rival_fits[name].ln_z)
        ours, theirs = (_residuals(fit).tolist() for fit in (self._orbit, self._rival_fits[name]))
        return Residuals(self._part.number, name, ours, theirs)

    def _fit(self, spec: Specification, turning_point: float | None) -> Fitted:
        """That of `spec`, which may hold the orbit; `turning_point` is as in `quick_fit`."""
        deadline, rng = self._context.deadline, self._context.rng
        return quick_fit(spec, deadline, rng, {self._part: self._start}, turning_point)

    def _turn(self, ln_z: float) -> float:
        """The turning point of a test, `ln_z`; out of reach if the orbit has lost to noise."""
        return ln_z if self._detection.statistic > 0 else ROUGH

    def _beats(self, test: str, orbit: Fitted, other: Fitted, bayes_factor: float) -> Check:
        """The `test` of whether an `orbit` beats some `other` fit by a `bayes_factor`."""
        lead = orbit.ln_z - other.ln_z
        threshold = math.log(bayes_factor) + DOUBT_MARGIN * math.hypot(orbit.doubt, other.doubt)
        return Check(self._part.number, test, lead, threshold, lead >= threshold, True)

    def _visits(self) -> Check:
        """It does not rest on a few visits."""
        settings, spec = self._context.settings, self._orbit.spec
        favour = _misfit_by_visit(self._null) - _misfit_by_visit(self._orbit)
        kept = ~np.isin(spec.scans.visit, np.argsort(-favour)[: settings.visits_dropped])
        if not kept.any():
            return self._beats("few_visits", self._null, self._null, math.inf)
        fewer = spec.with_scans(spec.scans.with_rows(kept))
        null = self._fit(fewer.without([self._part]), None)
        orbit = self._fit(fewer, self._turn(null.ln_z + math.log(settings.without_visits)))
        return self._beats("few_visits", orbit, null, settings.without_visits)

    @cached_property
    def _rival_fits(self) -> dict[str, Fitted]:
        """Each rival in the orbit's place, or in that of all orbits if it does better there."""
        null = self._null.spec
        others = [part for part in null.components if isinstance(part, LinearisedOrbit)]
        # Two false orbits can share one signal, and each looks real beside the other.
        nulls = [self._null, *([self._fit(null.without(others), ROUGH)] if others else [])]
        present = {type(part) for part in null.components}
        return {
            name: max((self._rival(rival, each) for each in nulls), key=lambda fit: fit.ln_z)
            for name, rival in RIVALS.items()
            if type(rival) not in present
        }

    def _rival(self, rival: Component, null: Fitted) -> Fitted:
        """The fit of a `rival` added to a `null`."""
        scans = null.spec.scans
        errors = np.hypot(scans.errors(null.best), null.best["visit_jitter"])
        rival, ln_prior = placed(rival, scans, Unexplained(_residuals(null), errors))
        spec = null.spec.plus([rival], self._context.choice)
        turn = self._orbit.ln_z - ln_prior - math.log(self._context.settings.rivals)
        fit = self._fit(spec, self._turn(turn))
        return fit._replace(ln_z=fit.ln_z + ln_prior)

    def _rivals(self) -> Iterator[Check]:
        """Nothing else explains the signal as well."""
        for name, fit in self._rival_fits.items():
            yield self._beats(name, self._orbit, fit, self._context.settings.rivals)

    @cached_property
    def residual_check(self) -> Check:
        """What it leaves looks like noise."""
        fit, scans = self._orbit, self._orbit.spec.scans
        shared = float(np.quantile(fit.draws["visit_jitter"], 0.16))
        error = math.hypot(np.median(scans.sigma), np.median(fit.draws["jitter"]))
        signal = float(scans.less_baseline(self._part.signal(fit.best, scans)).std())
        limit = max(self._context.settings.residuals, SMALL_RESIDUALS * signal / error)
        return Check(
            self._part.number, "residuals", shared / error, limit, shared / error <= limit, False
        )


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
