"""Write the demo survey: `python -m kimapipe.simulate.demo resources`."""

import argparse
import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kimapipe.companions.colours import RIDGE, colour_at
from kimapipe.model.signal import Orbit
from kimapipe.simulate.observing import observe, simulate_velocities
from kimapipe.simulate.scanning import cadence
from kimapipe.simulate.stars import TRUTH_COLUMNS, Population, Star
from kimapipe.simulate.survey import MASS_PRECISION, archive_columns, source_id, write_epochs

RV_FILE = "rv/giant_planet.csv"


class Example(NamedTuple):
    """A star of the demo. Its seed settles its cadence and noise."""

    name: str
    kind: str
    seed: int
    star_mass: float
    g_mag: float
    values: dict[str, float]
    orbits: tuple[Orbit, ...] = ()


def _moving(parallax: float, pmra: float, pmdec: float, **more: float) -> dict[str, float]:
    start = {"ra_offset": 0.1, "dec_offset": -0.2}
    return {**start, "parallax": parallax, "pmra": pmra, "pmdec": pmdec, **more}


_HARMONICS = {
    "scan3_amplitude": 0.3,
    "scan3_phase": 0.7,
    "scan5_amplitude": 0.2,
    "scan5_phase": 0.3,
}

# fmt: off
EXAMPLES = (
    Example("Giant planet", "planet", 1, 0.65, 11.5, _moving(20, -60, 35),
            (Orbit(570, 0.3, 1.0, 0.35, 2.2, 0.9, -0.45),)),
    Example("Eccentric planet", "planet", 2, 0.45, 11.0, _moving(40, 110, -70),
            (Orbit(1150, 0.7, 4.0, 0.6, 0.8, 2.1, 0.6),)),
    Example("Two planets", "planet", 3, 0.4, 10.5, _moving(60, -150, -90),
            (Orbit(1300, 0.15, 2.5, 0.7, 4.0, 1.2, 0.7), Orbit(240, 0.1, 0.4, 0.2, 1.5, 1.3, 0.6))),
    Example("Black hole", "binary", 4, 0.9, 13.5, _moving(2, -8, -25),
            (Orbit(190, 0.45, 5.0, 2.6, 0.2, 1.7, -0.6),)),
    Example("Wide binary", "binary", 5, 1.0, 10.0, _moving(12, 25, 40),
            (Orbit(30000, 0.3, 2.0, 40.0, 1.0, 0.5, 0.4),)),
    Example("Marginal planet", "planet", 6, 0.8, 10.0, _moving(25, 45, 15),
            (Orbit(820, 0.1, 3.0, 0.045, 5.0, 2.6, 0.8),)),
    Example("Scan-angle signal", "scan_angle", 7, 0.9, 12.0, _moving(8, 12, -18, **_HARMONICS)),
    Example("Orbit or scan angle", "planet", 18, 0.6, 10.5, _moving(44, -23, -17),
            (Orbit(91, 0.1, 0.5, 0.06, 2.3, 2.6, -0.4),)),
    Example("Hidden planet", "planet", 9, 1.0, 9.0, _moving(15, -35, 60),
            (Orbit(400, 0.05, 1.0, 0.005, 1.0, 1.0, 0.3),)),
    Example("Nearby single star", "single", 10, 0.35, 10.5, _moving(80, 420, -310)),
    Example("Jittery single star", "single", 11, 1.1, 8.0, _moving(18, 70, 20, jitter=0.06)),
    Example("Faint single star", "single", 12, 0.8, 17.0, _moving(0.7, -3, 2)),
    Example("Close pair", "pair", 13, 0.9, 12.5,
            _moving(6, -14, 9, pair_separation=260, pair_angle=1.1, pair_flux_ratio=0.01)),
    Example("Passing a neighbour", "neighbour", 19, 0.3, 13.0,
            _moving(45, 380, -270, neighbour_ra_offset=650, neighbour_dec_offset=-150,
                    neighbour_flux_ratio=0.015)),
    Example("Two bad visits", "bad_visits", 17, 0.7, 11.5,
            _moving(22, 50, -80, bad_visit_offset=0.8)),
)
# fmt: on


def write_demo(folder: Path) -> None:
    """Write `demo/`, `rv/`, `demo_truth.csv` and `demo_targets.csv` in `folder`."""
    for part in ("demo", "rv"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    sources, truths, sheet = [], [], []
    for number, example in enumerate(EXAMPLES):
        name, kind, seed, mass, g_mag, values, orbits = example
        target_id = source_id(np.random.default_rng(number), number)
        star = Star(target_id, values, orbits, g_mag, mass, kind)
        rng = np.random.default_rng(seed)
        seen = observe(rng, star, cadence(rng), Population().outlier_fraction)
        sources.append(archive_columns(star, seen))
        truths.append({"name": name, **star.truth()})
        rv = {"rv_file": RV_FILE, "rv_unit": "m/s"} if number == 0 else {}
        error = round(MASS_PRECISION * mass, 3)
        # Each star is put on the ridge of the main sequence.
        colour = float(colour_at(RIDGE, g_mag + 5 * np.log10(values["parallax"] / 100)))
        sheet.append(truths[-1] | {"star_mass_err": error, "bp_rp": round(colour, 2), **rv})
        if rv:
            _write_velocities(folder / RV_FILE, rng, star)
    # One source is text, to show the archive's layout to the eye.
    write_epochs(folder / "demo" / "one_source.csv", sources[:1])
    write_epochs(folder / "demo" / "many_sources.parquet", sources[1:])
    _write_rows(folder / "demo_truth.csv", ("name", *TRUTH_COLUMNS), truths)
    columns = ("target_id", "name", "star_mass", "star_mass_err", "bp_rp", "rv_file", "rv_unit")
    _write_rows(folder / "demo_targets.csv", columns, sheet)


def _write_velocities(path: Path, rng: np.random.Generator, star: Star) -> None:
    times = rng.uniform(2459600, 2460700, 30)
    rvs = simulate_velocities(rng, star, times, 8.0, {"north": -12400.0, "south": -12310.0})
    rows = [
        {"bjd": f"{time:.5f}", "rv": f"{rv:.1f}", "rv_err": sigma, "inst": rvs.instruments[index]}
        for time, rv, sigma, index in zip(
            rvs.time_jd, rvs.rv_ms, rvs.sigma_ms, rvs.instrument, strict=True
        )
    ]
    _write_rows(path, tuple(rows[0]), rows)


def _write_rows(path: Path, columns: tuple[str, ...], rows: list[dict[str, object]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write the demo survey.")
    parser.add_argument("folder", type=Path)
    write_demo(parser.parse_args().folder)
