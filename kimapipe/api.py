"""Reading and fitting one target at a time, for notebooks."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from kimapipe.config import Config
from kimapipe.config_file import validated
from kimapipe.data import Target
from kimapipe.errors import FitError, InputError
from kimapipe.fit.result import FitResult
from kimapipe.fit.run import fit_target
from kimapipe.fit.settings import Engine
from kimapipe.model.variant import Variant
from kimapipe.read import epochs
from kimapipe.read.files import find_inputs
from kimapipe.read.settings import IngestSettings
from kimapipe.read.velocities import read_velocities
from kimapipe.sample.dnest4_engine import require_dnest4
from kimapipe.settings import suggestion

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
    rv_file: str | PathLike[str] | None = None,
    rv_unit: str | None = None,
    ingest: Section | None = None,
) -> Target:
    """One target, with what a target sheet would add. A file of one source needs no id."""
    targets = read_targets(path, ingest=ingest)
    wanted = next(iter(targets)) if target_id is None and len(targets) == 1 else str(target_id)
    if wanted not in targets:
        cause = "holds several targets" if target_id is None else f"has no target {wanted}"
        raise InputError(f"{path} {cause}; {suggestion(wanted, list(targets)[:20])}")
    if star_mass is not None and not 0 < star_mass < math.inf:
        raise InputError(f"star_mass must be a positive number of solar masses, not {star_mass}")
    if star_mass_err is not None and not 0 <= star_mass_err < math.inf:
        raise InputError(f"star_mass_err must be zero or positive, not {star_mass_err}")
    if rv_unit not in (None, "m/s", "km/s"):
        raise InputError(f"rv_unit must be 'm/s' or 'km/s', not {rv_unit!r}")
    return replace(
        targets[wanted],
        star_mass=star_mass,
        star_mass_err=star_mass_err,
        velocities=read_velocities(Path(rv_file), _ingest_settings(ingest), rv_unit)
        if rv_file
        else None,
    )


def fit_variant(
    target: Target,
    variant: str | Variant = "kep1",
    *,
    priors: str | Section = "survey",
    seed: int = 0,
    engine: Engine = "native",
    sampler: Section | None = None,
    limits: Section | None = None,
) -> FitResult:
    """Fit a built-in variant, by name, or a `Variant` of your own.

    The keywords take what the configuration's keys of the same names take, and a built-in variant
    gives the very numbers that a survey does. Raises FitError if no fit can be made, and warns if
    it has not converged.
    """
    name = variant if isinstance(variant, str) else "custom"
    settings = {
        "variants": [name],
        "custom_variants": {} if isinstance(variant, str) else {name: variant},
        "priors": priors,
        "seed": seed,
        "engine": engine,
        "sampler": dict(sampler or {}),
        "limits": dict(limits or {}),
    }
    config = validated(Config, settings, "fit_variant")
    if engine == "dnest4":
        require_dnest4()
    result = fit_target(target, config.fit_settings(name, config.fitted[name]))
    if result.status != "ok":
        raise FitError(f"{name} of {target.target_id} {result.status}: {result.reason}")
    if "not_converged" in result.flags:
        budget = "max_calls" if engine == "native" else "dnest4_steps"
        message = f"{name} of {target.target_id} has not converged; raise sampler['{budget}']"
        warnings.warn(message, stacklevel=2)
    return result
