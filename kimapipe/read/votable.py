"""VOTables (TABLEDATA, BINARY and BINARY2), a block of rows at a time.

astropy can only load a VOTable whole, and converts every cell of every column. This reader follows
the XML as a stream and decodes just the columns in use; the tests hold it to astropy's results.
"""

import binascii
import codecs
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO, Any
from xml.parsers import expat

import numpy as np

from kimapipe.errors import InputError
from kimapipe.read.names import Field, Kind, Layout
from kimapipe.read.table import BLOCK_ROWS, Block, Cells, Column
from kimapipe.read.text import detect_encoding
from kimapipe.read.times import MJD_ORIGIN, described_origin

_ELEMENTS = {
    **{"boolean": "u1", "bit": "u1", "unsignedByte": "u1", "char": "S1", "unicodeChar": "S2"},
    **{"short": ">i2", "int": ">i4", "long": ">i8", "float": ">f4", "double": ">f8"},
    **{"floatComplex": ">c8", "doubleComplex": ">c16"},
}
_TEXT = {"char": "utf-8", "unicodeChar": "utf-16-be"}
_INTEGERS = ("unsignedByte", "short", "int", "long")
_ORIGINS = {"JD-origin": 0.0, "MJD-origin": MJD_ORIGIN}
_MAX_ROW_BYTES = 16 << 20
# The standard packs bits eight to a byte. In a variable-length array astropy gives each its own.
_LONE_BITS = b"\x00\x08"


@dataclass
class _Field:
    """A FIELD element."""

    name: str
    unit: str | None
    datatype: str
    elements: int  # in a cell, or in each step of a variable-length one
    variable: bool
    is_array: bool
    ref: str | None
    null: str | None = None
    description: str = ""


def read_votable(stream: IO[bytes], kind: Kind) -> Iterator[Block]:
    """Every table of the document that has the columns of `kind`."""
    document = _Document(kind)
    yield from _parse(stream, document)
    if not document.matched and not kind.fits(document.declared()):
        raise kind.mismatch(document.declared())


def fields_in_votable(content: bytes) -> list[Field]:
    """The columns of a VOTable without data, which is the header of a VOParquet file."""
    document = _Document(Kind("a header", {"none": ("",)}, ("none",)))
    list(_parse(io.BytesIO(content), document))
    return document.declared()


