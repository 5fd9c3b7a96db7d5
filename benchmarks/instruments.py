"""The cost of a joint fit against the number of spectrographs: python benchmarks/instruments.py"""

from dataclasses import replace

import numpy as np

import kimapipe
from kimapipe.model.signal import Orbit
from kimapipe.simulate import Star, simulate_target, simulate_velocities

STAR = Star("star", {"parallax": 40.0}, (Orbit(700, 0.3, 1.0, 0.3, 2.0, 0.7, 0.5),))
VELOCITIES, SEEDS = 400, 5


def fitted(count, seed):
    rng = np.random.default_rng(seed)
    target, star = simulate_target(rng, STAR)
    zero_points = {f"instrument{n}": rng.normal(0, 100) for n in range(count)}
    velocities = simulate_velocities(
        rng, star, 2452000 + rng.uniform(0, 7000, VELOCITIES), 3.0, zero_points
    )
    # The stated errors leave out some of the noise, for the jitters to find.
    velocities = replace(velocities, sigma_ms=rng.uniform(1, 2.5, VELOCITIES))
    return kimapipe.fit_variant(replace(target, velocities=velocities), "kep1_rv", seed=seed)


if __name__ == "__main__":
    for count in (3, 10, 30):
        fits = [fitted(count, seed) for seed in range(SEEDS)]
        converged = sum("not_converged" not in fit.flags for fit in fits)
        seconds = np.mean([fit.cpu_s for fit in fits])
        print(f"{count} instruments: {seconds:.2f} CPU s a fit; {converged} of {SEEDS} converged")
