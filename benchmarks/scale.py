"""How time, memory and disk grow with the size of a survey.

    python benchmarks/scale.py full 2000      # the default variants, and a tenth of the targets
    python benchmarks/scale.py single 20000   # `single` alone, and a tenth of the targets
    python benchmarks/scale.py screen 100000  # --screen, on stars of which 1% have a companion
    python benchmarks/scale.py plan 100000    # planning, with a file and a sheet row a target

Overhead is the share of the cores' wall time that is not spent in a fit: start-up, reading,
scheduling, idle cores, the screen, tables and report. Use a quiet machine.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from kimapipe.config.file import load_config
from kimapipe.survey import store
from kimapipe.survey.batch import Member
from kimapipe.survey.run import Run

FEW_COMPANIONS = {"planet_fraction": 0.008, "binary_fraction": 0.002, "scan_angle_fraction": 0}
OPTIONS = {"full": [], "single": ["--variants", "single"], "screen": ["--screen"]}


class Cost(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds, of all processes
    peak: float  # MB, of the largest process


def kimapipe(*words: object, until: Path | None = None) -> Cost:
    """The cost of a command, to its end or until a path appears."""
    command = [sys.executable, "-m", "kimapipe", *map(str, words)]
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=bool(until))
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if until and until.exists():
                os.killpg(process.pid, signal.SIGKILL)
            time.sleep(0.1)
        wall, (_, status, usage) = time.perf_counter() - start, ended
        if status and not (until and until.exists()):
            log.seek(0)
            sys.exit(log.read())
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def run_survey(folder: Path, *options: object, until: Path | None = None) -> Cost:
    files = [folder / "epochs", "--targets", folder / "targets.csv", "--out", folder / "results"]
    return kimapipe("run", *files, *options, until=until)


def measure(folder: Path, n_targets: int, cores: int, case: str) -> dict[str, float]:
    population = folder / "population.yaml"
    population.write_text(json.dumps(FEW_COMPANIONS if case == "screen" else {}))
    stars = ["--stars", n_targets, "--population", population, "--sources-per-file", 250]
    # Not simulated in this process, whose own peak would count towards that of its children.
    kimapipe("simulate", folder, *stars)
    wall, cpu, peak = run_survey(folder, "--cores", cores, *OPTIONS[case])
    out = folder / "results"
    fits = pd.concat(pd.read_parquet(out / f"{name}.parquet") for name in ("evidence", "followup"))
    in_fits = fits.cpu_s.sum()
    sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
    return {
        "fits": len(fits),
        "failed or skipped": (fits.status != "ok").sum(),
        "not converged": fits["flags"].str.contains("not_converged").sum(),
        "wall s": wall,
        "core s per target": wall * cores / n_targets,
        "CPU ms per target": 1000 * cpu / n_targets,
        "fit s per target": in_fits / n_targets,
        "overhead %": 100 * (1 - in_fits / (wall * cores)),
        "peak MB": peak,
        "files": len(sizes),
        "core-hours per million": wall * cores / n_targets * 1e6 / 3600,
        "GB per million": sum(sizes) / n_targets / 1e3,
    }


def measure_planning(folder: Path, n_targets: int) -> dict[str, float]:
    """Time one command from its start to its first fit job, with the ingest already done.

    The inputs are empty and their indexes made up: planning reads no measurement.
    """
    inputs, sheet, out = folder / "epochs", folder / "targets.csv", folder / "results"
    inputs.mkdir()
    ids = [str((10**8 + number) << 35) for number in range(n_targets)]
    for target_id in ids:
        (inputs / f"{target_id}.csv").touch()
    pd.DataFrame({"target_id": ids, "star_mass": 0.9}).to_csv(sheet, index=False)
    run = Run.resolve(load_config([], {"inputs": inputs, "targets": sheet, "out": out}))
    for key, chunk in run.chunks.items():
        members = (
            Member(Path(file).stem, file, chunk=key, digest=store.key_of(file), n_transits=80)
            for file in chunk.listing
        )
        lines = "".join(json.dumps(member.stored) + "\n" for member in members)
        store.write_text(out / store.INDEX.format(chunk=key), lines)
    wall, _, peak = run_survey(folder, until=out / "logs/fit")
    return {
        "wall s": wall,
        "batches": len(list(out.glob(store.MEMBERS.format(batch="*")))),
        "peak MB": peak,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case", choices=[*OPTIONS, "plan"])
    parser.add_argument("targets", type=int)
    parser.add_argument("--cores", type=int, default=2)
    arguments = parser.parse_args()
    columns = {}
    for size in (arguments.targets // 10, arguments.targets):
        with tempfile.TemporaryDirectory() as folder:
            if arguments.case == "plan":
                columns[size] = measure_planning(Path(folder), size)
            else:
                columns[size] = measure(Path(folder), size, arguments.cores, arguments.case)
    figures = pd.DataFrame(columns)
    figures["ratio"] = figures.iloc[:, 1] / figures.iloc[:, 0]
    print(figures.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
