"""The target sheet, and lists of Gaia source ids."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

import kimapipe.variants.variant  # noqa: F401, since that registers the built-in kinds of data
from kimapipe.data import Floats
from kimapipe.model.kind import data_kinds
from kimapipe.read import units
from kimapipe.read.files import HIP_NAMES, hip_number, plain_id
from kimapipe.read.formats import small_table
from kimapipe.read.names import Heading, Kind, key
from kimapipe.read.reader import Reader, SheetRow, Warn
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block, is_missing

MAX_STAR_MASS = 300.0  # solar masses
MAX_RADIAL_VELOCITY = 3000.0  # km/s; no known star is faster
# The magnitudes that a star can have, by the name of the `Target`'s field.
PHOTOMETRY = {"g_mag": (-2, 26), "bp_rp": (-2, 10), "g_extinction": (0, 20), "reddening": (0, 10)}

_ID_NAMES = (
    *("source_id", "target_id", "gaia_source_id", "gaia_dr4_source_id", "gaia_id"),
    *("gaia_dr4_id", "gaia_dr4", "designation", "dr4_name", "source"),
)


class _Sheet(Kind):
    def names_among(
        self, free: dict[str, Heading], chosen: dict[str, Heading]
    ) -> dict[str, tuple[str, ...]]:
        """The columns' names, in which an archive's errors go only with their own values."""
        names = dict(self.names)
        if not any(key(name) in free for name in names["star_mass"]):
            # Beside c1, m1 is Stromgren's index of metallicity, and not the primary's mass.
            mass = "mass_flame" if "massflame" in free or "c1" in free else "m1"
            names["star_mass"] = (mass,)
            names["mass_lower"], names["mass_upper"] = (f"{mass}_lower",), (f"{mass}_upper",)
            if key(mass) in free:
                names["star_mass_err"] += (f"{mass}_err", f"{mass}_error", f"e_{mass}")
        # VizieR's name, which without a unit could mean anything.
        if (
            "radialvelocity" not in free
            and "rv" in free
            and units.plain(free["rv"].unit or "") in units.IN_MS
        ):
            names["radial_velocity"], names["radial_velocity_error"] = ("rv",), ("e_rv",)
        # VizieR's names, which without Gaia's colour beside them may be those of Sloan's g band.
        if "bprp" in free:
            names["g_mag"] += ("gmag",)
            names["g_extinction"] += ("ag",)
        return names


SHEET = _Sheet(
    "a target sheet",
    {
        "id": ("target_id", *_ID_NAMES, *HIP_NAMES),
        "hip_id": HIP_NAMES,
        "name": ("name",),
        "star_mass": ("star_mass", "stellar_mass", "st_mass"),
        "star_mass_err": ("star_mass_err", "star_mass_error", "stellar_mass_err", "st_masserr1"),
        "radial_velocity": ("radial_velocity",),
        "radial_velocity_error": ("radial_velocity_error", "radial_velocity_err"),
        "g_mag": ("phot_g_mean_mag",),
        "bp_rp": ("bp_rp",),
        "g_extinction": ("ag_gspphot", "a_g_val"),
        "reddening": ("ebpminrp_gspphot", "e_bp_min_rp_val"),
    },
    required=("id",),
    ragged=True,
    # Not the names that columns of the archive or of VizieR resemble.
    check_spelling=("star_mass", "star_mass_err"),
)


def _bare_list(rows: list[list[str]]) -> tuple[str] | None:
    is_id = len(rows[0]) == 1 and re.match(r"(?i)\d|gaia\s+e?dr\d\s+\d", rows[0][0])
    return ("source_id",) if is_id else None


SOURCE_IDS = Kind("a list of source ids", {"id": _ID_NAMES}, ("id",), _bare_list, ragged=True)


def readers(settings: IngestSettings) -> dict[str, Reader]:
    """The reader of each kind of data that is found through the sheet, by the kind's name."""
    made = (kind.reader(settings) for kind in data_kinds().values())
    return {reader.name: reader for reader in made if reader}


def read_sheet(
    path: str | Path, settings: IngestSettings, warn: Warn = lambda kind, message: None
) -> dict[str, SheetRow]:
    """The sheet's rows by target id. Whether each file of data exists is left to its reader.

    `warn` is told of lines that were passed over, and of the columns unless all are as named.
    """
    sheet: dict[str, SheetRow] = {}
    tables, kinds, kind = {}, readers(settings), SHEET
    for reader in kinds.values():
        checked = kind.check_spelling + reader.checked_columns
        kind = replace(kind, names=kind.names | reader.sheet_columns, check_spelling=checked)
    with small_table(Path(path), kind, settings) as blocks:
        for block in blocks:
            tables[block.table] = block
            rows = _rows(block, Path(path).parent, kinds)
            # No error, since most surveys have no use for the column.
            for row, text in enumerate(block.texts("hip_id")):
                if hip_number(text) is None and not is_missing(text):
                    cause = block.error(row, "hip_id", f"{text[:40]!r} is no Hipparcos number")
                    warn("unreadable_hip_id", f"{path}: {cause}; give its digits alone")
            for row, (text, entry) in enumerate(zip(block.ids("id"), rows, strict=True)):
                if not (target_id := plain_id(text)):
                    raise block.error(row, "id", "it is empty; fill it in or remove the row")
                merged = _merged(sheet[target_id], entry) if target_id in sheet else entry
                if merged is None:
                    problem = "with other values; make its rows agree, or keep one"
                    raise block.error(row, "id", f"{target_id} is duplicated {problem}")
                sheet[target_id] = merged
    for block in tables.values():
        if used := _columns_used(block):
            warn("sheet_columns", f"{path}: {used}")
        for number, text in block.skipped:
            message = f"{block.place_word} {number} was taken for a comment or a sum: {text[:60]}"
            warn("skipped_sheet_row", f"{path}: {message}")
    return sheet


