"""Text tables: CSV in its dialects, ECSV, rdb and columns between spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, product
from typing import IO, NamedTuple

from kimapipe.errors import InputError
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import (
    BLOCK_ROWS,
    SPREADSHEET_ERROR,
    Block,
    Column,
    NoRows,
    decimal_mark,
    is_missing,
    is_number,
)
from kimapipe.read.text import read_lines
from kimapipe.read.units import is_unit

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
HEAD_LINES = 2000  # searched for the header; that of a wide ECSV table takes hundreds

_RULE = re.compile(r"[-=:+|\s,;]*|(```|~~~)\w*\s*")  # a line with no content
# A line that starts with a number which is not the start of a title, such as `51 Peg` or a date.
_DATA_ROW = re.compile(r'[\s"(\[-]*\d[\d.eE+]*(\s*$|["\s,;|]+[\s"(\[-]*\d|[,;\t][^,;\t])')
_WORD = re.compile(r'"([^"]*)"|(\[[^\[\]]*\]|\([^()]*\)|\S+)')
_LABEL = re.compile(r"[^\s\[(]+(?:\s*(?:\[[^\]]{0,40}\]|\([^)]{0,40}\)))?")


class _Header(NamedTuple):
    labels: list[str]
    delimiter: str
    end: int  # the number of lines before the data


def read_delimited(stream: IO[bytes], kind: Kind, settings: IngestSettings) -> Iterator[Block]:
    """The table of a text file, below whatever titles and comments precede it."""
    lines = read_lines(stream, settings.encoding)
    head = list(islice(lines, HEAD_LINES))
    header = _find_header(head, kind)
    rows = _rows(chain(head[header.end :], lines), header, kind.ragged)
    batch = list(islice(rows, BLOCK_ROWS))
    units = _ecsv_units(head, header.labels)
    if batch and (stated := _units_row(batch[0][1], header.labels, kind)) is not None:
        units, batch = stated, batch[1:]
    headings = kind.resolve(header.labels, units)
    decimal = settings.decimal or decimal_mark(
        row[heading.position] for _, row in batch[:500] for heading in headings.values()
    )
    remarks = "".join(head[: header.end])
    while batch:
        columns = {
            role: Column(name, unit, [row[position] for _, row in batch])
            for role, (position, name, unit) in headings.items()
        }
        yield Block(columns, [number for number, _ in batch], "line", 0, decimal, remarks)
        batch = list(islice(rows, BLOCK_ROWS))


def _is_comment(line: str) -> bool:
    text = line.lstrip()
    return text.startswith(("#", '"#')) and not SPREADSHEET_ERROR.match(text.lstrip('"'))


def _has_content(line: str) -> bool:
    return not (_is_comment(line) or _RULE.fullmatch(line))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != SPACES:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            return [line]
    if '"' in line or ", " in line:
        return [quoted or bare for quoted, bare in _WORD.findall(line.partition(" #")[0])]
    return line.partition(" #")[0].split()


def _labels(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES and '"' not in line:
        return _LABEL.findall(line)  # `RV [m/s]` is one label
    return _split(line, delimiter)


def _find_header(head: list[str], kind: Kind) -> _Header:
    """A row that names the columns; else a comment that does; else a known bare layout."""
    content = [number for number, line in enumerate(head) if _has_content(line)]
    if not content:
        raise NoRows("it is empty; export it again, or leave it out")
    # No header is sought below a row of numbers, or rows above it would be lost unseen.
    data = next((n for n in content if _DATA_ROW.match(head[n])), None)
    above = [number for number in content[:50] if data is None or number < data]

    best, roles = _Header([], ",", 0), 0
    for number, delimiter in product(above, DELIMITERS):
        if delimiter in head[number] or delimiter == ",":
            labels = _labels(head[number], delimiter)
            if (found := len(kind.find(labels))) > roles:
                best, roles = _Header(labels, delimiter, number + 1), found
    if kind.fits(best.labels):
        return best

    comments = [number for number in range(data or content[0]) if _is_comment(head[number])]
    # A comment need not be separated as the data are.
    pairs = [*zip(DELIMITERS, DELIMITERS, strict=True), *product((",", SPACES), DELIMITERS)]
    for number, (separator, delimiter) in product(reversed(comments[-50:]), pairs):
        text = re.sub(r"^[#\s]*(\w+:\s)?", "", head[number])  # as in `# Columns: a b c`
        labels, row = _labels(text, separator), head[next(n for n in content if n > number)]
        if len(labels) == len(_split(row, delimiter)) and kind.fits(labels):
            return _Header(labels, delimiter, number + 1)

    tables = {d: [_split(head[number], d) for number in content[:200]] for d in DELIMITERS}
    for delimiter, rows in tables.items():
        if names := kind.headerless(rows):
            return _Header(list(names), delimiter, content[0])
    cells = max((rows[0] for rows in tables.values()), key=len)
    if not above:
        raise InputError(
            f"it is not {kind.title} in a known layout: {len(cells)} columns and no header; "
            "name the columns in a header row, or leave this file out"
        )
    raise kind.mismatch([label.strip() for label in best.labels or cells])


def _rows(lines: Iterable[str], header: _Header, ragged: bool) -> Iterator[tuple[int, list[str]]]:
    """Each data row with its line number."""
    number, width = header.end, len(header.labels)

    def content() -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            if line[:1].isdigit() or _has_content(line):
                yield line

    rows: Iterator[list[str]]
    if header.delimiter == SPACES:
        rows = (_split(line, SPACES) for line in content())
    else:
        rows = csv.reader(content(), delimiter=header.delimiter, skipinitialspace=True)
    named = max(position for position, label in enumerate(header.labels) if label.strip()) + 1
    # Between spaces, a short row does not show which of its cells is absent.
    fewest = 1 if ragged and header.delimiter != SPACES else named
    try:
        for row in rows:
            # Files joined end to end repeat their header, and spreadsheets add sums.
            if not any(row) or row == header.labels or row[0] in ("Total", "TOTAL", "Sum"):
                continue
            if len(row) < fewest or any(map(str.strip, row[width:])):
                raise InputError(
                    f"line {number} has {len(row)} cells where the table has {width} columns; "
                    "complete or remove that line, and quote cells that hold the separator"
                )
            if ragged and any("\n" in cell and cell.count(header.delimiter) > 1 for cell in row):
                raise csv.Error("a quoted cell runs over several rows")
            yield number, row + [""] * (width - len(row))
    except csv.Error as error:
        raise InputError(f"line {number}: {error}; look for an unclosed quote above it") from None


def _units_row(row: list[str], labels: list[str], kind: Kind) -> list[str | None] | None:
    """The units, if the row below the header describes the columns and holds no data."""
    cells = [cell.strip("[]() ") for cell in row]
    if kind.required == ("id",) and not is_missing(cells[kind.find(labels)["id"].position]):
        return None  # a row of a sheet may well hold only names and an rv_unit
    if all(re.fullmatch(r"\d*[NS]", cell) for cell in cells):
        return []  # the column types of an rdb file
    if any(is_number(cell) for cell in cells if cell != "1"):
        return None
    if any(is_unit(cell) for cell in cells if cell[1:]):
        return [cell or None for cell in cells]
    return [] if any(cell.startswith("---") for cell in cells) else None


def _ecsv_units(head: list[str], labels: list[str]) -> list[str | None]:
    if not head[0].startswith("# %ECSV"):
        return []
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    end = next(number for number, line in enumerate(head) if not line.startswith("#"))
    try:
        columns = get_header_from_yaml(line[2:].rstrip("\n") for line in head[1:end])["datatype"]
        units = {column["name"]: column.get("unit") for column in columns}
    except (YamlParseError, KeyError, TypeError):
        raise InputError("its ECSV header is damaged; export it again") from None
    return [units.get(label) for label in labels]
