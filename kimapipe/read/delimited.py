"""Text tables: CSV in its dialects, ECSV, rdb and columns between spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice, product, takewhile
from typing import IO, NamedTuple

from kimapipe.errors import InputError
from kimapipe.read.names import Field, Kind, Layout, key
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import (
    BLOCK_ROWS,
    SPREADSHEET_ERROR,
    Block,
    Cells,
    NoRows,
    OtherTable,
    decimal_mark,
    is_missing,
    is_number,
)
from kimapipe.read.text import read_lines
from kimapipe.read.times import is_time_unit
from kimapipe.read.units import is_unit

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)
HEAD_LINES = 2000  # searched for the header; that of a wide ECSV table takes hundreds
MAX_SKIPPED = 1000  # lines of a table that are remembered as passed over

_RULE = re.compile(r"[-=:+|\s,;]*|(```|~~~)\w*\s*")  # a line with no content
# A line that starts with a number which is not the start of a title, such as `51 Peg` or a date.
_DATA_ROW = re.compile(r'[\s"(\[-]*\d[\d.eE+]*(\s*$|["\s,;|]+[\s"(\[-]*\d|[,;\t][^,;\t])')
_WORD = re.compile(r'"((?:[^"]|"")*)"|(?<= )#.*|(\[[^\[\]]*\]|\([^()]*\)|\S+)')
_TRUNCATED = re.compile(r"#.*(QUERY_STATUS\W+OVERFLOW|truncated result)")
_LABEL = re.compile(r"[^\s\[(]+(?:\s*(?:\[[^\]]{0,40}\]|\([^)]{0,40}\)))?")


class _Header(NamedTuple):
    labels: list[str]
    delimiter: str
    end: int  # the number of lines before the data
    row: int = 0  # the number of the line that names the columns, if one does
    is_ecsv: bool = False  # which quotes as CSV does, even between spaces


def read_delimited(stream: IO[bytes], kind: Kind, settings: IngestSettings) -> Iterator[Block]:
    """The table of a text file, below whatever titles and comments precede it."""
    lines = read_lines(stream, settings.encoding)
    head = list(islice(lines, HEAD_LINES))
    declared = _ecsv_fields(head)
    header = _find_header(head, kind)._replace(is_ecsv=bool(declared))
    for line in head[: header.end]:
        refuse_truncated(line)
    skipped: list[tuple[int, str]] = []
    rows = _rows(chain(head[header.end :], lines), header, kind.ragged, skipped)
    batch = list(islice(rows, BLOCK_ROWS))
    fields = [Field(label) for label in header.labels]
    if declared:
        by_name = {key(field.label): field for field in declared}
        if unknown := [label for label in header.labels if key(label) not in {"", *by_name}]:
            raise InputError(f"its ECSV header lacks column {unknown[0]!r}; export it again")
        fields = [by_name.get(key(each.label), each)._replace(label=each.label) for each in fields]
    if batch and (stated := _units_row(batch[0][1], header.labels, kind)) is not None:
        del batch[0]
        for position, unit in enumerate(stated[: len(fields)]):
            fields[position] = fields[position]._replace(unit=unit)
    layout = Layout(kind, fields)
    known = [heading.position for role, heading in layout.headings.items() if role[0] != "?"]
    decimal = settings.decimal or decimal_mark(row[at] for _, row in batch[:500] for at in known)
    remarks = "".join(line for n, line in enumerate(head[: header.end], 1) if n != header.row)
    if declared:  # what it says of one column is no remark on the others
        remarks = remarks.partition("\n# meta:")[2]
    while batch:
        places = [number for number, _ in batch]
        about = {"place_word": "line", "decimal": decimal, "remarks": remarks, "skipped": skipped}
        yield layout.block(partial(_cells, batch), places, **about)
        batch = list(islice(rows, BLOCK_ROWS))


def _cells(batch: list[tuple[int, list[str]]], position: int) -> Cells:
    return Cells([row[position] for _, row in batch])


def refuse_truncated(line: str) -> None:
    """Refuse a table whose comment says that its service stopped at a limit of rows."""
    if _TRUNCATED.match(line):
        raise InputError("its query ended with OVERFLOW; download it with no limit on the rows")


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
        words = [word for word in _WORD.finditer(line) if word.lastindex]  # not the comment
        return [word[2] or word[1].replace('""', '"') for word in words]
    return line.partition(" #")[0].split()


def _labels(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES and '"' not in line:
        return _LABEL.findall(line)  # `RV [m/s]` is one label
    return _split(line, delimiter)


def _find_header(head: list[str], kind: Kind) -> _Header:
    """Find the columns' names: in a row, else in a comment, else by a known bare layout."""
    content = [number for number, line in enumerate(head) if _has_content(line)]
    if not content:
        raise NoRows("it is empty; export it again, or leave it out")
    # No header is sought below a row of numbers, or rows above it would be lost unseen.
    data = next((n for n in content if _DATA_ROW.match(head[n])), None)
    above = [number for number in content[:50] if data is None or number < data]

    best, best_rank = _Header([], ",", 0), (0, False)
    for number, delimiter in product(above, DELIMITERS):
        if delimiter in head[number] or delimiter in (",", SPACES):
            labels = _labels(head[number], delimiter)
            found = kind.find(labels).values()
            # Columns chosen by number are found in any row, be it of data or a title.
            roles = sum(not is_number(labels[heading.position]) for heading in found)
            below = head[next((n for n in content if n > number), number)]
            rank = (roles, bool(roles) and len(labels) == len(_split(below, delimiter)))
            if roles == len(found) and rank > best_rank:
                best, best_rank = _Header(labels, delimiter, number + 1, number + 1), rank
    if kind.fits(best.labels):
        return best

    comments = [number for number in range(data or content[0]) if _is_comment(head[number])]
    # A comment need not be separated as the data are.
    pairs = [*zip(DELIMITERS, DELIMITERS, strict=True), *product((",", SPACES), DELIMITERS)]
    for number, (separator, delimiter) in product(reversed(comments[-50:]), pairs):
        text = re.sub(r"^[#\s]*(\w+:\s)?", "", head[number])  # as in `# Columns: a b c`
        labels, row = _labels(text, separator), head[next(n for n in content if n > number)]
        is_data = any(map(is_number, labels[:2]))
        if len(labels) == len(_split(row, delimiter)) and kind.fits(labels) and not is_data:
            return _Header(labels, delimiter, number + 1, number + 1)

    tables = {d: [_split(head[number], d) for number in content[:200]] for d in DELIMITERS}
    for delimiter, rows in tables.items():
        numbered = [str(number + 1) for number in range(len(rows[0]))]
        names = kind.headerless(rows) or numbered
        if kind.fits(names):
            return _Header(list(names), delimiter, content[0])
    cells = max((rows[0] for rows in tables.values()), key=len)
    if not above:
        raise OtherTable(
            f"it is not {kind.title} in a known layout: {len(cells)} columns and no header; "
            + kind.remedy
        )
    raise kind.mismatch([label.strip() for label in best.labels or cells])


