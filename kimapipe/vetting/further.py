"""The search for further orbits, which could mend those that failed their tests.

Several true orbits make each other fail until all are fitted, and one of them alone can even lose
to a rival by a wide margin. Orbits that are fitted to an impostor fail however many there are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from kimapipe.model.components.keplerian import blind_orbit
from kimapipe.model.priors import Fixed
from kimapipe.model.specification import Specification
from kimapipe.sample.engine import Goal
from kimapipe.search.steps import Search, Starts
from kimapipe.vetting.checks import Context
from kimapipe.vetting.evidence import ROUGH, SAMPLER, SEARCH_CALLS, Fitted, numbers
from kimapipe.vetting.orbit import HINT
from kimapipe.vetting.result import Check, describe

LOOK_AHEAD = 2  # orbits; a search costs as the square of their number, and few stars have more


def with_more_orbits(
    spec: Specification, most: int, context: Context, starts: Starts | None = None
) -> Iterator[Fitted]:
    """Rough fits of the model `spec` with one further orbit, then two, and so on up to `most`.

    They are searched for without the noise that a visit shares, which would take up a missing orbit
    and hide its peak. `context` is the target's, and `starts` are as in `Search`.
    """
    first = len(spec.orbits) + 1
    orbits = map(blind_orbit(spec.datasets), range(first, first + most))
    largest = spec.plus(orbits, context.choice)
    shared = {group.visit_jitter for dataset in spec.datasets for group in dataset.noise}
    noise = {key: Fixed(0) if key in shared else x for key, x in spec.noise_priors.items()}
    plain = replace(largest, noise_priors=noise)
    goal = Goal(SAMPLER.precision, SAMPLER.min_ess, SEARCH_CALLS, context.deadline)
    search, fewest = Search(plain, goal, context.rng, starts), len(spec.blind_orbits) + 1
    for count in range(fewest, fewest + most):
        _, values = search.estimate(SEARCH_CALLS, plain.with_keplerians(count))
        larger = largest.with_keplerians(count)
        yield context.fit(larger, ROUGH, dict.fromkeys(larger.orbits, numbers(values)))


def further_orbits(fit: Fitted, checks: Sequence[Check], most: int, context: Context) -> int:
    """The fewest further orbits, up to `most`, that could pass their tests; 0 if no number could.

    They must gain more on the `fit` of those at hand than any rival did in its `checks`. All the
    orbits are searched for afresh in the `context`, since those at hand may be aliases.
    """
    leads = (-check.statistic for check in checks if describe(check.test).is_static)
    needed = fit.ln_z + max([HINT, *leads])
    larger = with_more_orbits(fit.spec, min(most, LOOK_AHEAD), context)
    return next((count for count, each in enumerate(larger, 1) if each.ln_z > needed), 0)
