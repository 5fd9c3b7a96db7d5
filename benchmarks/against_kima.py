"""kimapipe and kima side by side: one target, the same priors, several seeds.

    python benchmarks/against_kima.py EPOCHS [--source ID] [--rv FILE] [--seeds N] [--keep DIR]

With `--rv`, both codes fit the epochs and the velocities together. kima 6.4.1 is installed from
its wheel into an environment of its own. The two codes take turns, so that a change in the
machine's speed reaches both, unless kima's runs are reused from `--keep`.
"""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from kimapipe import fit_variant, read_target
from kimapipe.variants.built_in import BUILT_IN

ASTROMETRIC, JOINT = ("single", "kep1", "scan2"), ("single_rv", "kep1_rv")  # the null comes first
REPEATS = 5  # of kimapipe for each run of kima, since one is too brief to time well
LONG_RUN = {"precision": 0.004, "max_calls": 10**7}
KIMA_TIME_OFFSET = 2400000
STEPS, JOINT_ORBIT_STEPS = 5000, 25000  # of kima, which in 5000 stops short of a joint orbit's peak


def kima_python(environment):
    python = environment.absolute() / "bin/python"
    if not python.exists():
        venv.create(environment, with_pip=True)
    install = ["-m", "pip", "install", "--quiet", "--only-binary", "kima", "kima==6.4.1"]
    subprocess.run([python, *install], check=True, stderr=subprocess.DEVNULL)
    return python


def kima_inputs(target):
    """The target's data as the tables that kima reads, by file name."""
    data, rv = target.transits, target.velocities
    columns = [data.w_mas, data.sigma_mas, data.psi_rad, data.parallax_factor]
    tables = {"transits.txt": np.transpose([data.time_jd - KIMA_TIME_OFFSET, *columns])}
    if rv:
        rows = np.transpose([rv.time_jd - KIMA_TIME_OFFSET, rv.rv_ms, rv.sigma_ms])
        for index in range(len(rv.instruments)):
            tables[f"velocities{index:02}.txt"] = rows[rv.instrument == index]
    return tables


def run_kima(arguments, kept, target, name, seed):
    """kima's result for one variant, from a new run unless `kept` has one of the same data."""
    tables, variant = kima_inputs(target), BUILT_IN[name]
    steps = JOINT_ORBIT_STEPS if variant.rv and variant.keplerians else STEPS
    digest = hashlib.sha256(b"".join(each.tobytes() for each in tables.values())).hexdigest()
    folder = kept / f"{digest[:12]}_{name}_{steps}_steps_seed_{seed}"
    if not (folder / "result.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        for file, table in tables.items():
            np.savetxt(folder / file, table)
        script = Path(__file__).absolute().with_name("kima_side.py")
        words = map(str, (variant.keplerians, variant.harmonics, steps, seed))
        command = [kima_python(arguments.environment), script, *words]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
    return json.loads((folder / "result.json").read_text())


def summary(rows, settled):
    """A column of figures for each code. Errors are from `settled`, the ln Z of long runs."""
    runs = pd.DataFrame(rows).pivot(index=["code", "seed"], columns="variant")
    null, *others = settled
    table = {"CPU s": runs.cpu_s.sum(axis=1).groupby("code").mean()}
    for name in settled:
        table[f"CPU s of {name}"] = runs.cpu_s[name].groupby("code").mean()
        table[f"ESS of {name}"] = runs.ess[name].groupby("code").mean()
    estimates = {f"ln Z of {name}": (runs.ln_z[name], settled[name]) for name in settled}
    for name in others:
        ln_factor = runs.ln_z[name] - runs.ln_z[null]
        estimates[f"ln BF of {name}"] = ln_factor, settled[name] - settled[null]
    for label, (values, expected) in estimates.items():
        table[f"{label}: mean"] = values.groupby("code").mean()
        table[f"{label}: scatter"] = values.groupby("code").std()
        squares = (values - expected) ** 2
        table[f"{label}: rms from {expected:.2f}"] = squares.groupby("code").mean() ** 0.5
    return pd.DataFrame(table).T


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("epochs", type=Path, help="a file of epoch astrometry")
    parser.add_argument("--source", help="the target's id, if the file has several")
    parser.add_argument("--rv", type=Path, help="a file of its radial velocities, in m/s")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--environment", type=Path, default=Path(".venv-kima"))
    parser.add_argument("--keep", type=Path, help="a folder in which to keep and reuse kima's runs")
    arguments = parser.parse_args()
    velocities = {"rv_file": arguments.rv, "rv_unit": "m/s"} if arguments.rv else {}
    target = read_target(arguments.epochs, arguments.source, **velocities)
    variants = JOINT if arguments.rv else ASTROMETRIC

    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(1, arguments.seeds + 1):
            for name in variants:
                theirs = run_kima(arguments, arguments.keep or Path(scratch), target, name, seed)
                priors = {"preset": "paper", **theirs.pop("priors")}
                rows.append({"code": "kima", "seed": seed, "variant": name, **theirs})
                for own_seed in range(seed * REPEATS, (seed + 1) * REPEATS):
                    fit = fit_variant(target, name, priors=priors, seed=own_seed)
                    figures = {"cpu_s": fit.cpu_s, "ln_z": fit.ln_z, "ess": fit.ess}
                    rows.append({"code": "kimapipe", "seed": own_seed, "variant": name, **figures})

    settled = {v: fit_variant(target, v, priors=priors, sampler=LONG_RUN).ln_z for v in variants}
    table = summary(rows, settled)
    print(table.to_string(float_format="{:.3f}".format))
    print(f"kimapipe is {table.kima['CPU s'] / table.kimapipe['CPU s']:.0f} times faster")


if __name__ == "__main__":
    main()
