"""Does `completeness` match full injections? python benchmarks/completeness.py --help

A survey of quiet stars gives the table. Then every star gets a companion from each of some cells,
and a second survey, with all its fits and tests, shows how many are detected and secure.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from kimapipe.model.signal import Orbit, photocentre_axis
from kimapipe.population.completeness import chances
from kimapipe.simulate import Population, draw_star, simulate_target
from kimapipe.simulate.scanning import cadence
from kimapipe.survey.load import NOT_IN_TABLES, Survey

QUIET = Population(planet_fraction=0, binary_fraction=0, scan_angle_fraction=0)
# The period bin and the mass step of each cell. All lie where the shares are far from 0 and 1.
CELLS = [(0, 16), (2, 14), (4, 11), (6, 12), (7, 8), (8, 10), (9, 8), (9, 12), (10, 14), (11, 17)]


def survey_of(stars, folder, rng, cores):
    """Observe each star on its cadence, run the default survey, and return its folder."""
    folder.mkdir()
    frames = []
    for star, scans in stars:
        target, _ = simulate_target(rng, star, scans)
        frames.append(pd.DataFrame(vars(target.transits)).assign(source_id=star.target_id))
    pd.concat(frames).dropna(axis=1).to_csv(folder / "epochs.csv", index=False)
    sheet = [{"target_id": star.target_id, "star_mass": star.star_mass} for star, _ in stars]
    pd.DataFrame(sheet).to_csv(folder / "sheet.csv", index=False)
    words = ["run", "epochs.csv", "--targets", "sheet.csv", "--cores", str(cores)]
    subprocess.run([sys.executable, "-m", "kimapipe", *words], cwd=folder, check=True)
    return folder / "results"


def with_companion(star, cell, rng):
    period = cell.period_lo * (cell.period_hi / cell.period_lo) ** rng.random()
    a0 = photocentre_axis(cell.mass_mjup, period, star.values["parallax"], star.star_mass)
    anomaly, omega, node = rng.uniform(0, 2 * np.pi, 3)
    orbit = Orbit(period, rng.beta(0.867, 3.03), anomaly, a0, omega, node, rng.uniform(-1, 1))
    return replace(star, target_id=f"{cell.Index + 1}0{star.target_id}", orbits=(orbit,))


def share_of_cost(results):
    """The time that the table takes, over that of the fits alone."""
    survey = Survey.open(results)
    found = [
        x for batch in survey.plan.batches for x in survey.batch_findings(batch, NOT_IN_TABLES)
    ]
    start = time.process_time()
    for each in found:
        chances(each, survey.config)
    return (time.process_time() - start) / pd.read_parquet(results / "evidence.parquet").cpu_s.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=200, help="each is injected in every cell")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    stars = [(draw_star(rng, QUIET, f"{n:06}"), cadence(rng)) for n in range(options.stars)]
    with tempfile.TemporaryDirectory() as name:
        named = [(replace(star, target_id=f"1{star.target_id}"), scans) for star, scans in stars]
        quiet = survey_of(named, Path(name) / "quiet", rng, options.cores)
        cost, table = share_of_cost(quiet), pd.read_parquet(quiet / "completeness.parquet")
        steps = table.mass_mjup.nunique()
        cells = table.iloc[[i * steps + j for i, j in CELLS]].copy()
        print(cells.round(2).to_string(index=False), flush=True)
        injected = {
            cell.Index: [(with_companion(star, cell, rng), scans) for star, scans in stars]
            for cell in cells.itertuples()
        }
        everything = [each for own in injected.values() for each in own]
        results = survey_of(everything, Path(name) / "injected", rng, options.cores)
        found = pd.read_parquet(results / "comparison.parquet").set_index("target_id")
    for index, own in injected.items():
        rows = found.loc[[star.target_id for star, _ in own]]
        cells.loc[index, ["detected", "secure"]] = (rows.n_detected > 0).mean(), rows.secure.mean()
    print(cells.round(2).to_string(index=False))
    worst = max((cells[f"fraction_{x}"] - cells[x]).abs().max() for x in ("detected", "secure"))
    print(f"{len(everything)} injections; the worst cell is off by {worst:.3f}")
    print(f"The table costs {cost:.1%} of the fits of quiet stars")


if __name__ == "__main__":
    main()
