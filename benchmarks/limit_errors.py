"""Do the limits scatter as their errors say?

python benchmarks/limit_errors.py FILE KEPLERIANS [SEEDS]
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from kimapipe import Variant, fit_variant, read_target


def main(path, keplerians, seeds=10):
    target, variant = read_target(path), Variant(keplerians=int(keplerians))
    fits = [fit_variant(target, variant, seed=seed) for seed in range(int(seeds))]
    limits = np.array([[row.a0_limit for row in fit.limits] for fit in fits])
    errors = np.array([fit.a0_limit_errors for fit in fits])
    ratios = np.nanstd(limits, axis=0, ddof=1) / np.sqrt(np.nanmean(errors**2, axis=0))
    print(f"The median error is {np.nanmedian(errors / limits):.1%} of the limit.")
    print(f"Scatter over error: median {np.nanmedian(ratios):.2f}; by bin {ratios.round(1)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
