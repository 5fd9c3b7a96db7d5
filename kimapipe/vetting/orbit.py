"""The tests of one orbit, with any others taken for granted."""

import math
from collections.abc import Iterator
from functools import cached_property

from kimapipe.model.components.base import Point
from kimapipe.model.dataset import Misfit, TestedOrbit, sees_line_of_sight
from kimapipe.model.specification import Specification
from kimapipe.search.steps import Starts
from kimapipe.vetting.checks import Context, few_visits, seen_on_sky
from kimapipe.vetting.evidence import PRECISE, ROUGH, Fitted, Range, around
from kimapipe.vetting.result import Check, Residuals, could_be_a_companion, describe

HINT = 1  # the least ln Bayes factor of an orbit for which a further one is looked for


class OrbitTests:
    """The tests of the one Keplerian of a model. Each is made when it is first asked for."""

    def __init__(self, spec: Specification, start: Point, context: Context) -> None:
        """Fit `spec`, whose orbit is near `start`, with and without that orbit, in a `context`."""
        (self._part,), self._context = spec.orbits, context
        self._starts: Starts = {self._part: start}
        self._null = context.fit(spec.without([self._part]), PRECISE)
        self._orbit = context.fit(spec, (self._null.ln_z, math.inf), self._starts)
        self.detection = context.beats("visit_noise", self._orbit, self._null)

    @property
    def quick_checks(self) -> list[Check]:
        """The outcome of the tests that need no further fit."""
        number, misfits = self._part.number, self._misfits
        left = (
            Check(number, x.test, x.statistic, x.limit, x.statistic <= x.limit, False)
            for x in misfits
        )
        return [self.detection, *left]

    @property
    def checks(self) -> list[Check]:
        """The outcome of every test."""
        detection, *misfits = self.quick_checks
        checks = [detection, self._without_visits, *self._against_rivals(), *misfits]
        if sees_line_of_sight(self._orbit.spec.datasets):
            checks.append(seen_on_sky(self._orbit, self._part, self._context))
        return checks

    @property
    def is_a_real_signal(self) -> bool:
        """Whether the orbit could be a companion's. The quick tests are asked first."""
        return all(x.passed for x in self.quick_checks) and could_be_a_companion(self.checks)

    @property
    def may_hide_an_orbit(self) -> bool:
        """Whether the orbit leaves what a further one could explain, and may yet be real itself."""
        if self.detection.statistic < HINT or not any(x.suggests_orbit for x in self._misfits):
            return False
        return all(c.statistic > 0 for c in self._against_rivals() if describe(c.test).is_static)

    @property
    def residuals(self) -> Residuals:
        """The residuals of the orbit and of its best rival."""
        name = max(self._rivals, key=lambda name: self._rivals[name].ln_z)
        ours, theirs = (
            fit.residuals(fit.spec.datasets[0]).tolist()
            for fit in (self._orbit, self._rivals[name])
        )
        return Residuals(self._part.number, name, ours, theirs)

    def _undecided(self, ln_z: float) -> Range:
        """The undecided range of a test that turns at `ln_z`; empty if the orbit lost to noise."""
        return around(ln_z) if self.detection.statistic > 0 else ROUGH

    @cached_property
    def _without_visits(self) -> Check:
        """The test that the orbit does not rest on a few visits."""
        return few_visits(self._orbit, self._null, self._starts, self._context, self._undecided)

    @cached_property
    def _rivals(self) -> dict[str, Fitted]:
        """Each rival in the orbit's place, or in that of more signals if it does better there."""
        context, is_open = self._context, self.detection.statistic > 0
        fits = context.fit_rivals(self._null, self._orbit if is_open else None)
        # Two false signals can share a true one, and each looks real beside the other.
        for alone in context.rivals_in_place_of_more(self._null.spec, self._part.number):
            fits = {name: max(fits[name], alone[name], key=lambda fit: fit.ln_z) for name in fits}
        return fits

    def _against_rivals(self) -> Iterator[Check]:
        """The tests that nothing else explains the signal as well."""
        for name, fit in self._rivals.items():
            yield self._context.beats(name, self._orbit, fit)

    @cached_property
    def _misfits(self) -> list[Misfit]:
        """Each dataset's measures of whether what the orbit leaves looks like noise."""
        fit, context = self._orbit, self._context
        found: list[Misfit] = []
        for dataset in fit.spec.datasets:
            signal, left = self._part.signal(fit.best, dataset), context.detected.residuals(dataset)
            found += dataset.misfits(
                TestedOrbit(signal, left, fit.draws, context.settings.residuals)
            )
        return found
