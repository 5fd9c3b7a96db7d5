"""Text tables: CSV in its dialects, ECSV, rdb and columns between spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import IO, NamedTuple

from kimapipe.errors import InputError
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import (
    CHUNK_ROWS,
    SPREADSHEET_ERROR,
    Chunk,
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
_WORD = re.compile(r'"([^"]*)"|(\[[^\]]*\]|\([^)]*\)|\S+)')
_LABEL = re.compile(r"[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?")


class _Header(NamedTuple):
    labels: list[str]
    delimiter: str
    end: int  # the number of lines before the data


def read_delimited(stream: IO[bytes], kind: Kind, settings: IngestSettings) -> Iterator[Chunk]:
    """The table of a text file, below whatever titles and comments precede it."""
    lines = read_lines(stream, settings.encoding)
    head = list(islice(lines, HEAD_LINES))
    header = _find_header(head, kind)
    rows = _rows(chain(head[header.end :], lines), header, kind.ragged)
    batch = list(islice(rows, CHUNK_ROWS))
    units = _ecsv_units(head, header.labels)
    if batch and _is_units_row(batch[0][1]):
        units = [cell.strip("[]() ") or None for cell in batch.pop(0)[1]]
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
        yield Chunk(columns, [number for number, _ in batch], "line", 0, decimal, remarks)
        batch = list(islice(rows, CHUNK_ROWS))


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
    closest: list[str] = []
    for number in content[:50]:
        splits = {d: _labels(head[number], d) for d in DELIMITERS if d in head[number]}
        splits = splits or {",": _labels(head[number], ",")}
        if len(splits) == 1 and kind.fits([whole := head[number].strip()]):
            splits = {",": [whole]} if len(kind.find(*splits.values())) < 2 else splits
        best = max(splits, key=lambda d: len(kind.find(splits[d])))
        if kind.fits(splits[best]):
            return _Header(splits[best], best, number + 1)
        closest = max(
            closest or splits[best], splits[best], key=lambda labels: len(kind.find(labels))
        )

    first = content[0]
    comments = [re.sub(r"^[#\s]*(\w+:\s)?", "", line) for line in head[:first]]
    for delimiter in DELIMITERS:
        rows = [_split(head[number], delimiter) for number in content[:200]]
        for comment in reversed(comments[-50:]):
            for labels in (_labels(comment, d) for d in (delimiter, ",", SPACES)):
                if len(labels) == len(rows[0]) and kind.fits(labels):
                    return _Header(labels, delimiter, first)
    for delimiter in DELIMITERS:
        rows = [_split(head[number], delimiter) for number in content[:200]]
        if names := kind.headerless(rows):
            return _Header(list(names), delimiter, first)
    raise kind.mismatch([label.strip() for label in closest])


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
            if row == header.labels or not any(row):  # files joined end to end repeat the header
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


def _is_units_row(row: list[str]) -> bool:
    cells = [cell.strip("[]() ") for cell in row if not is_missing(cell.strip())]
    if cells and all(re.fullmatch(r"\d*[NS]", cell) for cell in cells):
        row[:] = [""] * len(row)  # the column types of an rdb file
        return True
    return not any(map(is_number, cells)) and any(is_unit(cell) for cell in cells if cell[1:])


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