def _parse(stream: IO[bytes], document: "_Document") -> Iterator[Block]:
    parser = expat.ParserCreate("utf-8", namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler = document.start
    parser.EndElementHandler = document.end
    parser.CharacterDataHandler = document.characters
    parser.CommentHandler = document.comment
    parser.EntityDeclHandler = _refuse_entities
    for piece in _pieces(stream, detect_encoding(stream)):
        try:
            parser.Parse(piece, not piece)
        except expat.ExpatError as error:
            raise InputError(f"the XML is damaged or cut short ({error}); get it again") from None
        yield from document.ready
        document.ready.clear()


def _pieces(stream: IO[bytes], encoding: str) -> Iterator[str]:
    """A VOTable's text in pieces, then an empty one. Prose in another code page is harmless."""
    reader = codecs.getreader(encoding)(stream, "replace")
    yield reader.read(1 << 20).lstrip()
    while piece := reader.read(1 << 20):
        yield piece
    yield ""


def _refuse_entities(*declaration: object) -> None:
    raise InputError("the XML declares entities, which no VOTable needs; export it again")


class _Document:
    """A VOTable being parsed, whose rows are collected in `ready`."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.ready: list[Block] = []
        self.matched = 0
        self.fields: list[_Field] = []
        self.params: list[tuple[Field, str]] = []  # with their values
        # What later elements may refer to, by ID:
        self.tables: dict[str | None, list[_Field]] = {}
        self.nulls: dict[str | None, str | None] = {}
        self.origins: dict[str | None, float | None] = {}
        self.by_astropy = False
        self.failure = ""
        self.open: list[str] = []
        self.wanted: list[int] = []  # positions of the columns in use; none outside such a table
        self.rows: list[list[Any]] = []
        self.cells: list[str] = []
        self.base64 = self.bytes = b""
        self.first_row = 1
        self.outer_params = 0  # how many of `params` stand outside the table

    def declared(self) -> list[Field]:
        """The columns of the current table. A lone TIMESYS holds for those that name none."""
        lone = next(iter(self.origins.values())) if len(self.origins) == 1 else None
        return [
            Field(
                field.name,
                field.unit,
                self._origin(field, lone),
                field.null,
                may_be_labels=field.datatype in (*_TEXT, *_INTEGERS) and not field.is_array,
            )
            for field in self.fields
        ]

    def _origin(self, field: _Field, lone: float | None) -> float | None:
        if (referred := self.origins.get(field.ref)) is not None:
            return referred
        return described_origin(field.description) or lone

    def comment(self, text: str) -> None:
        self.by_astropy |= "astropy.io.votable" in text

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        self.open.append(tag)
        if tag == "TD":
            self.cells.append("")
            if attributes and self.wanted and attributes.get("encoding", "none") != "none":
                raise InputError("its cells are encoded one by one; save it as BINARY2")
        elif tag != "TR":
            self._declare(tag, attributes)

    def _declare(self, tag: str, attributes: dict[str, str]) -> None:
        get = attributes.get
        if tag == "TABLE":
            if "ref" in attributes and get("ref") not in self.tables:
                raise InputError(
                    f"a table refers to {get('ref')!r}, which is not above it; copy its fields in"
                )
            self.fields = list(self.tables[get("ref")]) if "ref" in attributes else []
            self.tables[get("ID")], self.outer_params = self.fields, len(self.params)
        elif tag == "FIELD":
            self.fields.append(_field(attributes))
        elif tag == "VALUES":
            self.nulls[get("ID")] = get("null", self.nulls.get(get("ref", "")))
            if self.open[-2] == "FIELD":
                self.fields[-1].null = self.nulls[get("ID")]
        elif tag == "PARAM":
            self.params.append((Field(get("name", ""), get("unit")), get("value", "")))
        elif tag == "TIMESYS":
            origin = get("timeorigin")
            self.origins[get("ID", "")] = float(_ORIGINS.get(origin, origin)) if origin else None
        elif tag == "DATA" and self.kind.fits(declared := self.declared()):
            self.layout = Layout(self.kind, declared)
            self.wanted = self.layout.wanted
            self.matched += 1
        elif self.wanted and tag in ("BINARY", "BINARY2"):
            self.steps = self._steps()
        elif self.wanted and (tag == "FITS" or (tag == "STREAM" and "href" in attributes)):
            raise InputError("its data are FITS or in another file; save it as BINARY2")
        elif self.wanted and tag == "STREAM" and get("encoding", "base64") != "base64":
            raise InputError(f"its stream has the encoding {get('encoding')}; save it as BINARY2")
        elif (
            tag == "INFO"
            and get("name") == "QUERY_STATUS"
            and get("value") in ("OVERFLOW", "ERROR")
        ):
            self.failure = f"its query ended with {get('value')}"

    def characters(self, text: str) -> None:
        if self.open[-1] == "TD":
            self.cells[-1] += text
        elif self.failure:
            self.failure += f" ({text.strip()})" if text.strip() else ""
        elif self.open[-2:] == ["FIELD", "DESCRIPTION"]:
            self.fields[-1].description += text
        elif self.open[-1] == "STREAM" and self.wanted:
            encoded = self.base64 + text.encode().translate(None, b" \t\r\n")
            whole = len(encoded) // 4 * 4
            self.base64 = encoded[whole:]
            self._take_rows(self.bytes + binascii.a2b_base64(encoded[:whole]))

    def end(self, tag: str) -> None:
        tag = self.open.pop()
        if self.failure:
            raise InputError(f"{' '.join(self.failure.split())[:300]}; download it again")
        if tag == "TR":
            if self.wanted and len(self.cells) != len(self.fields):
                row = self.first_row + len(self.rows)
                raise InputError(f"row {row} does not have one cell for each field; get it again")
            if self.wanted:
                self.rows.append([self.cells[position] for position in self.wanted])
            self.cells = []
        elif tag == "STREAM" and (self.bytes or self.base64):
            raise InputError("its binary stream ends within a row; download it again")
        if self.rows and (tag == "DATA" or len(self.rows) >= BLOCK_ROWS):
            self._flush()
        if tag == "TABLE":
            self.wanted, self.first_row = [], 1
            del self.params[self.outer_params :]

    def _steps(self) -> list[tuple[int, int, bool, bool, bool, int]]:
        """The way through a binary row, in which unwanted cells of fixed size are one skip."""
        steps, skip, last = [], 0, len(self.fields) - 1
        for position, field in enumerate(self.fields):
            # Before an array of shape 2x*, astropy counts the pairs and STIL the numbers.
            elements = 1 if field.variable and not self.by_astropy else field.elements
            size = elements * np.dtype(_ELEMENTS[field.datatype]).itemsize
            is_bits, wanted = field.datatype == "bit", position in self.wanted
            if field.variable or is_bits or wanted or position == last:
                null_bit = (last | 7) - position
                steps.append((skip, size, field.variable, is_bits, wanted, null_bit))
                skip = 0
            else:
                skip += size
        return steps

    def _take_rows(self, data: bytes) -> None:
        """Keep the wanted cells of the complete rows, and the remaining bytes."""
        flag_bytes = (len(self.fields) + 7) // 8 if self.open[-2] == "BINARY2" else 0
        start = 0
        while True:
            at, row = start + flag_bytes, []
            nulls = int.from_bytes(data[start:at])
            for skip, size, variable, is_bits, wanted, flag in self.steps:
                at += skip
                if variable:
                    size *= int.from_bytes(data[at : at + 4])
                    at += 4
                if wanted or is_bits:
                    cell = data[at : at + size]
                    if is_bits and size > 1 and (not variable or cell.strip(_LONE_BITS)):
                        cell, size = _unpacked(cell, size), (size + 7) // 8
                    if wanted:
                        row.append(None if nulls and nulls >> flag & 1 else cell)
                at += size
            if at - start > _MAX_ROW_BYTES or at == start:
                raise InputError("its binary stream does not match its fields; download it again")
            if at > len(data):
                break
            self.rows.append(row)
            start = at
        self.bytes = data[start:]
        if len(self.rows) >= BLOCK_ROWS:
            self._flush()

    def _flush(self) -> None:
        decode: Any = _from_text if isinstance(self.rows[0][0], str) else _from_bytes
        cells = dict(zip(self.wanted, zip(*self.rows, strict=True), strict=True))
        places = range(self.first_row, self.first_row + len(self.rows))
        block = self.layout.block(
            lambda at: decode(self.fields[at], cells[at]), places, table=self.matched, decimal="."
        )
        # A file of one source may state its id, position and colour once, as parameters.
        params = self.params[::-1]
        for role, (at, name, unit, _) in self.kind.find([field for field, _ in params]).items():
            if role in ("id", "ra", "dec", "colour", "colour_error"):
                value = Cells([_decimal(params[at][1])] * len(places))
                block.columns.setdefault(role, Column(name, unit, value))
        self.ready.append(block)
        self.rows, self.first_row = [], places.stop


def _field(attributes: dict[str, str]) -> _Field:
    shape = attributes.get("arraysize", "1").split("x")
    variable = shape[-1].endswith("*")
    count = math.prod(map(int, shape[:-1] if variable else shape))
    datatype = attributes.get("datatype", "char")
    is_array = (variable or count > 1) and datatype not in _TEXT
    name = attributes.get("name") or attributes.get("ID", "")
    return _Field(
        name, attributes.get("unit"), datatype, count, variable, is_array, attributes.get("ref")
    )


def _unpacked(packed: bytes, count: int) -> bytes:
    return np.unpackbits(np.frombuffer(packed, np.uint8))[:count].tobytes()


def _decimal(cell: str) -> str:
    """An integer cell in decimal digits, since the standard also allows hexadecimal."""
    return str(int(cell, 16)) if cell.lstrip()[:2] in ("0x", "0X") else cell


def _from_text(field: _Field, cells: tuple[str, ...]) -> Cells:
    values, counts = list(cells), None
    if field.is_array:
        if field.datatype in ("boolean", "bit"):  # these need no spaces between them
            rows = [re.findall(r"(?i)true|false|\S", cell) for cell in cells]
        else:
            rows = [cell.replace(",", " ").split() for cell in cells]
        values, counts = list(chain.from_iterable(rows)), np.array([len(row) for row in rows])
    if field.datatype in _INTEGERS and "x" in "".join(cells).lower():
        values = list(map(_decimal, values))
    return Cells(values, counts)


def _from_bytes(field: _Field, cells: tuple[bytes | None, ...]) -> Cells:
    if field.datatype in _TEXT:
        texts = [(cell or b"").decode(_TEXT[field.datatype], "replace") for cell in cells]
        return Cells([text.partition("\0")[0] for text in texts])
    element = np.dtype(_ELEMENTS[field.datatype])
    counts = absent = None
    if field.is_array:
        counts = np.array([len(cell or b"") for cell in cells]) // element.itemsize
    elif None in cells:
        absent = np.array([cell is None for cell in cells])
        cells = tuple(cell or bytes(element.itemsize) for cell in cells)
    values = np.frombuffer(b"".join(filter(None, cells)), element).astype(element.newbyteorder("="))
    if field.datatype == "boolean":
        values = (values == ord("T")) | (values == ord("t")) | (values == ord("1"))
    elif field.datatype == "bit":
        values = values != 0
    return Cells(values, counts, absent)