def _rows(
    lines: Iterable[str], header: _Header, ragged: bool, skipped: list[tuple[int, str]]
) -> Iterator[tuple[int, list[str]]]:
    """Each data row with its line number."""
    number, width = header.end, len(header.labels)

    def skip(line: str) -> None:
        refuse_truncated(line)
        if len(skipped) < MAX_SKIPPED:
            skipped.append((number, line.strip()[:200]))

    def content() -> Iterator[str]:
        nonlocal number
        for line in lines:
            number += 1
            if line[:1].isdigit() or _has_content(line):
                yield line.strip(" ") if header.is_ecsv else line
            elif _is_comment(line):
                skip(line)

    rows: Iterator[list[str]]
    if header.delimiter == SPACES and not header.is_ecsv:
        rows = (_split(line, SPACES) for line in content())
    else:
        rows = csv.reader(content(), delimiter=header.delimiter, skipinitialspace=True)
    named = max(position for position, label in enumerate(header.labels) if label.strip()) + 1
    # Between spaces, a short row does not show which of its cells is absent.
    fewest = 1 if ragged and header.delimiter != SPACES else named
    try:
        for row in rows:
            # Files joined end to end repeat their header, and spreadsheets add sums.
            if not any(row) or row == header.labels:
                continue
            if row[0] in ("Total", "TOTAL", "Sum") and not header.is_ecsv:
                skip(header.delimiter.join(row))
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
    if any(is_unit(cell) or is_time_unit(cell) for cell in cells if cell[1:]):
        return [cell or None for cell in cells]
    return [] if any(cell.startswith("---") for cell in cells) else None


def _ecsv_fields(head: list[str]) -> list[Field]:
    """The columns that an ECSV header declares; none if the file is not ECSV."""
    start = next((n for n, line in enumerate(head[:50]) if line.startswith("# %ECSV")), None)
    if start is None:
        return []
    from kimapipe.read.standard import fields_in_yaml

    header = takewhile(lambda line: line[:1] == "#" or line.isspace(), head[start + 1 :])
    lines = (line[2:].rstrip("\n") for line in header if line[:1] == "#" and line[:2] != "##")
    return fields_in_yaml(lines)
