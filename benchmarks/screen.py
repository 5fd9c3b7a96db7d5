"""Does the screen lose a star that the full run would not call `single`?

    python benchmarks/screen.py [--stars N] [--seed S]

Most stars have a signal near the threshold, many of them eccentric or of short period. Exits
non-zero if one is lost, or if 5% or more of the stars without a signal pass.
"""

import argparse
import math
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

from kimapipe.variants.variant import Variant

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from kimapipe.config.survey import Config
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.fit.target import fit_target
from kimapipe.model import signal
from kimapipe.simulate import Population, draw_star, simulate_target
from kimapipe.verdict.screen import Screen

KINDS = {"single": 0.25, "orbit": 0.3, "eccentric": 0.15, "short": 0.12, "scan": 0.1, "bad": 0.08}
QUIET = Population(planet_fraction=0, binary_fraction=0, scan_angle_fraction=0, distance=(15, 600))
CHI2 = (10, 90)  # of the signals, log-uniform; a candidate needs 25 to 50
MOST_PASSING = 0.05
FITTED_BELOW = 1.5  # in rough ln BF
# Evidences good to 0.15, and no limits, which have no part in a verdict.
CONFIG = Config(
    sampler={"precision": 0.15, "min_ess": 100}, limits={"period_min": 1, "period_max": 2}
)


def shape(rng, kind, scans):
    """A signal of this kind and of any size, at each transit."""
    if kind == "scan":
        sizes = rng.random(3) * (rng.random(3) < 0.6) + [0.01, 0, 0]
        waves = (np.cos(k * scans.psi + rng.uniform(0, 7)) for k in signal.HARMONICS)
        return sum(size * wave for size, wave in zip(sizes, waves, strict=True))
    if kind == "bad":  # one or two transits or visits are off
        groups = scans.visit if rng.random() < 0.5 else np.arange(len(scans))
        return sum(rng.normal() * (groups == g) for g in rng.choice(groups, rng.integers(1, 3)))
    period = 10 * (4 if kind == "short" else 1000) ** rng.random()
    eccentricity = rng.uniform(0.7, 0.98) if kind == "eccentric" else rng.uniform(0, 0.9)
    phase, omega, node = rng.uniform(0, 2 * math.pi, 3)
    orbit = signal.Orbit(period, eccentricity, phase, 1, omega, node, rng.uniform(-1, 1))
    return scans.orbit_signal(orbit, 1)


def simulate(seed):
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    target, _ = simulate_target(rng, draw_star(rng, QUIET, str(seed)), outlier_fraction=0.01)
    scans = AlongScan.of(target, Variant())
    jitter = np.median(scans.sigma) * rng.uniform(0, 3) * (rng.random() < 0.4)
    added = rng.normal(0, jitter, len(scans))
    if kind != "single":
        wave, chi2 = shape(rng, kind, scans), CHI2[0] * (CHI2[1] / CHI2[0]) ** rng.random()
        seen = np.linalg.norm(scans.less_baseline(wave) / np.hypot(scans.sigma, jitter))
        added += wave * math.sqrt(chi2) / seen
    return kind, replace(target, transits=replace(target.transits, w_mas=scans.values + added))


def ln_bayes_factors(target):
    ln_z = {
        name: fit_target(target, CONFIG.fit_settings(name, variant)).ln_z
        for name, variant in CONFIG.fitted.items()
    }
    return {name: value - ln_z["single"] for name, value in ln_z.items()}


def trial(screen, seed):
    """A star that passes cannot be lost, so it is fitted only if it passed narrowly."""
    kind, target = simulate(seed)
    start = time.process_time()
    outcome = screen.judge(target, {})
    row = {"kind": kind, "seconds": time.process_time() - start, **outcome._asdict()}
    if outcome.rough_ln_bf < FITTED_BELOW:
        row["ln_bf"] = max(ln_bayes_factors(target).values())
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    seeds = [(arguments.seed, i) for i in range(arguments.stars)]
    with ProcessPoolExecutor(arguments.cores) as pool:
        stars = pd.DataFrame(pool.map(partial(trial, Screen(CONFIG)), seeds, chunksize=20))
    candidates = stars[stars.ln_bf >= math.log(CONFIG.thresholds.candidate)]
    passing = stars.query("kind == 'single'").passed.mean()
    print(f"{1000 * stars.seconds.mean():.1f} CPU ms a star; {passing:.1%} of the single ones pass")
    print(f"{stars.passed.sum()} of {len(stars)} pass, and {(~candidates.passed).sum()} are lost.")
    print(
        "The candidates that came nearest to it:", candidates.nsmallest(5, "rough_ln_bf"), sep="\n"
    )
    sys.exit(int(passing >= MOST_PASSING or not candidates.passed.all()))


if __name__ == "__main__":
    main()
