"""Are the stated errors true? python benchmarks/errors.py RESULTS [--table followup]

The costliest fits of a finished survey are made again with several seeds, and the scatter of ln Z
and of the limits is compared with `ln_z_err` and `a0_limit_err`.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from kimapipe.fit.target import fit_target
from kimapipe.survey.load import Survey


def repeated(folder, seeds, target_id, variant):
    found = Survey.open(folder).findings(target_id)
    settings = found.assessment.settings[variant]
    return [fit_target(found.target, settings.model_copy(update={"seed": s})) for s in range(seeds)]


def scatter_over_error(values, errors):
    """The scatter of values over their errors, along the first axis of (seeds, ...)."""
    return np.nanstd(values, axis=0, ddof=1) / np.sqrt(np.nanmean(np.square(errors), axis=0))


def judged(fits):
    limits = np.array([[row.a0_limit for row in fit.limits] for fit in fits])
    errors = np.array([fit.a0_limit_errors for fit in fits])
    ratios = scatter_over_error(limits, errors)
    return {
        "cpu_s": np.mean([fit.cpu_s for fit in fits]),
        "flagged": np.mean(["not_converged" in fit.flags for fit in fits]),
        "ln_z": scatter_over_error(*np.transpose([(fit.ln_z, fit.ln_z_err) for fit in fits])),
        "limits": np.sqrt(np.nanmean(ratios**2)),
        "worst_bin": np.nanmax(ratios),
        "typical_error": np.nanmedian(errors / limits),
        "worst_error": np.median(np.nanmax(errors / limits, axis=1)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results")
    parser.add_argument("--table", default="followup")
    parser.add_argument("--fits", type=int, default=20)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    table = pd.read_parquet(f"{arguments.results}/{arguments.table}.parquet")
    costliest = table.query("family == 'keplerian' and status == 'ok'").nlargest(
        arguments.fits, "cpu_s"
    )
    with ProcessPoolExecutor(arguments.cores) as pool:
        work = partial(repeated, arguments.results, arguments.seeds)
        fits = list(pool.map(work, costliest.target_id, costliest.variant))
    rows = pd.DataFrame(map(judged, fits))
    print("Scatter over stated error:", rows.round(2).to_string(), sep="\n")
    for name, some in (("all", rows), ("never flagged", rows.query("flagged == 0"))):
        ln_z, limits = np.sqrt((some[["ln_z", "limits"]] ** 2).mean())
        print(f"rms of {len(some)} fits, {name}: ln Z {ln_z:.2f}, limits {limits:.2f}")


if __name__ == "__main__":
    main()
