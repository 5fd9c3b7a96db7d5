"""The tests of one orbit, with any others taken for granted.

Every model here has noise that the transits of a visit share, since errors of that kind are what
a Keplerian mistakes for an orbit.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kimapipe.model.components.base import Point
from kimapipe.model.datasets import has_velocities
from kimapipe.model.specification import Specification
from kimapipe.search.steps import Starts
from kimapipe.vetting.checks import Context, beats, few_visits, seen_on_sky
from kimapipe.vetting.evidence import PRECISE, ROUGH, Fitted, Range, around
from kimapipe.vetting.result import Check, Residuals, could_be_a_companion

SHARED_NOISE = 0.5  # in errors of a transit; an orbit that leaves less leaves none to detect
HINT = 1  # the least ln Bayes factor of an orbit for which a further one is looked for
_OF_SCAN_ANGLE = ("pair", "neighbour", "scan_angle")  # a further orbit would not change these
# Real stars have calibration errors. Those under this share of the signal cannot have made it.
SMALL_RESIDUALS = 0.2


class OrbitTests:
    """Those of the one Keplerian of a model. Each is made when it is first asked for."""

    def __init__(self, spec: Specification, start: Point, context: Context) -> None:
        """Fit `spec`, whose orbit is near `start`, with and without that orbit, in a `context`."""
        (self._part,), self._context = spec.orbits, context
        self._starts: Starts = {self._part: start}
        self._null = context.fit(spec.without([self._part]), PRECISE)
        self._orbit = context.fit(spec, (self._null.ln_z, math.inf), self._starts)
        self.detection = beats(
            self._part.number, "visit_noise", self._orbit, self._null, context.detection
        )

    @property
    def checks(self) -> list[Check]:
        """All of them."""
        checks = [self.detection, self._without_visits, *self._against_rivals(), self._leftover]
        if has_velocities(self._orbit.spec.datasets):
            checks.append(seen_on_sky(self._orbit, self._part, self._context))
        return checks

    @property
    def is_a_real_signal(self) -> bool:
        """Whether it could be a companion's. The cheap tests are asked first."""
        return self.detection.passed and self._leftover.passed and could_be_a_companion(self.checks)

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
        ours, theirs = (
            fit.residuals(fit.spec.scans).tolist() for fit in (self._orbit, self._rivals[name])
        )
        return Residuals(self._part.number, name, ours, theirs)

    def _undecided(self, ln_z: float) -> Range:
        """That of a test that turns at `ln_z`. Once the orbit has lost to noise, none is."""
        return around(ln_z) if self.detection.statistic > 0 else ROUGH

    @cached_property
    def _without_visits(self) -> Check:
        """It does not rest on a few visits."""
        return few_visits(self._orbit, self._null, self._starts, self._context, self._undecided)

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
            yield beats(self._part.number, name, self._orbit, fit, self._context.settings.rivals)

    @cached_property
    def _leftover(self) -> Check:
        """What it leaves looks like noise."""
        fit, scans = self._orbit, self._orbit.spec.scans
        error = math.hypot(np.median(scans.sigma), np.median(fit.draws["jitter"]))
        shared = float(np.quantile(fit.draws["visit_jitter"], 0.16)) / error
        signal = float(scans.less_baseline(self._part.signal(fit.best, scans)).std()) / error
        limit = max(self._context.settings.residuals, SMALL_RESIDUALS * signal)
        return Check(self._part.number, "residuals", shared, limit, shared <= limit, False)
