"""Fit the curves behind `completeness`: python benchmarks/completeness_curves.py --help

Quiet stars get one orbit each, mostly near the threshold and half of them long. All the fits and
tests are run, and the curves are fitted to the outcomes by maximum likelihood.
"""

import argparse
from dataclasses import replace
from multiprocessing import Pool

import numpy as np
from scipy.optimize import minimize

import kimapipe
from kimapipe.companions.settings import PLANET_ECCENTRICITY
from kimapipe.datasets.gaia.noise import visits
from kimapipe.model import signal
from kimapipe.population.completeness import CURVES, Curves, Significances, Step, unabsorbed
from kimapipe.simulate import Population, draw_star, simulate_target

QUIET = Population(planet_fraction=0, binary_fraction=0, scan_angle_fraction=0)
LEAST_CHANCE = 1e-3  # of any outcome, so that one odd star cannot bend a curve


def injection(seeds):
    """The significances of one random orbit, and whether it was detected, and secure."""
    rng = np.random.default_rng(seeds)
    star, jitter = draw_star(rng, QUIET, "star"), rng.uniform(0, 0.08) * (rng.random() < 1 / 3)
    target, _ = simulate_target(rng, replace(star, values=star.values | {"jitter": jitter}))
    transits, period = target.transits, 10 ** rng.uniform(rng.choice([1, 2.9]), 4)
    anomaly, omega, node = rng.uniform(0, 2 * np.pi, 3)
    e, cos_i = rng.beta(*PLANET_ECCENTRICITY), rng.uniform(-1, 1)
    orbit = signal.Orbit(period, e, anomaly, 1.0, omega, node, cos_i)
    wave = signal.along_scan(signal.orbit_on_sky(orbit, transits.time_jd), transits.psi_rad)
    chi2, curved = unabsorbed(transits, wave, np.hypot(transits.sigma_mas, jitter))
    # A long orbit must be far louder to be secure, and a tenth of all are loud.
    loudest = 300 if rng.random() < 0.1 else 25 * max(period / 1500, 1) ** 1.3
    a0 = np.exp(rng.uniform(np.log(4.5), np.log(loudest))) / np.sqrt(chi2)
    moved = replace(transits, w_mas=transits.w_mas + a0 * wave)
    found = kimapipe.vet_target(
        replace(target, transits=moved, ccds=None), followup={"enabled": False}
    )
    counts = len(transits), visits(transits.time_jd)[-1] + 1
    own = Significances.of(a0**2 * chi2, a0**2 * curved, np.ptp(transits.time_jd) / period, counts)
    return *own, bool(found.n_detected), found.secure


def curves_of(numbers):
    return Curves(*(Step(*row) for row in np.reshape(numbers, (-1, 3)).tolist()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=1800)
    parser.add_argument("--seed", type=int, default=77)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    with Pool(options.cores) as pool:
        rows = np.transpose(pool.map(injection, [(options.seed, n) for n in range(options.stars)]))
    signals, outcomes = Significances(*rows[:-2]), rows[-2:].astype(bool)

    def misfit(numbers):
        chances = np.array(curves_of(numbers).chances(signals))
        return -np.log(np.where(outcomes, chances, 1 - chances).clip(LEAST_CHANCE)).sum()

    best = minimize(misfit, np.ravel(CURVES), method="Powell")
    print(*curves_of(best.x.round(2)), sep="\n")
    print(f"ln L is {-best.fun:.1f}, and {-misfit(CURVES):.1f} for the curves in use")


if __name__ == "__main__":
    main()
