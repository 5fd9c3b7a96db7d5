"""One survey under both engines, which must agree on every evidence.

    python benchmarks/against_dnest4.py target_5.csv [--quick] [--seed S]

Exits with 1 unless every fit converges and each pair of evidences agrees within 3 sigma.
docs/dnest4.md has the figures.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ENGINES = ("native", "dnest4")
MOST_SIGMAS = 3

# dnest4 has no period search, and each level that broad priors add makes its runs scatter more.
NARROW = {
    "baseline": "data",
    "jitter": "ModifiedLogUniform(0.01, 0.3)",
    "period": "LogUniform(89, 93)",
    "a0": "Uniform(0, 0.4)",
}
FULL = {
    "variants": ["single", "scan2", "kep1"],
    "custom_variants": {"kep1": {"priors": NARROW}},
    "sampler": {"max_seconds": 3600},
}
# Narrow priors need few levels, whose building is most of a short dnest4 fit. A fixed mean
# anomaly removes its ridge with omega, along which a short run does not mix.
QUICK = {
    "variants": ["single", "kep1"],
    "priors": NARROW
    | {"node": "Uniform(2.1, 3)", "cos_i": "Uniform(-0.8, 0)", "mean_anomaly": "Fixed(5)"},
    "sampler": {"max_seconds": 3600, "dnest4_steps": 400},
}


def run_survey(file: Path, settings: dict[str, Any], folder: Path) -> tuple[pd.DataFrame, float]:
    """Run a survey of one file on one core.

    Args:
        file: The epoch astrometry of one target.
        settings: The keys of the config file.
        folder: A new folder for the config, the log and the results.

    Returns:
        The `evidence` table by variant, and the peak memory of the largest process, in MB.
    """
    folder.mkdir()
    config, log, out = folder / "config.yaml", folder / "log.txt", folder / "results"
    fits_only = {"followup": {"enabled": False}, "report": {"enabled": False}}
    config.write_text(json.dumps(settings | fits_only))
    options = ["--config", str(config), "--out", str(out), "--cores", "1"]
    command = [sys.executable, "-m", "kimapipe", "run", str(file), *options]
    with log.open("w") as stream, subprocess.Popen(command, stdout=stream, stderr=stream) as run:
        _, status, usage = os.wait4(run.pid, 0)  # the usage covers the jobs too
    if status:
        sys.exit(log.read_text())
    evidence = pd.read_parquet(out / "evidence.parquet").set_index("variant")
    return evidence, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def faults_of(engine: str, evidence: pd.DataFrame) -> list[str]:
    """The fits in an `engine`'s `evidence` table whose error would make agreement meaningless."""
    return [
        f"{variant} under {engine}: {fit['reason'] or fit['flags']}"
        for variant, fit in evidence.iterrows()
        if fit["status"] != "ok" or "not_converged" in fit["flags"]
    ]


def main() -> None:
    """Run both surveys, print the comparison, and exit with its outcome."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="target_5.csv")
    parser.add_argument("--quick", action="store_true", help="narrower priors and shorter runs")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    settings = (QUICK if arguments.quick else FULL) | {"seed": arguments.seed}

    table, faults = pd.DataFrame(index=settings["variants"]), []
    with tempfile.TemporaryDirectory() as scratch:
        for engine in ENGINES:
            evidence, megabytes = run_survey(
                arguments.file.absolute(), settings | {"engine": engine}, Path(scratch, engine)
            )
            print(f"{engine}: peak memory {megabytes:.0f} MB", flush=True)
            faults += faults_of(engine, evidence)
            for column in ("ln_z", "ln_z_err", "cpu_s", "n_calls"):
                table[f"{engine}_{column}"] = evidence[column]
    error = np.hypot(table.native_ln_z_err, table.dnest4_ln_z_err)
    table["sigmas"] = (table.dnest4_ln_z - table.native_ln_z) / error
    print(table.T.to_string(float_format="{:.2f}".format))
    apart = table.index[~(table.sigmas.abs() <= MOST_SIGMAS)]  # a missing evidence too
    faults += [
        f"{variant}: the engines do not agree within {MOST_SIGMAS} sigma" for variant in apart
    ]
    if faults:
        sys.exit("\n".join(faults))
    print(f"The engines agree within {MOST_SIGMAS} sigma.")


if __name__ == "__main__":
    main()
