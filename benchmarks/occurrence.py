"""Does the occurrence posterior cover the true rate? python benchmarks/occurrence.py --help

Stars of five kinds are simulated and fitted once, as a survey fits them. Surveys of known rate are
then drawn from those stars, so they overlap, and their errors are not independent.
"""

import argparse
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kimapipe.config.outputs import Region
from kimapipe.config.survey import Config
from kimapipe.fit.target import fit_target
from kimapipe.model.signal import photocentre_axis
from kimapipe.population.rate import RateLikelihood
from kimapipe.population.selection import Contribution, Selection
from kimapipe.simulate import Population, Star, draw_star, simulate_target
from kimapipe.survey.batch import Member
from kimapipe.survey.load import Findings
from kimapipe.verdict.assessment import assess
from kimapipe.vetting.target import vet

REGION = Region(period=(100, 1500), mass_mjup=(1, 10))
HOSTS = {"binary_fraction": 0, "scan_angle_fraction": 0, "star_mass": (0.5, 1.2)}
INSIDE = Population(
    planet_fraction=1,
    planet_period=REGION.period,
    planet_mass=REGION.mass_mjup,
    distance=(20, 150),
    **HOSTS,
)
AROUND = INSIDE.model_copy(update={"planet_period": (10, 10000), "planet_mass": (0.3, 30)})
IMPOSTORS = INSIDE.model_copy(
    update={"planet_fraction": 0}
    | {f"{kind}_fraction": 0.25 for kind in ("pair", "neighbour", "visit_noise", "bad_visits")}
)
RATES = (0.0, 0.1, 0.5)
# The shares of the stars with a planet outside the region, and of impostors, which have no planet.
SURROUNDINGS = ((0.0, 0.0), (0.3, 0.0), (0.0, 0.1))
# By whether there is a planet in the region and one outside it: the stars fitted, per survey star.
KINDS = {(False, False): 1.2, (True, False): 0.65, (False, True): 0.4, (True, True): 0.22}
IMPOSTOR = (2, 0)  # a key beside those, and likewise part of the seed
KINDS[IMPOSTOR] = 0.6
# The limits take most of a fit's effort, and the rates do not use them.
COARSE = {
    "sampler": {"precision": 0.15, "min_ess": 400},
    "limits": {"period_bins": 1, "percentile": 50},
}


def lies_inside(period, mass):
    (p_low, p_high), (m_low, m_high) = REGION.period, REGION.mass_mjup
    return (p_low < period) & (period < p_high) & (m_low < mass) & (mass < m_high)


def draw(rng: np.random.Generator, inside: bool, outside: bool, name: str) -> Star:
    star = draw_star(rng, INSIDE, name)
    orbits = star.orbits[:inside]
    while len(orbits) < inside + outside:
        other = draw_star(rng, AROUND)
        orbit, mass = other.orbits[0], other.truth()["mass_mjup"]
        if not lies_inside(orbit.period, mass):
            a0 = photocentre_axis(mass, orbit.period, star.values["parallax"], star.star_mass)
            orbits += (orbit._replace(a0=float(a0)),)
    return replace(star, orbits=orbits)


def fit_star(config: Config, kind: tuple, number: int) -> Contribution:
    rng, name = np.random.default_rng([config.seed, *kind, number]), f"{kind} {number}"
    star = draw_star(rng, IMPOSTORS, name) if kind == IMPOSTOR else draw(rng, *kind, name)
    target, _ = simulate_target(rng, star)
    assessment = assess(target, config, {}, partial(fit_target, target), partial(vet, target))
    found = Findings(Member(target.target_id, ""), target, assessment, {})
    return Selection(config).contributions(found)["region"]


def analyse(stars: list[Contribution], rate: float) -> list[float]:
    """The median, the half-width, the 95% upper limit, and whether 68% and 95% cover."""
    likelihood = RateLikelihood()
    for star in stars:
        if not star.reason:
            likelihood.add(*star.ratios)
    levels = (0.025, 0.16, 0.5, 0.84, 0.95, 0.975)
    q025, q16, q50, q84, q95, q975 = map(likelihood.posterior().quantile, levels)
    # No central interval holds a rate of 0; there the upper limit tells.
    covers = [q16 < rate < q84, q025 < rate < q975] if rate else [np.nan, np.nan]
    return [q50, (q84 - q16) / 2, q95, *covers]


def draw_survey(rng: np.random.Generator, pools: dict, size: int, rates: tuple) -> list:
    """`rates` are those inside the region, outside it, and of impostors."""
    has = rng.random((size, 3)) < rates
    kinds = Counter(
        IMPOSTOR if false else (inside, outside) for inside, outside, false in has.tolist()
    )
    return [
        pools[kind][index]
        for kind, count in kinds.items()
        for index in rng.choice(len(pools[kind]), count, replace=count > len(pools[kind]))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=300, help="in each survey")
    parser.add_argument("--surveys", type=int, default=40, help="for each pair of rates")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=1)
    parser.add_argument("--coarse", action="store_true", help="cheaper and noisier fits")
    arguments = parser.parse_args()
    config = Config(
        variants=("single", "kep1"),
        seed=arguments.seed,
        population={"regions": {"region": REGION}},
        followup={"max_keplerians": 2},
        companions={"binary_rate": 0},  # as simulated
        **(COARSE if arguments.coarse else {}),
    )
    pools = {}
    with ProcessPoolExecutor(arguments.cores) as workers:
        for kind, share in KINDS.items():
            numbers = range(round(share * arguments.stars))
            pools[kind] = pool = list(workers.map(partial(fit_star, config, kind), numbers))
            left_out = dict(Counter(star.reason for star in pool if star.reason))
            print(
                f"{'impostors' if kind == IMPOSTOR else f'planet inside and outside: {kind}'}; "
                f"{len(pool)} stars, {sum(star.detected for star in pool)} detected in the region, "
                f"left out: {left_out}",
                flush=True,
            )
    rng = np.random.default_rng(arguments.seed)
    titles = (
        "rate",
        "outside",
        "impostors",
        "median",
        "half-width",
        "95% limit",
        "in 68%",
        "in 95%",
    )
    print("".join(f"{title:>11}" for title in titles))
    for around in SURROUNDINGS:
        for rate in RATES:
            results = [
                analyse(draw_survey(rng, pools, arguments.stars, (rate, *around)), rate)
                for _ in range(arguments.surveys)
            ]
            print("".join(f"{x:11.3f}" for x in (rate, *around, *np.mean(results, axis=0))))


if __name__ == "__main__":
    main()
