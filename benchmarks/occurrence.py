"""Does the occurrence posterior cover the true rate? python benchmarks/occurrence.py --help

Stars of four kinds are simulated and fitted once, as a survey fits them. Surveys of known rate are
then drawn from those stars, so they overlap, and their errors are not independent.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kimapipe.config import Config
from kimapipe.fit.result import DENSITY_CELL_DEX
from kimapipe.fit.target import fit_target
from kimapipe.model.overrides import quantity_of
from kimapipe.model.priors import parse_prior
from kimapipe.model.signal import companion_mass, photocentre_axis
from kimapipe.output_settings import Region
from kimapipe.population.rate import RateLikelihood
from kimapipe.population.selection import Contribution, Selection
from kimapipe.simulate import Population, Star, draw_star, simulate_target
from kimapipe.survey.batch import Member
from kimapipe.survey.load import Findings
from kimapipe.verdict.assessment import assess
from kimapipe.verdict.detections import interval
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
RATES, OUTSIDE_RATES = (0.0, 0.1, 0.5), (0.0, 0.3)
# By whether there is a planet in the region and one outside it: the stars fitted, per survey star.
KINDS = {(False, False): 1.2, (True, False): 0.65, (False, True): 0.4, (True, True): 0.22}
# The limits take most of a fit's effort, and the rates do not use them.
COARSE = {
    "sampler": {"precision": 0.15, "min_ess": 400},
    "limits": {"period_bins": 1, "percentile": 50},
}


class Fitted(NamedTuple):
    contribution: Contribution
    mixture_ratio: float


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


def mixture_ratio(found: Findings) -> float:
    """For comparison: posterior over prior odds of a companion in the region, with 0 or 1 in all.

    It is biased, since its "none in the region" includes loud companions outside.
    """
    single, kep1 = (each.fit for each in found.assessment.sequence.tried[:2])
    star = interval(kep1, "parallax").q50, found.target.star_mass
    density = kep1.densities[0]
    period, a0 = 10 ** ((np.array([density.period_cell, density.a0_cell]) + 0.5) * DENSITY_CELL_DEX)
    share = np.dot(density.probability, lies_inside(period, companion_mass(a0, period, *star)))
    posterior = min(share / (1 + np.exp(single.ln_z - kep1.ln_z)), 1 - 1e-12)
    levels = (np.arange(200) + 0.5) / 200
    period, a0 = np.meshgrid(
        *(parse_prior(quantity_of(name).survey).quantile(levels) for name in ("period", "a0"))
    )
    prior = lies_inside(period, companion_mass(a0, period, *star)).mean() / 2
    return posterior / prior * (1 - prior) / (1 - posterior)


def fit_star(config: Config, kind: tuple[bool, bool], number: int) -> Fitted:
    rng = np.random.default_rng([config.seed, *kind, number])
    target, _ = simulate_target(rng, draw(rng, *kind, f"{kind} {number}"))
    assessment = assess(target, config, {}, partial(fit_target, target), partial(vet, target))
    found = Findings(Member(target.target_id, ""), target, assessment, {})
    return Fitted(Selection(config).contributions(found)["region"], mixture_ratio(found))


def plain_median(ratios: list[float]) -> float:
    """Of the posterior prod(1 - f + f ratio)."""
    rate = (np.arange(2000) + 0.5) / 2000
    ln_p = np.log(1 - rate[:, None] + rate[:, None] * ratios).sum(axis=1)
    cumulative = np.cumsum(np.exp(ln_p - ln_p.max()))
    return float(np.interp(cumulative[-1] / 2, cumulative, rate))


def analyse(stars: list[Fitted], rate: float) -> list[float]:
    """The median, the half-width, whether 68% and 95% cover, and two simpler estimates."""
    parts = [star.contribution for star in stars if not star.contribution.reason]
    likelihood = RateLikelihood()
    for part in parts:
        likelihood.add(*part.ratios)
    posterior = likelihood.posterior()
    q025, q16, q50, q84, q975 = map(posterior.quantile, (0.025, 0.16, 0.5, 0.84, 0.975))
    # No central interval holds a rate of 0; there the median and the width tell.
    covers = [q16 < rate < q84, q025 < rate < q975] if rate else [np.nan, np.nan]
    frameless = [np.exp(30 if p.detected else min(30, p.ratios[-1].region)) for p in parts]
    mixture = [star.mixture_ratio for star in stars]
    return [q50, (q84 - q16) / 2, *covers, plain_median(frameless), plain_median(mixture)]


def draw_survey(rng: np.random.Generator, pools: dict, size: int, rates: tuple) -> list[Fitted]:
    has = rng.random((size, 2)) < rates
    counts = {kind: int((has == kind).all(axis=1).sum()) for kind in pools}
    return [
        pool[index]
        for kind, pool in pools.items()
        for index in rng.choice(len(pool), counts[kind], replace=counts[kind] > len(pool))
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
        **(COARSE if arguments.coarse else {}),
    )
    pools = {}
    with ProcessPoolExecutor(arguments.cores) as workers:
        for kind, share in KINDS.items():
            numbers = range(round(share * arguments.stars))
            pools[kind] = pool = list(workers.map(partial(fit_star, config, kind), numbers))
            print(
                f"planet inside {kind[0]}, outside {kind[1]}: {len(pool)} stars, "
                f"{sum(star.contribution.detected for star in pool)} detected in the region, "
                f"{sum(bool(star.contribution.reason) for star in pool)} left out",
                flush=True,
            )
    rng = np.random.default_rng(arguments.seed)
    titles = ("rate", "outside", "median", "half-width", "in 68%", "in 95%", "no frame", "mixture")
    print("".join(f"{title:>11}" for title in titles))
    for outside in OUTSIDE_RATES:
        for rate in RATES:
            results = [
                analyse(draw_survey(rng, pools, arguments.stars, (rate, outside)), rate)
                for _ in range(arguments.surveys)
            ]
            print("".join(f"{x:11.3f}" for x in (rate, outside, *np.mean(results, axis=0))))


if __name__ == "__main__":
    main()
