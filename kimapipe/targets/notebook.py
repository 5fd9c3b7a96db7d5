"""Reading targets, for notebooks."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from kimapipe.data import Target
from kimapipe.datasets.anomaly.catalogue import Catalogue
from kimapipe.datasets.gaia import epochs
from kimapipe.datasets.gaia.table import NO_TRANSITS
from kimapipe.datasets.planets.kind import KnownPlanets
from kimapipe.datasets.planets.sheet import PlanetReader
from kimapipe.datasets.velocities.reader import VelocityReader
from kimapipe.datasets.velocities.rv_table import RvFile
from kimapipe.errors import InputError
from kimapipe.model.kind import data_kinds
from kimapipe.model.register import is_built_in
from kimapipe.read.files import find_inputs, stem
from kimapipe.read.reader import DataFile, SheetRow, Warn
from kimapipe.read.settings import IngestSettings
from kimapipe.settings import suggestion, validated
from kimapipe.targets.sheet import MAX_RADIAL_VELOCITY, MAX_STAR_MASS, PHOTOMETRY, SHEET, readers

Section = Mapping[str, Any]
FileName = str | PathLike[str]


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
            else:
                troubles += (f"{file}, {found.target_id}: {text}" for _, text in found.warnings)
    if not targets:
        raise InputError("; ".join(troubles) or f"no data files in {path}; check the path")
    for trouble in troubles:
        warnings.warn(trouble, stacklevel=2)
    return targets


def read_target(
    path: FileName | None = None,
    target_id: str | int | None = None,
    *,
    star_mass: float | None = None,
    star_mass_err: float | None = None,
    phot_g_mean_mag: float | None = None,
    bp_rp: float | None = None,
    ag_gspphot: float | None = None,
    ebpminrp_gspphot: float | None = None,
    radial_velocity: float | None = None,
    radial_velocity_error: float | None = None,
    rv_file: FileName | Sequence[FileName | Section] | None = None,
    rv_unit: str | None = None,
    rv_columns: str | None = None,
    rv_time_offset: float | None = None,
    rv_star: str | None = None,
    rv_instrument: str | None = None,
    hgca: FileName | None = None,
    hip_id: int | None = None,
    known_planets: FileName | None = None,
    data: Mapping[str, FileName] | None = None,
    ingest: Section | None = None,
) -> Target:
    """One target, with what a target sheet would add. A file of one source needs no id.

    `star_mass` and its error are in solar masses. `radial_velocity` and its error are the system's,
    in km/s. `rv_file` holds measured velocities; the other `rv_` arguments mean what the sheet's
    columns of those names do. It may be a list of files, in which a file with options of its own is
    a dict of these arguments. Choices made in reading it, and rows left out, are warnings.

    `phot_g_mean_mag`, `bp_rp`, `ag_gspphot` and `ebpminrp_gspphot` are the archive's photometry and
    extinction. Without them, the epochs' own are used. A dwarf with no `star_mass` gets one from
    them once it is fitted, since that takes a parallax.

    `hgca` is the Hipparcos-Gaia catalogue, and `hip_id` the star's number in it, unless its Gaia id
    picks the row. The `path` of the epochs may be left out if there are those two, or an `rv_file`.

    `known_planets` is a table from the NASA Exoplanet Archive, in which the target's id or `hip_id`
    picks its planets.

    `data` has a file for each further kind of data, such as a plug-in's, by the kind's name.
    """
    if not (path or rv_file or hip_id) or (hip_id and not hgca):
        raise InputError("give the path of the epochs, an rv_file, or hgca with a hip_id")
    listed = [rv_file] if isinstance(rv_file, str | PathLike | Mapping) else rv_file or []
    options = {
        "rv_unit": rv_unit,
        "rv_columns": rv_columns,
        "rv_time_offset": rv_time_offset,
        "rv_star": rv_star,
        "rv_instrument": rv_instrument,
    }
    files = [_rv_file(each, options) for each in listed if each]
    if path is None:
        unnamed = f"HIP {hip_id}" if hip_id else files[0].star or stem(files[0].path.name)
        target = Target(unnamed if target_id is None else str(target_id), NO_TRANSITS)
    else:
        target = _chosen(read_targets(path, ingest=ingest), path, target_id)
    if star_mass is not None and not 0 < star_mass <= MAX_STAR_MASS:
        limits = f"a positive number of solar masses, at most {MAX_STAR_MASS:g}"
        raise InputError(f"star_mass must be {limits}, not {star_mass}")
    if star_mass_err is not None and not 0 <= star_mass_err <= (star_mass or MAX_STAR_MASS):
        limits = "zero or positive, in solar masses, and at most the mass"
        raise InputError(f"star_mass_err must be {limits}, not {star_mass_err}")
    if radial_velocity is not None and not abs(radial_velocity) <= MAX_RADIAL_VELOCITY:
        raise InputError(f"radial_velocity must be a star's, in km/s, not {radial_velocity}")
    if radial_velocity_error is not None and not 0 <= radial_velocity_error <= MAX_RADIAL_VELOCITY:
        limits = f"zero or positive, and at most {MAX_RADIAL_VELOCITY:g} km/s"
        raise InputError(f"radial_velocity_error must be {limits}, not {radial_velocity_error}")
    target = _with_photometry(target, phot_g_mean_mag, bp_rp, ag_gspphot, ebpminrp_gspphot)
    velocities, anomaly, notes = None, None, []

    def note(kind: str, message: str) -> None:
        notes.append(message)

    settings = _ingest_settings(ingest)
    if hgca is not None:
        anomaly = Catalogue(Path(hgca), settings, note).row(hip_id, target.target_id, note)
        if anomaly is None:
            star = f"HIP {hip_id!r}" if hip_id else f"Gaia source {target.target_id}"
            raise InputError("; ".join(notes) or f"{hgca} has no {star}; check the hip_id")
        hip_id = anomaly.hip_id
    if files:
        reader = VelocityReader(settings)
        velocities = reader.read(files, [target.target_id], note)
    for name, file in (data or {}).items():
        target = _with_data(target, name, Path(file), settings, note)
    target = replace(
        target,
        hip_id=hip_id,
        anomaly=anomaly,
        star_mass=star_mass,
        star_mass_err=star_mass_err,
        radial_velocity=radial_velocity,
        radial_velocity_error=radial_velocity_error,
        velocities=velocities,
    )
    if known_planets is not None:
        target = _with_planets(target, Path(known_planets), settings, note)
    notes += (text for kind in data_kinds().values() for text in kind.objections(target).values())
    for message in dict.fromkeys(notes):
        warnings.warn(message, stacklevel=2)
    return target


def _with_photometry(target: Target, *values: float | None) -> Target:
    """The `target` with those of the `values` of `PHOTOMETRY` that are given and not NaN."""
    given: dict[str, Any] = {}
    for (name, (low, high)), value in zip(PHOTOMETRY.items(), values, strict=True):
        if value is None or math.isnan(value):
            continue
        if not low <= value <= high:
            limits = f"between {low} and {high} magnitudes"
            raise InputError(f"{SHEET.names[name][0]} must be {limits}, not {value}")
        given[name] = float(value)
    return replace(target, **given)


def _with_planets(target: Target, path: Path, settings: IngestSettings, warn: Warn) -> Target:
    """The `target` with its planets in the table `path`, read under `settings`; else `warn`."""
    reader = PlanetReader(KnownPlanets.name, settings)
    reader.open(path)
    if columns := reader.read(target.target_id, SheetRow(hip_id=target.hip_id), warn):
        return KnownPlanets.attach(target, columns)
    warn("no_known_planets", f"{path} has no usable planet of {target.target_id}; check the host")
    return target


def _with_data(
    target: Target, name: str, path: Path, settings: IngestSettings, warn: Warn
) -> Target:
    """The `target` with the data of the kind `name` in the file `path`, read under `settings`."""
    known = {x: r for x, r in readers(settings).items() if not is_built_in(data_kinds()[x])}
    if name not in known:
        hint = suggestion(name, known) if known else "define its class first"
        raise InputError(f"data: no further kind of data is called {name!r}; {hint}")
    columns = known[name].read(target.target_id, SheetRow(files={name: (DataFile(path),)}), warn)
    return data_kinds()[name].attach(target, columns) if columns else target


def _chosen(targets: dict[str, Target], path: FileName, target_id: str | int | None) -> Target:
    """The one of the `targets` in the file `path` that `target_id` names, or the only one."""
    wanted = next(iter(targets)) if target_id is None and len(targets) == 1 else str(target_id)
    if wanted not in targets:
        cause = "holds several targets" if target_id is None else f"has no target {wanted}"
        raise InputError(f"{path} {cause}; {suggestion(wanted, list(targets)[:20])}")
    return targets[wanted]


def _rv_file(given: FileName | Section, defaults: dict[str, Any]) -> RvFile:
    own: Section = given if isinstance(given, Mapping) else {"rv_file": given}
    options = {**defaults, **own}
    if options.keys() != {"rv_file", *defaults}:
        raise InputError(f"{given} needs the key rv_file, and may have {', '.join(defaults)}")
    if options["rv_unit"] not in (None, "m/s", "km/s"):
        raise InputError(f"rv_unit must be 'm/s' or 'km/s', not {options['rv_unit']!r}")
    if options["rv_star"] is not None:
        options["rv_star"] = str(options["rv_star"])
    path = Path(options.pop("rv_file"))
    return RvFile(path, **{name.removeprefix("rv_"): value for name, value in options.items()})
