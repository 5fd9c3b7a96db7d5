"""Nanoseconds per Kepler solve and per likelihood, beside plain NumPy, on 80 transits.

python benchmarks/kernels.py
KIMAPIPE_SIMD=avx2 python benchmarks/kernels.py      # or portable
"""

from functools import partial
from timeit import repeat

import numpy as np

from kimapipe.model._likelihood import instruction_set
from kimapipe.model._orbits import solve_kepler
from kimapipe.model.model import Model
from kimapipe.model.parameters import PriorChoice
from kimapipe.model.signal import eccentric_anomaly
from kimapipe.simulate.observing import simulate_target
from kimapipe.variants.built_in import BUILT_IN
from kimapipe.variants.variant import Variant


def nanoseconds(work, count):
    return 1e9 * min(repeat(work, number=3, repeat=30)) / 3 / count


def main():
    rng = np.random.default_rng(0)
    turns, e = rng.random(2000), rng.random(8)
    ours = nanoseconds(partial(solve_kepler, turns, e), 16000)
    plain = nanoseconds(partial(eccentric_anomaly, 2 * np.pi * turns[:, None], e), 16000)
    print(f"{instruction_set()} kernels")
    print(f"Kepler solve          {ours:7.1f} ns, {plain / ours:.0f} times faster than NumPy")
    target, _ = simulate_target(rng, scans=80)
    variants = {name: BUILT_IN[name] for name in ("single", "scan3", "kep1", "kep2")}
    variants["kep1, Student-t"] = Variant(keplerians=1, likelihood="student_t")
    for name, variant in variants.items():
        model = Model(variant.resolve(target, PriorChoice("survey", {})))
        call = partial(model.likelihood.ln_likelihood, rng.random((2000, len(model.axes))))
        print(f"{name:21} {nanoseconds(call, 2000):7.0f} ns")


if __name__ == "__main__":
    main()
