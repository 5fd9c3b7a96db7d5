"""kimapipe and kima side by side: one target, the same priors, several seeds.

    python benchmarks/against_kima.py FILE [--seeds N] [--environment DIR]

kima 6.4.1 is installed from its wheel into an environment of its own. The two codes take turns,
so that a change in the machine's speed reaches both.
"""

import argparse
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

VARIANTS = ("single", "kep1", "scan2")
REPEATS = 5  # of kimapipe for each run of kima, since one is too brief to time well


def kima_python(environment):
    python = environment.absolute() / "bin/python"
    if not python.exists():
        venv.create(environment, with_pip=True)
    install = ["-m", "pip", "install", "--quiet", "--only-binary", "kima", "kima==6.4.1"]
    subprocess.run([python, *install], check=True, stderr=subprocess.DEVNULL)
    return python


def run_kima(python, target, name, seed):
    data, variant = target.transits, BUILT_IN[name]
    columns = [data.time_jd - 2400000, data.w_mas, data.sigma_mas, data.psi_rad]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "transits.txt"), np.transpose([*columns, data.parallax_factor]))
        script = Path(__file__).absolute().with_name("kima_side.py")
        words = map(str, (variant.keplerians, variant.harmonics, seed))
        done = subprocess.run([python, script, *words], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return json.loads(Path(folder, "result.json").read_text())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path, help="epoch astrometry of one target")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--environment", type=Path, default=Path(".venv-kima"))
    arguments = parser.parse_args()
    python, target = kima_python(arguments.environment), read_target(arguments.file)

    rows = []
    for seed in range(1, arguments.seeds + 1):
        for name in VARIANTS:
            theirs = run_kima(python, target, name, seed)
            priors = {"preset": "paper", **theirs.pop("priors")}
            rows.append({"code": "kima", "seed": seed, "variant": name, **theirs})
            for own_seed in range(seed * REPEATS, (seed + 1) * REPEATS):
                fit = fit_variant(target, name, priors=priors, seed=own_seed)
                figures = {"cpu_s": fit.cpu_s, "ln_z": fit.ln_z, "ess": fit.ess}
                rows.append({"code": "kimapipe", "seed": own_seed, "variant": name, **figures})

    long_run = {"precision": 0.004, "max_calls": 10**7}
    settled = {v: fit_variant(target, v, priors=priors, sampler=long_run).ln_z for v in VARIANTS}
    runs = pd.DataFrame(rows).pivot(index=["code", "seed"], columns="variant")
    table = {"CPU s": runs.cpu_s.sum(axis=1).groupby("code").mean()}
    for name in VARIANTS[1:]:
        ln_factor, expected = runs.ln_z[name] - runs.ln_z.single, settled[name] - settled["single"]
        table[f"ln BF of {name}, mean"] = ln_factor.groupby("code").mean()
        errors = (ln_factor - expected) ** 2
        table[f"  rms from {expected:.2f}, a long run's"] = errors.groupby("code").mean() ** 0.5
    table |= {f"ESS of {name}": runs.ess[name].groupby("code").mean() for name in VARIANTS}
    print(pd.DataFrame(table).T.to_string(float_format="{:.3f}".format))
    print(f"kimapipe is {table['CPU s'].kima / table['CPU s'].kimapipe:.0f} times faster")


if __name__ == "__main__":
    main()
