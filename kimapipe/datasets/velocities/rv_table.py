"""A file of radial velocities as a whole, with every star and every row that it holds."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from kimapipe.data import Floats
from kimapipe.datasets.velocities.rv_columns import (
    SERIES,
    column_choices,
    unit_factors,
    velocity_kind,
)
from kimapipe.errors import InputError
from kimapipe.read.files import plain_id
from kimapipe.read.formats import small_table
from kimapipe.read.reader import DataFile
from kimapipe.read.series import SPAN_JD
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block, is_number
from kimapipe.read.text import printable
from kimapipe.read.times import julian_dates

LABEL_SAMPLE = 20  # rows that show whether an unknown column is worth keeping
_PLACEHOLDERS = (-9999, -99999, -999999, 99999, 999999)  # as catalogues write for no velocity
_NO_LABEL = re.compile(r"\d{4}-\d\d-\d\d.*|[\[(].*")
Rows = dict[str, np.ndarray]  # columns of equal length


@dataclass(frozen=True)
class RvFile(DataFile):
    """A file of velocities, with what the user says of it in the sheet's `rv_` columns."""

    unit: str | None = None
    columns: str | None = None
    time_offset: float | None = None  # the Julian date from which its times count
    star: str | None = None  # what the file calls the star
    instrument: str | None = None  # of all its rows


class RvTable:
    """A whole file of velocities, in Julian dates and m/s, with its rows by star."""

    def __init__(self, file: RvFile, settings: IngestSettings) -> None:
        self.choices: dict[str, None] = {}
        self.names: dict[str, str] = {}  # of the columns, by role
        parts, skipped = [], {}
        with small_table(file.path, velocity_kind(file.columns), settings) as blocks:
            for block in blocks:
                self.choices |= dict.fromkeys(column_choices(block, velocity_kind(file.columns)))
                parts.append(_rows(block, file, settings))
                self._note_origin(block, parts[-1]["time"], file)
                self.names |= {role: column.name for role, column in block.columns.items()}
                self.place_word, skipped[block.table] = block.place_word, block.skipped
        self.rows = joined(parts)
        lines = (line for table in skipped.values() for line in table)
        self.commented_out = [n for n, text in lines if re.match(r"[#\s]*\d|Total|TOTAL|Sum", text)]
        # `object` numbers the bodies of one system in orbitize's files, and names stars in others.
        self.rows["component"][:] = [label.removesuffix(".0") for label in self.rows["component"]]
        objects = self.names.get("component", "").lower() == "object"
        named = objects and max(map(len, self.rows["component"])) > 2
        roles = ("id", "star", "component") if named else ("id", "star")
        self.star_role = next((role for role in roles if any(self.rows[role])), "star")
        self.stars: dict[str, list[int]] = defaultdict(list)
        for row, label in enumerate(self.rows[self.star_role].tolist()):
            self.stars[spelling(label)].append(row)

    def _note_origin(self, block: Block, dates: Floats, file: RvFile) -> None:
        _, _, declared, remarked = block.time_column()
        if not remarked or declared is not None or file.time_offset is not None:
            return
        if np.any(dates == remarked + block.numbers("time")):
            self.choices[f"its times were counted from JD {remarked}, as a comment says"] = None


def _rows(block: Block, file: RvFile, settings: IngestSettings) -> Rows:
    times = block.time_column()
    if file.time_offset is not None:
        if times.origin not in (None, file.time_offset):
            raise InputError(
                f"its times count from JD {times.origin}, but rv_time_offset is "
                f"{file.time_offset}; correct one"
            )
        times = times._replace(origin=file.time_offset, unit=times.unit or "d")
    rv_factor, sigma_factor = unit_factors(block, file.unit, settings.rv_unit)
    rv = block.numbers("rv")
    invalid = np.isin(block.numbers("passed", flags=True), (0, ord("F")))
    if "valid" in block.columns:
        invalid |= ~np.isin(block.numbers("valid", flags=True), (1, ord("T")))
    rows = {
        "time": julian_dates(block.numbers("time"), times, SPAN_JD, settings.rv_time_format, True),
        "rv": np.where(np.isin(rv, _PLACEHOLDERS), np.nan, rv) * rv_factor,
        "sigma": block.numbers("sigma") * sigma_factor,
        "invalid": invalid,
        "double_lined": np.isin(block.numbers("double_lined", flags=True), (1, ord("T"))),
        "place": np.array(block.places),
        "table": np.full(len(block), block.table),
        "gaia": np.full(len(block), bool({"transit", "valid"} & block.columns.keys())),
    }
    texts = {role: block.texts(role) for role in ("instrument", "star", "component", "flag")}
    texts["id"] = block.ids("id") if "id" in block.columns else block.texts("id")
    series = zip(*(block.texts(role) for role in SERIES), strict=True)
    texts["series"] = [" ".join(filter(None, parts)) for parts in series]
    for role, column in block.columns.items():
        if role[0] == "?":
            # An odd code page in a column that may never be used must not stop the file.
            values = column.cells.values
            if all(_may_be_label(printable(str(cell)).strip()) for cell in values[:LABEL_SAMPLE]):
                texts[role] = [printable(str(cell)).strip() for cell in values]
    return rows | {role: np.array(labels, object) for role, labels in texts.items()}


def _may_be_label(text: str) -> bool:
    """Whether a cell could name a star or an instrument, or is empty."""
    return not (_NO_LABEL.fullmatch(text) or (is_number(text) and len(text) > 1))


def joined(parts: list[Rows]) -> Rows:
    """The rows of all `parts`. Only columns of labels can be absent from a part."""
    roles = dict.fromkeys(role for part in parts for role in part)
    blanks = [np.full(len(part["time"]), "", object) for part in parts]
    return {
        role: np.concatenate(
            [part.get(role, blank) for part, blank in zip(parts, blanks, strict=True)]
        )
        for role in roles
    }


def spelling(name: str) -> str:
    """A star's `name` in one form for `HD 4747` and `hd_4747`. Signs and points are kept."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", plain_id(name)).casefold())
