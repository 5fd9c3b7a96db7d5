"""The target sheet, and lists of Gaia source ids."""

import math
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.formats import small_table
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings, VelocityUnit
from kimapipe.read.table import Block, is_missing

MAX_STAR_MASS = 300.0  # solar masses
MAX_RADIAL_VELOCITY = 3000.0  # km/s; no known star is faster

_ID_NAMES = ("source_id", "target_id", "gaia_source_id", "gaia_dr4_source_id", "gaia_id")
_DESIGNATION = re.compile(r"(?:Gaia\s+DR4\s+)?([1-9][0-9]{0,18})", re.I)

SHEET = Kind(
    "a target sheet",
    {
        "id": ("target_id", *_ID_NAMES),
        "name": ("name",),
        "star_mass": ("star_mass", "stellar_mass"),
        "star_mass_err": ("star_mass_err", "star_mass_error", "stellar_mass_err"),
        "rv_file": ("rv_file",),
        "rv_unit": ("rv_unit", "rv_units"),
        "radial_velocity": ("radial_velocity",),
        "radial_velocity_error": ("radial_velocity_error", "radial_velocity_err"),
    },
    required=("id",),
    ragged=True,
    # Not the velocities, which the archive's `dr2_radial_velocity` and the like resemble.
    check_spelling=("name", "star_mass", "star_mass_err", "rv_file", "rv_unit"),
)


def _bare_list(rows: list[list[str]]) -> tuple[str] | None:
    is_id = len(rows[0]) == 1 and re.match(r"(?i)\d|gaia\s+e?dr\d\s+\d", rows[0][0])
    return ("source_id",) if is_id else None


SOURCE_IDS = Kind(
    "a list of source ids", {"id": (*_ID_NAMES, "designation")}, ("id",), _bare_list, ragged=True
)


@dataclass(frozen=True, slots=True)
class SheetRow:
    """What the sheet says of one target. Masses are in solar masses, velocities in km/s."""

    name: str | None = None
    star_mass: float | None = None
    star_mass_err: float | None = None
    rv_file: Path | None = None
    rv_unit: VelocityUnit | None = None
    radial_velocity: float | None = None
    radial_velocity_error: float | None = None


def read_sheet(path: str | Path, settings: IngestSettings) -> dict[str, SheetRow]:
    """The sheet's rows by target id. Whether each `rv_file` exists is left to its reader."""
    sheet: dict[str, SheetRow] = {}
    with small_table(Path(path), SHEET, settings) as blocks:
        for block in blocks:
            rows = _rows(block, Path(path).parent)
            for row, (target_id, entry) in enumerate(zip(block.ids("id"), rows, strict=True)):
                if not target_id:
                    raise block.error(row, "id", "it is empty; fill it in or remove the row")
                if target_id in sheet:
                    raise block.error(row, "id", f"{target_id} is duplicated; keep one row for it")
                sheet[target_id] = entry
    return sheet


def read_source_ids(path: str | Path, settings: IngestSettings) -> list[str]:
    """Gaia source ids, each once, from a list of one a line or a table with a `source_id`."""
    ids: dict[str, None] = {}
    with small_table(Path(path), SOURCE_IDS, settings) as blocks:
        for block in blocks:
            for row, text in enumerate(block.ids("id")):
                match = _DESIGNATION.fullmatch(text.partition(" #")[0].strip())
                if not match:
                    problem = f"{text[:40]!r} is not a Gaia DR4 source id; give its digits alone"
                    raise block.error(row, "id", problem)
                ids[match[1]] = None
    return list(ids)


def _rows(block: Block, folder: Path) -> Iterator[SheetRow]:
    masses, errors = _measured(block, "star_mass", "star_mass_err", units.IN_SOLAR_MASSES)
    speeds = _measured(block, "radial_velocity", "radial_velocity_error", units.IN_KMS)
    names, files, rv_units = (block.texts(role) for role in ("name", "rv_file", "rv_unit"))
    for row, (mass, error) in enumerate(zip(masses, errors, strict=True)):
        if mass is not None and not 0 < mass <= MAX_STAR_MASS:
            raise block.error(row, "star_mass", f"{mass:g} is no star's mass; give solar masses")
        if error is not None and not 0 <= error <= (mass or MAX_STAR_MASS):
            problem = f"{error:g} is negative or exceeds the mass; give it in solar masses"
            raise block.error(row, "star_mass_err", problem)
        speed, speed_error = speeds[0][row], speeds[1][row]
        if speed is not None and not abs(speed) <= MAX_RADIAL_VELOCITY:
            raise block.error(row, "radial_velocity", f"{speed:g} is no star's; give km/s")
        if speed_error is not None and not 0 <= speed_error <= MAX_RADIAL_VELOCITY:
            problem = f"{speed_error:g} is negative or too large; give it in km/s"
            raise block.error(row, "radial_velocity_error", problem)
        file = None if is_missing(files[row]) else _locate(folder, files[row])
        unit = _velocity_unit(block, row, rv_units[row])
        yield SheetRow(
            names[row] or None,
            mass,
            None if mass is None else error,
            file,
            unit,
            speed,
            None if speed is None else speed_error,
        )


def _measured(
    block: Block, value: str, error: str, table: dict[str, float]
) -> list[list[float | None]]:
    """The columns of a value and of its error, which has the value's unit unless it has its own."""
    columns, factor = [], 1.0
    for role in (value, error):
        numbers = [math.nan] * len(block)
        if role in block.columns:
            factor = units.factor(*block.columns[role][:2], table) or factor
            numbers = (block.numbers(role) * factor).tolist()
        columns.append([None if math.isnan(number) else number for number in numbers])
    return columns


def _locate(folder: Path, text: str) -> Path:
    """A path as typed, or else as Windows or macOS would have meant it."""
    forward = text.replace("\\", "/")
    # Names on disk are nearly always UTF-8, whatever the locale says.
    in_utf8 = (unicodedata.normalize(form, forward).encode() for form in ("NFC", "NFD"))
    spellings = (text, *map(os.fsdecode, in_utf8))
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return next(filter(os.path.exists, paths), paths[1])


def _velocity_unit(block: Block, row: int, text: str) -> VelocityUnit | None:
    if is_missing(text):
        return None
    known: dict[float | None, VelocityUnit] = {1.0: "m/s", 1e3: "km/s"}
    try:
        return known[units.factor("rv_unit", text, units.IN_MS)]
    except (InputError, KeyError):
        raise block.error(row, "rv_unit", f"{text!r} is unknown; write m/s or km/s") from None
