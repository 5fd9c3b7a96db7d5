"""Rows of a table as every format hands them over, and their cells as numbers or text."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.text import legible
from kimapipe.read.times import UNIX_ORIGIN_JD, TimeColumn, origin_in

T = TypeVar("T")

BLOCK_ROWS = 8192

SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|[A-Z]+[!?])")
_MISSING = {"", "?", "na", "n/a", "nan", "null", "none", "<na>", "masked"}
_ARCHIVE_NULLS = {"", "null", " null"}
_FLAGS = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[\d. ]*\d,\d+(?:[eE][+-]?\d+)?")
_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+?\d\d")
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
# What a spreadsheet would take for a formula, or this reader for a comment.
_NEEDS_APOSTROPHE = re.compile(r"'*[=+\-@#\t\r]")
_ROUNDED = "a spreadsheet or a conversion to floating point rounded it; store the ids as text"


class NoRows(InputError):
    """A file or a table is sound, but empty."""


class OtherTable(InputError):
    """A table lacks the columns that are sought."""


class Cells(NamedTuple):
    """A column's values, as text or as an array."""

    values: np.ndarray | Sequence[str]
    counts: Ints | None = None  # if given, each row holds that many of `values`
    absent: np.ndarray | None = None  # which of `values` mean nothing

    def without(self, null: str | None) -> "Cells":
        """A copy of the cells, with the values that equal `null` as missing."""
        if null is None:
            return self
        number = _as_number(null)
        if not isinstance(self.values, np.ndarray):
            nulls = {c for c in set(self.values) if c.strip() == null or _as_number(c) == number}
            return self._replace(values=["" if cell in nulls else cell for cell in self.values])
        absent = self.values == number
        return self._replace(absent=absent if self.absent is None else absent | self.absent)


class Column(NamedTuple):
    """A recognised column, with what its file declares."""

    name: str
    unit: str | None
    cells: Cells
    origin: float | None = None  # the Julian date from which times count
    position: int | None = None
    mask: Cells | None = None  # true where a value means nothing
    addend: Cells | None = None


