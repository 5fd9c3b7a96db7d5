"""Tables read through astropy: IPAC, CDS and AAS, and its own headers of ECSV and Parquet."""

import re
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from astropy.table import Table
from astropy.table.meta import YamlParseError, get_header_from_yaml

from kimapipe.errors import InputError
from kimapipe.read.names import Field, Kind, Layout
from kimapipe.read.table import Block, Cells
from kimapipe.read.times import MJD_ORIGIN, UNIX_ORIGIN_JD, described_origin

_BYTES = re.compile(r"\s{0,5}(?:(\d+)\s*-)?\s*(\d+)\s+\d*[AIFE]\d[\d.]*\s")
_VIZIER_COLUMN = re.compile(r"[#\s]+(\S+)\s+(?:\((\S*)\)\s+)?\(\d*[a-zA-Z]\d*[.\d]*\)(.*)")
_IPAC_TYPE = re.compile(r"(?i)char|date|double|float|int|integer|long|real|[cdfilr]")
# The unit and origin of each format of astropy's `Time` that can be read. Dates are text.
_TIME_FORMATS: dict[str, tuple[str | None, float | None]] = {
    "jd": ("d", 0.0),
    "mjd": ("d", MJD_ORIGIN),
    "jyear": ("yr", None),
    "unix": ("s", UNIX_ORIGIN_JD),
    **dict.fromkeys(("iso", "isot", "fits"), (None, None)),
}


def fields_in_yaml(lines: Iterable[str]) -> list[Field]:
    """The columns that the header of an ECSV file declares, or that of astropy's Parquet."""
    try:
        header = get_header_from_yaml(lines)
        classes = dict(header.get("meta") or {}).get("__serialized_columns__", {})
        fields = []
        for column in header["datatype"]:
            name, unit = column["name"], column.get("unit")
            origin = described_origin(column.get("description") or "")
            if classes.get(name, {}).get("__class__", "").endswith(".Time"):
                form = classes[name]["format"]
                unit, origin = _TIME_FORMATS.get(form, (form, None))
            fields.append(Field(name, unit, origin))
    except (YamlParseError, KeyError, TypeError, AttributeError):
        raise InputError("its ECSV header is damaged; export it again") from None
    return fields


def table_blocks(table: Table, kind: Kind, number: int = 0, remarks: str = "") -> Iterator[Block]:
    """An astropy table, which is the file's `number`th, as one block."""
    fields = [
        Field(
            column.name,
            None if column.unit is None else str(column.unit),
            described_origin(column.description or ""),
            may_be_labels=column.dtype.kind in "SUiu",
        )
        for column in table.itercols()
    ]
    layout = Layout(kind, fields)
    if len(table):
        rows = range(1, len(table) + 1)
        yield layout.block(partial(_cells, table), rows, table=number, decimal=".", remarks=remarks)


def _cells(table: Table, position: int) -> Cells:
    column = table.columns[position]
    values = np.asarray(column)
    is_text = values.dtype.kind in "SU"
    return Cells(
        values.astype(str).tolist() if is_text else values, None, np.ma.getmaskarray(column)
    )


def _read(lines: list[str], form: str) -> Table:
    with warnings.catch_warnings(action="ignore"):  # of units, which are judged where they are used
        try:
            return Table.read(lines, format=f"ascii.{form}", guess=False)
        except ValueError as error:
            cause = " ".join(str(error).split())[:200]
            raise InputError(
                f"it is not a valid {form.upper()} table ({cause}); get it again"
            ) from None


def _misaligned(rows: list[str], spans: list[tuple[int, int]]) -> str | None:
    """A row with text between the columns, whose values a reader by position would cut."""
    starts, ends = [0, *(end for _, end in spans)], [*(start for start, _ in spans), None]
    gaps = [slice(*pair) for pair in zip(starts, ends, strict=True)]
    return next((row for row in rows if any(row[gap].strip(" |") for gap in gaps)), None)


