"""How many planets come out secure, and how pure are they? python benchmarks/planets.py --help

A solar neighbourhood of planets and luminous binaries is simulated. The systems whose orbits Gaia
could see, and whose light moves no more than a planet would move it, are run as a survey that is
given photometry and no masses. It exits with 1 if a figure is below its floor.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from kimapipe.companions.rates import HEAVIEST_PLANET
from kimapipe.model.signal import companion_mass
from kimapipe.simulate import Population, Star, simulate_survey
from kimapipe.simulate.observing import ccd_error
from kimapipe.survey.load import NOT_IN_TABLES, Survey
from kimapipe.survey.summary import LIKELY_PLANET

# At 200 to 2000 days, about 5% of stars have a giant planet and 5% a stellar companion, of which a
# sixth are twins in excess. Only the ratios matter. Unlike the rates that `p_planet` assumes, these
# do not depend on the period or on the star's mass.
NEIGHBOURHOOD = Population(
    planet_fraction=0.5,
    luminous_fraction=0.42,
    twin_fraction=0.08,
    binary_fraction=0,
    scan_angle_fraction=0,
    planet_period=(200, 2000),
    binary_period=(200, 2000),
    planet_mass=(1, HEAVIEST_PLANET),
    star_mass=(0.2, 1.2),
    distance=(20, 200),
)
# a0 over the error of one CCD. The faintest then lower chi-squared by about 50, as in forecasts.
FAINTEST = 0.5
# The limits take most of a fit's effort, and have no part in a verdict.
SETTINGS = {"report": {"enabled": False}, "limits": {"period_bins": 1, "percentile": 50}}
# Far enough below the figures of a large run that 100 stars pass by all but a rare chance.
FLOORS = {"planets secure": 0.5, "ranked": 0.8, "purity": 0.85, "planets kept": 0.5}


def could_be_a_planet(star: Star) -> bool:
    (orbit,) = star.orbits
    if_dark = companion_mass(orbit.a0, orbit.period, star.values["parallax"], star.star_mass)
    return orbit.a0 > FAINTEST * ccd_error(star.g_mag) and if_dark < HEAVIEST_PLANET


def run(folder: Path, stars: int, seed: int, cores: int) -> pd.Series:
    """Simulate and fit a survey. Returns whether each target has a planet, by id."""
    files = simulate_survey(folder, stars, seed, NEIGHBOURHOOD, keep=could_be_a_planet)
    sheet = pd.read_csv(files.sheet, dtype=str)
    sheet[["target_id", "phot_g_mean_mag", "bp_rp"]].to_csv(files.sheet, index=False)
    (folder / "config.yaml").write_text(yaml.safe_dump(SETTINGS))
    options = ["--targets", files.sheet, "--config", folder / "config.yaml", "--cores", str(cores)]
    command = [sys.executable, "-m", "kimapipe", "run", files.epochs, "--out", folder / "results"]
    subprocess.run([*command, *options], check=True, stdout=subprocess.DEVNULL)
    return pd.read_csv(files.truth, dtype=str).set_index("target_id").kind == "planet"


def p_planet(survey: Survey, factor: float) -> pd.Series:
    """`p_planet` of each secure first orbit, with `planet_rate` multiplied by a `factor`."""
    rates = survey.config.companions
    rates = rates.model_copy(update={"planet_rate": factor * rates.planet_rate})
    config = survey.config.model_copy(update={"companions": rates})
    changed = Survey(survey.run.model_copy(update={"config": config}))
    return pd.Series(
        {
            found.member.target_id: found.probabilities[0].p_planet
            for batch in changed.plan.batches
            for found in changed.batch_findings(batch, NOT_IN_TABLES)
            if found.probabilities and found.assessment.detections[0].secure
        }
    )


def figures(p: pd.Series, has_planet: pd.Series) -> dict[str, float]:
    """The yield and purity of the secure orbits, whose `p_planet` is `p`."""
    is_planet, likely = has_planet[p.index], p > LIKELY_PLANET
    return {
        "planets secure": is_planet.sum() / has_planet.sum(),
        "binaries among secure": 1 - is_planet.mean(),
        "mean 1 - p_planet": 1 - p.mean(),
        "ranked": np.greater.outer(p[is_planet].to_numpy(), p[~is_planet].to_numpy()).mean(),
        "purity": is_planet[likely].mean(),
        "planets kept": likely[is_planet].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        has_planet = run(Path(scratch), arguments.stars, arguments.seed, arguments.cores)
        survey = Survey.open(Path(scratch, "results"))
        table = pd.DataFrame(
            {f"planet_rate x {x:g}": figures(p_planet(survey, x), has_planet) for x in (1, 0.5, 2)}
        )
    print(f"{has_planet.sum()} planets and {(~has_planet).sum()} binaries that look like them")
    print(table.round(3).to_string())
    print(
        "ranked: how often a secure planet has a higher p_planet than a secure binary\n"
        f"purity: the planets among the secure orbits with p_planet > {LIKELY_PLANET}\n"
        "planets kept: the secure planets that are among those"
    )
    if short := [name for name, floor in FLOORS.items() if not table.iloc[:, 0][name] >= floor]:
        sys.exit(f"below the floor: {', '.join(short)}")


if __name__ == "__main__":
    main()
