"""The demo's simulated stars, which ship with the package."""

import csv

from kimapipe import template
from kimapipe.data import Target
from kimapipe.errors import InputError
from kimapipe.targets.notebook import read_target

_RESOURCES = template.FOLDER / "resources"


def read_example(name: str = "Giant planet") -> Target:
    """One of the demo's simulated stars, with its mass and any radial velocities.

    Args:
        name: Such as `Giant planet`, which has velocities, `Black hole` or `Close pair`.

    Raises:
        InputError: For an unknown name. It lists them all.
    """
    with (_RESOURCES / "demo_targets.csv").open(encoding="utf-8", newline="") as sheet:
        rows = {row["name"]: row for row in csv.DictReader(sheet)}
    if name not in rows:
        raise InputError(f"there is no example {name!r}; choose among {', '.join(rows)}")
    row = rows[name]
    return read_target(
        _RESOURCES / "demo",
        row["target_id"],
        star_mass=float(row["star_mass"]),
        star_mass_err=float(row["star_mass_err"]),
        rv_file=_RESOURCES / row["rv_file"] if row["rv_file"] else None,
        rv_unit=row["rv_unit"] or None,
    )