def _merged(first: SheetRow, later: SheetRow) -> SheetRow | None:
    """Two rows of one target as one, with the files of both; None if they contradict each other."""
    about_star = (each.name for each in fields(SheetRow) if each.name != "files")
    given = {name: value for name in about_star if (value := getattr(later, name)) is not None}
    if any(getattr(first, name) not in (None, value) for name, value in given.items()):
        return None
    files = dict(first.files)
    for kind, further in later.files.items():
        files[kind] = tuple(dict.fromkeys((*files.get(kind, ()), *further)))
    return replace(first, **given, files=files)


def _columns_used(block: Block) -> str | None:
    """Which column was read as what; None if that goes without saying."""
    taken = {column.position for column in block.columns.values()}
    ignored = [each for at, each in enumerate(block.labels) if at not in taken and each.strip()]
    meanings = {"id": "target_id", "mass_lower": "its lower bound", "mass_upper": "its upper bound"}
    meanings |= {role: SHEET.names[role][0] for role in PHOTOMETRY}
    used = {column.name: meanings.get(role, role) for role, column in block.columns.items()}
    read = [name if key(name) == key(role) else f"{name} as {role}" for name, role in used.items()]
    if not ignored and read == list(used):
        return None
    others = ", ".join(ignored[:8]) + (f" and {len(ignored) - 8} more" if ignored[8:] else "")
    return f"read {', '.join(read)}" + (f"; ignored {others}" if ignored else "")


def read_source_ids(path: str | Path, settings: IngestSettings) -> list[str]:
    """Gaia source ids, each once, from a list of one a line or a table with a `source_id`."""
    ids: dict[str, None] = {}
    with small_table(Path(path), SOURCE_IDS, settings) as blocks:
        for block in blocks:
            for row, text in enumerate(block.ids("id")):
                source_id = plain_id(text.partition(" #")[0].strip())
                if not re.fullmatch("[1-9][0-9]{0,18}", source_id):
                    problem = f"{text[:40]!r} is not a Gaia DR4 source id; give its digits alone"
                    raise block.error(row, "id", problem)
                ids[source_id] = None
    return list(ids)


def _rows(block: Block, folder: Path, kinds: Mapping[str, Reader]) -> Iterator[SheetRow]:
    mass, mass_error = _measured(block, "star_mass", "star_mass_err", units.IN_SOLAR_MASSES)
    if "mass_lower" in block.columns and "star_mass_err" not in block.columns:
        lower, upper = _measured(block, "mass_lower", "mass_upper", units.IN_SOLAR_MASSES)
        mass_error = np.abs(upper - lower) / 2  # the 16th and 84th percentiles
    speed, speed_error = _measured(block, "radial_velocity", "radial_velocity_error", units.IN_KMS)
    light = {role: block.numbers(role) for role in PHOTOMETRY}
    for role, values, wrong, problem in (
        (
            "star_mass",
            mass,
            (mass <= 0) | (mass > MAX_STAR_MASS),
            "is no star's mass; give solar masses",
        ),
        (
            "star_mass_err",
            mass_error,
            (mass_error < 0) | (mass_error > np.fmin(mass, MAX_STAR_MASS)),
            "is negative or exceeds the mass; give it in solar masses",
        ),
        ("radial_velocity", speed, np.abs(speed) > MAX_RADIAL_VELOCITY, "is no star's; give km/s"),
        (
            "radial_velocity_error",
            speed_error,
            (speed_error < 0) | (speed_error > MAX_RADIAL_VELOCITY),
            "is negative or too large; give it in km/s",
        ),
        *(
            (
                role,
                light[role],
                (light[role] < low) | (light[role] > high),
                f"is not between {low} and {high}; give magnitudes, or leave the cell empty",
            )
            for role, (low, high) in PHOTOMETRY.items()
        ),
    ):
        if role in block.columns and wrong.any():
            raise block.error(int(wrong.argmax()), role, f"{values[wrong][0]:g} {problem}")
    numbers = {
        "star_mass": mass,
        "star_mass_err": np.where(np.isnan(mass), np.nan, mass_error),
        "radial_velocity": speed,
        "radial_velocity_error": np.where(np.isnan(speed), np.nan, speed_error),
        **light,
    }
    columns: dict[str, list[Any]] = {
        name: [None if math.isnan(value) else value for value in values.tolist()]
        for name, values in numbers.items()
    }
    columns["name"] = [name or None for name in block.texts("name")]
    columns["hip_id"] = list(map(hip_number, block.texts("hip_id")))
    named = {name: reader.files_in(block, folder) for name, reader in kinds.items()}
    columns["files"] = [
        {name: (file,) for name, file in zip(named, files, strict=True) if file}
        for files in zip(*named.values(), strict=True)
    ]
    for cells in zip(*columns.values(), strict=True):
        yield SheetRow(**dict(zip(columns, cells, strict=True)))


def _measured(
    block: Block, value: str, error: str, table: dict[str, float]
) -> tuple[Floats, Floats]:
    """The columns of a value and of its error, which has the value's unit unless it has its own."""
    factor = block.factor(value, table) or 1.0
    return block.numbers(value) * factor, block.numbers(error) * (
        block.factor(error, table) or factor
    )