def _require_aligned(rows: list[str], spans: list[tuple[int, int]]) -> None:
    if row := _misaligned(rows, spans):
        raise InputError(
            f"the row {row.strip()[:60]!r} does not keep to the columns that are declared; "
            "get the file again, and do not change its spacing"
        )


def read_cds(lines: list[str], kind: Kind) -> Iterator[Block]:
    """A table below its byte-by-byte description, as from the AAS journals or the CDS."""
    rules = [n for n, line in enumerate(lines) if re.fullmatch(r"-{6,}|={6,}", line.strip())]
    start = next(n for n, line in enumerate(lines) if line.lower().startswith("byte-by-byte"))
    end = [n for n in rules if n > start][2]
    matches = filter(None, map(_BYTES.match, lines[start:end]))
    spans = sorted((int(match[1] or match[2]) - 1, int(match[2])) for match in matches)
    _require_aligned(lines[rules[-1] + 1 :], spans)
    yield from table_blocks(_read(lines, "cds"), kind, remarks="\n".join(lines[end : rules[-1]]))


def read_ipac(lines: list[str], kind: Kind) -> Iterator[Block]:
    """An IPAC table, as from the NASA Exoplanet Archive."""
    first = next(number for number, line in enumerate(lines) if line.startswith("|"))
    header = [line.rstrip() for line in lines[first:] if line.startswith("|")]
    rows = [line for line in lines[first:] if line.strip() and line[0] not in "|\\#"]
    cells = [[cell.strip() for cell in line.strip("|").split("|")] for line in header]
    bars = [match.start() for match in re.finditer(r"\||(?<!\|)$", header[0])]
    spans = [(start + 1, end) for start, end in pairwise(bars)]
    # Tables written by hand keep neither to the bars nor to the row of types.
    words = [row.split() for row in rows]
    if any(len(row) != len(spans) for row in words):
        _require_aligned(rows, spans)
        words = [[row[start:end] for start, end in spans] for row in rows]
    if len(cells) > 1 and not all(_IPAC_TYPE.fullmatch(cell.strip("-")) for cell in cells[1]):
        cells.insert(1, ["char"] * len(spans))
    width = max(len(cell) for row in cells + words for cell in row)
    regular = [
        bar + bar.join(cell.rjust(width) for cell in row) + bar
        for bar, part in (("|", cells), (" ", words))
        for row in part
    ]
    table, remarks = _read(regular, "ipac"), "\n".join(lines[:first])
    frame = re.search(r"TIME_REFERENCE_FRAME\s*=(.*)", remarks)
    for column in table.itercols():
        column.description = frame[1] if frame else None
    yield from table_blocks(table, kind, remarks=remarks)


def read_vizier(lines: list[str], kind: Kind) -> Iterator[Block]:
    """VizieR's plain text: for each table a list of its columns, then rows below two rulers."""
    starts = [n for n, line in enumerate(lines) if line.startswith("#---Details of Columns")]
    tables = []
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        part = lines[start + 1 : end]
        rulers = [n for n, line in enumerate(part) if re.fullmatch(r"-[-| ]*", line)]
        described = list(filter(None, map(_VIZIER_COLUMN.fullmatch, part[: rulers[0]])))
        spans = [match.span() for match in re.finditer("-+", part[rulers[0]])]
        if len(spans) != len(described) or len(rulers) < 2:
            raise InputError("its columns are not those that it lists; get it from VizieR again")
        below = (line for n, line in enumerate(part) if n > rulers[1] and n not in rulers)
        rows = [line for line in below if line.strip() and line[0] != "#"]
        _require_aligned(rows, spans)
        columns = [np.array([row[a:b].strip() for row in rows], str) for a, b in spans]
        tables.append(Table(columns, names=[match[1] for match in described]))
        for column, match in zip(tables[-1].itercols(), described, strict=True):
            with warnings.catch_warnings(action="ignore"):
                column.unit, column.description = match[2], match[3]
    fitting = [table for table in tables if kind.fits(table.colnames)]
    for number, table in enumerate(fitting or tables):
        yield from table_blocks(table, kind, number)
