"""Rows of a table as every format hands them over, and their cells as numbers or text."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.errors import InputError
from kimapipe.read.text import legible

T = TypeVar("T")

BLOCK_ROWS = 8192

SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|[A-Z]+[!?])")
_MISSING = {"", "?", "na", "n/a", "nan", "null", "none", "<na>", "masked"}
_FLAGS = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_DECIMAL_COMMA = re.compile(r"[+-]?[\d. ]*\d,\d+(?:[eE][+-]?\d+)?")
_EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+?\d\d")
_ROUNDED = "a spreadsheet or a conversion to floating point rounded it; store the ids as text"


class NoRows(InputError):
    """A file or a table is sound, but empty."""


class Column(NamedTuple):
    """Cells as text or as an array. With `counts`, each row holds that many of `values`."""

    name: str
    unit: str | None
    values: np.ndarray | Sequence[str]
    counts: Ints | None = None


@dataclass
class Block:
    """Consecutive rows of one table, with the recognised columns by role."""

    columns: dict[str, Column]
    places: Sequence[int]  # each row's line or row number, for messages
    place_word: str = "row"
    table: int = 0  # which of a file's tables
    decimal: str | None = None  # the decimal mark, where it is known
    remarks: str = ""  # the comments above a text table

    def __len__(self) -> int:
        return len(self.places)

    def error(self, row: int, role: str, problem: object) -> InputError:
        """An error that points at a cell."""
        place = f"{self.place_word} {self.places[row]}, column {self.columns[role].name}"
        return InputError(f"{place}: {problem}")

    def arrays(self, role: str, flags: bool = False) -> tuple[Floats, Ints | None]:
        """Numbers, NaN where missing, and each row's count of them if the cells are arrays."""
        _, _, values, counts = self.columns[role]
        if isinstance(values, np.ndarray):
            return values.astype(np.float64, copy=False), counts
        if counts is None:
            values, counts = _split_arrays(values)
        decimal = self.decimal if counts is None else "."
        if decimal != "," and not flags:
            try:
                return np.array(values, dtype=np.float64), counts
            except ValueError:
                pass  # the careful way below finds the cell
        parse = _flag if flags else lambda cell: parse_number(cell, decimal)
        return np.array(self._each(role, values, parse, counts), dtype=np.float64), counts

    def numbers(self, role: str, flags: bool = False) -> Floats:
        """One number a row, NaN where missing."""
        values, counts = self.arrays(role, flags)
        if counts is not None and np.any(counts != 1):
            raise self.error(int(np.argmax(counts != 1)), role, "give one number, not a list")
        return values

    def texts(self, role: str) -> list[str]:
        """Trimmed text; empty where the column is absent."""
        if role not in self.columns:
            return [""] * len(self)
        values = self.columns[role].values
        if isinstance(values, np.ndarray):
            return ["" if value != value else str(value) for value in values.tolist()]
        return self._each(role, values, lambda cell: legible(cell).strip().replace("\xa0", " "))

    def ids(self, role: str) -> list[str]:
        """Identifiers as text, empty where missing, refusing those that have lost digits."""
        values = self.columns[role].values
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
        return [parsed[cell] for cell in cells]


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
    telling = [cell.strip() for cell in cells if not _EITHER_WAY.fullmatch(cell.strip())]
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


def _flag(cell: str) -> float:
    word = cell.strip().lower()
    return _FLAGS[word] if word in _FLAGS else parse_number(cell, None)


def _identifier(text: str) -> str:
    whole = re.fullmatch(r"(\d+)[.,]0+", text)
    if _EXPONENT.fullmatch(text) or (whole and len(whole[1]) > 15):
        raise InputError(f"{text} is not a whole id: {_ROUNDED}")
    return whole[1] if whole else "" if is_missing(text) else text


def _split_arrays(cells: Sequence[str]) -> tuple[Sequence[str], Ints | None]:
    """Unpack `(1, 2)`, `[1,2]` or `[1 2]` if that is what all the cells hold."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    if not first.lstrip().startswith(("(", "[")):
        return cells, None
    rows = []
    for cell in map(str.strip, cells):
        inner = cell[1:-1]
        if cell[:1] + cell[-1:] in ("()", "[]"):
            rows.append(inner.split(",") if "," in inner else inner.split())
        elif is_missing(cell):
            rows.append([])
        else:
            return cells, None
    counts = np.array([len(row) for row in rows], dtype=np.int64)
    # A lone number in brackets is an accountant's negative, which must not lose its sign.
    return (list(chain.from_iterable(rows)), counts) if counts.max() > 1 else (cells, None)