@dataclass
class Block:
    """Consecutive rows of one table, with the recognised columns by role."""

    columns: dict[str, Column]
    places: Sequence[int]  # each row's line or row number, for messages
    place_word: str = "row"
    table: int = 0  # which of a file's tables
    decimal: str | None = None  # the decimal mark, where it is known
    remarks: str = ""  # the comments above a text table
    labels: Sequence[str] = ()  # of all the table's columns
    # The numbers and texts of the lines below the header that were passed over, as comments or
    # sums. The blocks of a table share the list, which is complete once the table has been read.
    skipped: list[tuple[int, str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    def error(self, row: int, role: str, problem: object) -> InputError:
        """An error that points at a cell."""
        place = f"{self.place_word} {self.places[row]}, column {self.columns[role].name}"
        return InputError(f"{place}: {problem}")

    def factor(self, role: str, table: dict[str, float]) -> float | None:
        """The factor from a column's unit to the first of `table`; None if it declares none."""
        column = self.columns.get(role)
        return None if column is None else units.factor(column.name, column.unit, table)

    def time_column(self) -> TimeColumn:
        """What the table says of its times."""
        column = self.columns["time"]
        return TimeColumn(column.name, column.unit, column.origin, origin_in(self.remarks))

    def arrays(self, role: str, flags: bool = False) -> tuple[Floats, Ints | None]:
        """A column's numbers, NaN where missing, and each row's count if the cells are arrays."""
        column = self.columns[role]
        values, counts = self._parsed(role, column.cells, flags)
        if column.addend:
            values = values + self._parsed(role, column.addend)[0]
        if column.mask:
            values = np.where(self._masked(role, len(values)), np.nan, values)
        return values, counts

    def _parsed(self, role: str, cells: Cells, flags: bool = False) -> tuple[Floats, Ints | None]:
        values, counts, absent = cells
        if not isinstance(values, np.ndarray):
            if counts is None:
                values, counts = _split_arrays(values)
            values = self._from_text(role, values, counts, flags)
        numbers = values.astype(np.float64, copy=False)
        return numbers if absent is None else np.where(absent, np.nan, numbers), counts

    def _from_text(
        self, role: str, cells: Sequence[str], counts: Ints | None, flags: bool
    ) -> Floats:
        decimal = self.decimal if counts is None else "."
        if decimal != "," and not flags:
            with suppress(ValueError):
                return np.array(cells, dtype=np.float64)
            with suppress(ValueError):  # else the careful way below finds the cell
                return np.array(["nan" if c in _ARCHIVE_NULLS else c for c in cells], np.float64)
        parse = (
            _flag if flags else partial(_time if role == "time" else parse_number, decimal=decimal)
        )
        return np.array(self._each(role, cells, parse, counts), dtype=np.float64)

    def _masked(self, role: str, size: int) -> np.ndarray:
        mask = self.columns[role].mask
        masked = np.zeros(size) if mask is None else self._parsed(role, mask, flags=True)[0]
        if len(masked) != size:
            raise self.error(0, role, "its mask has another shape; export the table again")
        return masked > 0

    def numbers(self, role: str, flags: bool = False) -> Floats:
        """A column as one number a row; NaN where missing, or if the column is absent."""
        if role not in self.columns:
            return np.full(len(self), np.nan)
        values, counts = self.arrays(role, flags)
        if counts is not None and np.any(counts != 1):
            raise self.error(int(np.argmax(counts != 1)), role, "give one number, not a list")
        return values

    def texts(self, role: str) -> list[str]:
        """A column as trimmed text; empty where missing, or if the column is absent."""
        if role not in self.columns:
            return [""] * len(self)
        values, counts, absent = self.columns[role].cells
        if counts is not None and np.any(counts != 1):
            raise self.error(int(np.argmax(counts != 1)), role, "give one value, not a list")
        if isinstance(values, np.ndarray):
            distinct, which = np.unique(values, return_inverse=True)
            spelt = ["" if value != value else str(value) for value in distinct.tolist()]
            texts = [spelt[each] for each in which.tolist()]
        else:
            texts = self._each(role, values, lambda c: legible(c).strip().replace("\xa0", " "))
        if self.columns[role].mask:
            absent = self._masked(role, len(texts)) | (absent is not None and absent)
        for row in () if absent is None else np.flatnonzero(absent):
            texts[row] = ""
        return texts

    def ids(self, role: str) -> list[str]:
        """Identifiers as text, empty where missing, refusing those that have lost digits."""
        values = self.columns[role].cells.values
        if isinstance(values, np.ndarray) and values.dtype == np.float32:
            raise self.error(0, role, f"it is single precision: {_ROUNDED}")
        ids = self._each(role, self.texts(role), _identifier)
        # A spreadsheet keeps 15 digits of every id, whereas Gaia's are multiples of 128.
        long = {i for i in set(ids) if 15 < len(i) < 20 and i.isdecimal()}
        if not any(i[15:].strip("0") for i in long):
            for row, i in enumerate(ids if long else ()):
                if i in long and int(i) % 128:
                    raise self.error(row, role, f"{i} has only 15 digits left: {_ROUNDED}")
        return ids

    def _each(
        self, role: str, cells: Sequence[str], parse: Callable[[str], T], counts: Ints | None = None
    ) -> list[T]:
        parsed = {}
        for cell in dict.fromkeys(cells):
            try:
                parsed[cell] = parse(cell)
            except InputError as error:
                row = cells.index(cell)
                if counts is not None:
                    row = int(np.searchsorted(np.cumsum(counts), row, side="right"))
                raise self.error(row, role, error) from None
        return list(map(parsed.__getitem__, cells))


def is_missing(cell: str) -> bool:
    """Whether a cell holds one of the usual ways of saying that there is no value."""
    return cell.lower().strip("-") in _MISSING or bool(SPREADSHEET_ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    try:
        return not np.isnan(parse_number(cell, "," if "," in cell else "."))
    except InputError:
        return False


def decimal_mark(cells: Iterable[str]) -> str | None:
    """A comma if some cell can only be read with a decimal comma, and none only with a point."""
    single = (cell.strip() for cell in cells if not cell.startswith(("(", "[")))  # not lists
    telling = [cell for cell in single if not _EITHER_WAY.fullmatch(cell)]
    commas = any(_DECIMAL_COMMA.fullmatch(cell) for cell in telling)
    return "," if commas and not any(re.fullmatch(r"-?\d*\.\d+", c) for c in telling) else None


def parse_number(cell: str, decimal: str | None) -> float:
    """A number as people write it. Only 1,234 and 1.234 depend on the decimal mark."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
    if is_missing(text):
        return np.nan
    if _EITHER_WAY.fullmatch(text):
        if (decimal or ".") not in text:
            raise InputError(
                f"{text!r} may have a decimal mark or a thousands separator; set ingest.decimal, "
                "and write numbers without thousands separators"
            )
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"{cell[:40]!r} is not a number; correct it or leave it empty") from None


def _as_number(cell: str) -> float:
    """A `cell` as a number, or NaN. Integers, even in hexadecimal, keep all their digits."""
    try:
        return int(cell) if cell.lstrip("-").isdecimal() else float(cell)
    except ValueError:
        return int(cell, 16) if re.fullmatch("0[xX][0-9a-fA-F]+", cell) else np.nan


def _time(cell: str, decimal: str | None) -> float:
    """A number, or the Julian date of an ISO date with its time of day."""
    if _DATE_AND_TIME.match(cell.strip()):
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell.strip())
            return UNIX_ORIGIN_JD + moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400
    return parse_number(cell, decimal)


def as_text_cell(text: str) -> str:
    """An id as a CSV cell that a spreadsheet takes for text. `Block.ids` undoes it."""
    return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text


def _flag(cell: str) -> float:
    word = cell.strip().lower()
    return _FLAGS[word] if word in _FLAGS else parse_number(cell, None)


def _identifier(text: str) -> str:
    if text.startswith("'") and _NEEDS_APOSTROPHE.match(text):
        return text[1:]
    whole = re.fullmatch(r"(\d+)[.,]0+", text)
    if _EXPONENT.fullmatch(text) or (whole and len(whole[1]) > 15):
        raise InputError(f"{text} is not a whole id: {_ROUNDED}")
    return whole[1] if whole else "" if is_missing(text) else text


def _split_arrays(cells: Sequence[str]) -> tuple[Sequence[str], Ints | None]:
    """Unpack `(1, 2)`, `[1,2]` or `[1 2]` if that is what all the cells hold."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    if not first.lstrip().startswith(("(", "[")):
        return cells, None
    insides = []
    for cell in map(str.strip, cells):
        if cell[:1] + cell[-1:] in ("()", "[]"):
            insides.append(cell[1:-1] if "," in cell else ",".join(cell[1:-1].split()))
        elif is_missing(cell):
            insides.append("")
        else:
            return cells, None
    counts = np.array([inside.count(",") + bool(inside) for inside in insides], dtype=np.int64)
    # A lone number in brackets is an accountant's negative, which must not lose its sign.
    return (
        (",".join(filter(None, insides)).split(","), counts) if counts.max() > 1 else (cells, None)
    )
