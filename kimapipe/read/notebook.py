"""Reading targets, for notebooks."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from kimapipe.data import Target
from kimapipe.errors import InputError
from kimapipe.read import epochs
from kimapipe.read.files import find_inputs
from kimapipe.read.settings import IngestSettings
from kimapipe.read.sheet import MAX_RADIAL_VELOCITY
from kimapipe.read.velocities import read_velocities
from kimapipe.settings import suggestion, validated

Section = Mapping[str, Any]


def _ingest_settings(ingest: Section | None) -> IngestSettings:
    return validated(IngestSettings, dict(ingest or {}), "ingest")


def read_targets(path: str | PathLike[str], *, ingest: Section | None = None) -> dict[str, Target]:
    """The cleaned and binned targets of a file, folder or zip, by id.

    `ingest` takes the keys of that section of the configuration. A part that cannot be read is a
    warning, or an InputError if nothing can.
    """
    settings = _ingest_settings(ingest)
    targets: dict[str, Target] = {}
    troubles = []
    for file in find_inputs([Path(path)]):
        for found in epochs.read_targets(file, settings, keep_ccds=True):
            if isinstance(found, epochs.Unreadable):
                troubles.append(str(found))
            elif targets.setdefault(found.target_id, found) is not found:
                raise InputError(
                    f"{file} repeats target {found.target_id}; read one file at a time"
                )
    if not targets:
        raise InputError("; ".join(troubles) or f"no data files in {path}; check the path")
    for trouble in troubles:
        warnings.warn(trouble, stacklevel=2)
    return targets


def read_target(
    path: str | PathLike[str],
    target_id: str | int | None = None,
    *,
    star_mass: float | None = None,
    star_mass_err: float | None = None,
    radial_velocity: float | None = None,
    radial_velocity_error: float | None = None,
    rv_file: str | PathLike[str] | None = None,
    rv_unit: str | None = None,
    ingest: Section | None = None,
) -> Target:
    """One target, with what a target sheet would add. A file of one source needs no id.

    `star_mass` and its error are in solar masses. `radial_velocity` and its error are the system's,
    in km/s. `rv_file` holds measured velocities, in `rv_unit` if it states none.
    """
    targets = read_targets(path, ingest=ingest)
    wanted = next(iter(targets)) if target_id is None and len(targets) == 1 else str(target_id)
    if wanted not in targets:
        cause = "holds several targets" if target_id is None else f"has no target {wanted}"
        raise InputError(f"{path} {cause}; {suggestion(wanted, list(targets)[:20])}")
    if star_mass is not None and not 0 < star_mass < math.inf:
        raise InputError(f"star_mass must be a positive number of solar masses, not {star_mass}")
    if star_mass_err is not None and not 0 <= star_mass_err < math.inf:
        raise InputError(f"star_mass_err must be zero or positive, not {star_mass_err}")
    if radial_velocity is not None and not abs(radial_velocity) <= MAX_RADIAL_VELOCITY:
        raise InputError(f"radial_velocity must be a star's, in km/s, not {radial_velocity}")
    if radial_velocity_error is not None and not 0 <= radial_velocity_error < math.inf:
        raise InputError(
            f"radial_velocity_error must be zero or positive, not {radial_velocity_error}"
        )
    if rv_unit not in (None, "m/s", "km/s"):
        raise InputError(f"rv_unit must be 'm/s' or 'km/s', not {rv_unit!r}")
    return replace(
        targets[wanted],
        star_mass=star_mass,
        star_mass_err=star_mass_err,
        radial_velocity=radial_velocity,
        radial_velocity_error=radial_velocity_error,
        velocities=read_velocities(Path(rv_file), _ingest_settings(ingest), rv_unit)
        if rv_file
        else None,
    )
