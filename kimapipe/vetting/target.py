"""Vet all the orbits of one target."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kimapipe.data import Ints, Target
from kimapipe.fit.settings import Stream
from kimapipe.fit.target import attempt
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.parameters import PriorChoice
from kimapipe.model.specification import Specification
from kimapipe.search.steps import Starts
from kimapipe.vetting.checks import Context
from kimapipe.vetting.evidence import ROUGH, Fitted
from kimapipe.vetting.further import further_orbits, with_more_orbits
from kimapipe.vetting.linearised import linearised, with_given_signals_linearised
from kimapipe.vetting.orbit import OrbitTests
from kimapipe.vetting.request import Request
from kimapipe.vetting.result import Check, Vetting


def vet(target: Target, request: Request) -> Vetting:
    """Test the orbits of a `target` that a `request` names. Never raises."""
    return attempt(
        lambda deadline: _vet(target, request, deadline),
        Vetting(target.target_id, request.fit.name, "failed"),
        request.fit.sampler.max_seconds,
    )


def _vet(target: Target, request: Request, deadline: float) -> Vetting:
    """The vetting of a `target` by a `request`, before a `deadline` in process time."""
    fit, variant, best = request.fit, request.fit.variant.for_vetting, dict(request.best)
    rng = np.random.Generator(np.random.SFC64(fit.seeds(target.target_id, Stream.VETTING)))
    priors = fit.priors
    for noise in (group for dataset in variant.datasets_of(target) for group in dataset.noise):
        if noise.visit_jitter and noise.jitter:
            shared = noise.visit_jitter.name
            priors.pop(shared, None)  # a narrower prior of the visit noise would weaken every test
            best[shared] = best.get(shared) or best[noise.jitter.name]
    choice = PriorChoice(fit.preset, priors)
    spec = with_given_signals_linearised(variant.resolve(target, choice), best, choice)
    spec, rows = _tested_rows(spec, best, choice)
    detected = Fitted(spec, math.nan, 0.0, best, {})
    context = Context(request.settings, request.detection, choice, deadline, rng, detected)
    system = _System(spec, best, context)
    tests = system.tests(request.may_have_more)
    if request.is_trial and not all(x.passed for x in tests[spec.orbits[-1]].quick_checks):
        quick = tuple(tests[spec.orbits[-1]].quick_checks)
        return Vetting(target.target_id, fit.name, "ok", checks=quick)
    signs = {k: share for kind in variant.kinds for k, share in kind.contamination(target).items()}
    checks, limit = [], request.settings.crowding
    for part in spec.orbits:
        checks += tests[part].checks
        for sign, share in signs.items():
            checks.append(Check(part.number, sign, share, limit, share <= limit, False))
    found = Vetting(
        target.target_id,
        fit.name,
        "ok",
        checks=tuple(checks),
        rows=tuple(rows.tolist()),
        residuals=tuple(tests[part].residuals for part in spec.orbits),
    )
    if request.most_further and found.rejects_an_orbit:
        count = further_orbits(system.fitted, checks, request.most_further, context)
        return replace(found, further_orbits=count)
    return found


def _tested_rows(
    spec: Specification, best: dict[str, float], choice: PriorChoice
) -> tuple[Specification, Ints]:
    """The model `spec` of the rows that are tested, and which of its first dataset's those are.

    Outliers are judged about the `best` values. `choice` is that under which it was resolved.
    """
    spec = replace(spec, datasets=tuple(each.for_vetting() for each in spec.datasets))
    linear, masks = linearised(spec, spec.orbits, best, choice), []
    columns, residuals = linear.linear_columns(), linear.residuals(best)
    for dataset in linear.datasets:
        rows = linear.rows_of(dataset)
        masks.append(dataset.sound_rows(columns[:, rows], residuals[rows]))
        if not masks[-1].all():
            spec = spec.with_dataset(dataset.with_rows(masks[-1]))
    return spec, np.flatnonzero(masks[0])


@dataclass(frozen=True)
class _System:
    """Some orbits of one star."""

    spec: Specification
    best: dict[str, float]  # by parameter
    context: Context

    @property
    def _starts(self) -> Starts:
        """Where the orbits are."""
        return dict.fromkeys(self.spec.orbits, self.best)

    @cached_property
    def fitted(self) -> Fitted:
        """The rough fit of all the orbits together."""
        return self.context.fit(self.spec, ROUGH, self._starts)

    def tests(self, may_have_more: bool) -> dict[Keplerian, OrbitTests]:
        """The tests of each orbit.

        An orbit is tested beside the others, since two real ones each look like noise without the
        other. But it may lean only on real signals: a false one would take up the very noise
        that is to be tested for. So the last that fails is set aside, and the rest tested again.
        If the star `may_have_more` orbits, one more is looked for before any is set aside.
        """
        tests, failed = self._until_one_fails()
        if failed is None:
            return tests
        if may_have_more and tests[failed].may_hide_an_orbit and (larger := self._with_one_more()):
            beside, any_failed = larger._until_one_fails()
            if any_failed is None:
                return beside
        smaller = replace(self, spec=self.spec.without([failed]))
        return {failed: tests[failed]} | smaller.tests(may_have_more=False)

    def _until_one_fails(self) -> tuple[dict[Keplerian, OrbitTests], Keplerian | None]:
        """The tests of each orbit beside the others, from the least significant, and who failed."""
        tests = {}
        for part in reversed(self.spec.orbits):
            others = [other for other in self.spec.orbits if other != part]
            spec = linearised(self.spec, others, self.best, self.context.choice)
            tests[part] = OrbitTests(spec, self.best, self.context)
            if not tests[part].is_a_real_signal:
                return tests, part
        return tests, None

    def _with_one_more(self) -> "_System | None":
        """The system with a further orbit, if one is detected."""
        context = self.context
        (more,) = with_more_orbits(self.spec, 1, context, self._starts)
        is_detected = more.ln_z - self.fitted.ln_z > math.log(context.detection)
        return _System(more.spec, self.best | more.best, context) if is_detected else None
