"""Vet all the orbits of one target."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kimapipe.data import Target
from kimapipe.fit.search import Starts
from kimapipe.fit.target import attempt
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.specification import Specification
from kimapipe.vetting.evidence import ROUGH, quick_fit
from kimapipe.vetting.linearised import LinearisedOrbit
from kimapipe.vetting.orbit import Context, OrbitTests
from kimapipe.vetting.outliers import sound_transits
from kimapipe.vetting.request import Request
from kimapipe.vetting.result import Check, Vetting


def vet(target: Target, request: Request) -> Vetting:
    """Test the orbits of a `target` that a `request` names. Never raises."""
    blank = Vetting(target.target_id, request.fit.name, "failed")
    return attempt(
        lambda deadline: _vet(target, request, blank, deadline),
        blank,
        request.fit.sampler.max_seconds,
    )


def _vet(target: Target, request: Request, blank: Vetting, deadline: float) -> Vetting:
    """The same, as a copy of `blank`, before a `deadline` on the clock of `time.process_time`."""
    # Single CCDs and heavy tails would multiply the cost, and an impostor needs neither.
    noise = {"visit_noise": True, "likelihood": "gaussian", "per_ccd": False}
    fit = request.fit.model_copy(update={"variant": request.fit.variant.model_copy(update=noise)})
    rng = np.random.Generator(np.random.SFC64(fit.seeds(target.target_id).spawn(3)[2]))
    context = Context(request.settings, request.detection, fit.choice, deadline, rng)
    spec = fit.resolve(target)
    kept = sound_transits(
        _System(spec, request.best).linearised(spec.orbits, context), request.best
    )
    system = _System(spec.with_scans(spec.scans.with_rows(kept)), request.best)
    tests = system.tests(context, request.may_have_more)
    limit = request.settings.crowding
    checks = [
        check
        for part in spec.orbits
        for check in (
            *tests[part].checks,
            *(
                Check(part.number, sign, share, limit, share <= limit, False)
                for sign, share in target.crowding.items()
            ),
        )
    ]
    return replace(
        blank,
        status="ok",
        checks=tuple(checks),
        rows=tuple(np.flatnonzero(kept).tolist()),
        residuals=tuple(tests[part].residuals for part in spec.orbits),
    )


@dataclass(frozen=True)
class _System:
    """Some orbits of one star."""

    spec: Specification
    best: dict[str, float]  # by parameter

    def tests(self, context: Context, may_have_more: bool) -> dict[Keplerian, OrbitTests]:
        """Those of each orbit, in a `context`.

        An orbit is tested beside the others, since two real ones each look like noise without the
        other. But it may lean only on orbits that pass: a false one would take up the very noise
        that is to be tested for. So the weakest that fails is set aside, and the rest tested again.
        If the star `may_have_more` orbits, one more is looked for before any is set aside.
        """
        tests = {part: self._test(part, context) for part in self.spec.orbits}
        failed = [part for part in tests if not tests[part].passed]
        if not failed:
            return tests
        if may_have_more and (larger := self._with_one_more(tests[failed[0]], context)):
            beside = {part: larger._test(part, context) for part in larger.spec.orbits}
            if all(each.passed for each in beside.values()):
                return beside
        weakest = min(failed, key=lambda part: tests[part].checks[0].statistic)
        smaller = replace(self, spec=self.spec.without([weakest]))
        return tests | smaller.tests(context, may_have_more=False)

    @property
    def _start(self) -> dict[str, float]:
        """The best values, with one for the noise that their fit may have lacked."""
        return {"visit_jitter": self.best["jitter"]} | self.best

    def linearised(self, parts: list[Keplerian], context: Context) -> Specification:
        """The model with some of its orbits, `parts`, taken for granted."""
        span = self.spec.time_span
        given = (
            LinearisedOrbit(p.number, p.orbit(self.best), self.best["parallax"], span)
            for p in parts
        )
        return self.spec.without(parts).plus(given, context.choice)

    def _test(self, part: Keplerian, context: Context) -> OrbitTests:
        """The tests of one `part`, beside all the others."""
        others = [other for other in self.spec.orbits if other != part]
        return OrbitTests(self.linearised(others, context), self._start, context)

    def _with_one_more(self, failed: OrbitTests, context: Context) -> "_System | None":
        """The system with a further orbit, if one explains the noise in the `failed` tests."""
        if not failed.may_hide_an_orbit:
            return None
        spec = self.spec.plus([Keplerian(len(self.spec.orbits) + 1)], context.choice)
        starts: Starts = dict.fromkeys(self.spec.orbits, self._start)
        fewer, more = (
            quick_fit(each, context.deadline, context.rng, starts, ROUGH)
            for each in (self.spec, spec)
        )
        is_detected = more.ln_z - fewer.ln_z > math.log(context.detection)
        return _System(spec, self.best | more.best) if is_detected else None
