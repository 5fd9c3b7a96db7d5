"""VOTables (TABLEDATA, BINARY and BINARY2), a block of rows at a time.

astropy can only load a VOTable whole, and converts every cell of every column. This reader follows
the XML as a stream and decodes just the columns in use; the tests hold it to astropy's results.
"""

import binascii
import codecs
import math
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any, NamedTuple
from xml.parsers import expat

import numpy as np

from kimapipe.errors import InputError
from kimapipe.read.names import Kind
from kimapipe.read.table import BLOCK_ROWS, Block, Column
from kimapipe.read.text import detect_encoding

_ELEMENTS = {
    **{"boolean": "u1", "bit": "u1", "unsignedByte": "u1", "char": "S1", "unicodeChar": "S2"},
    **{"short": ">i2", "int": ">i4", "long": ">i8", "float": ">f4", "double": ">f8"},
    **{"floatComplex": ">c8", "doubleComplex": ">c16"},
}
_TEXT = {"char": "utf-8", "unicodeChar": "utf-16-be"}
_MAX_ROW_BYTES = 16 << 20
# The standard packs bits eight to a byte. In a variable-length array astropy gives each its own.
_LONE_BITS = b"\x00\x08"


class _Field(NamedTuple):
    name: str
    unit: str | None
    datatype: str
    elements: int  # in a cell, or in each step of a variable-length one
    variable: bool
    is_array: bool
    null: str | None = None


def read_votable(stream: IO[bytes], kind: Kind) -> Iterator[Block]:
    """Every table of the document that has the columns of `kind`."""
    document = _Document(kind)
    encoding = detect_encoding(stream)
    parser = expat.ParserCreate("utf-8", namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler = document.start
    parser.EndElementHandler = document.end
    parser.CharacterDataHandler = document.characters
    parser.EntityDeclHandler = _refuse_entities
    for piece in _pieces(stream, encoding):
        try:
            parser.Parse(piece, not piece)
        except expat.ExpatError as error:
            raise InputError(f"the XML is damaged or cut short ({error}); get it again") from None
        yield from document.ready
        document.ready.clear()
    if not document.matched and not kind.fits(names := [field.name for field in document.fields]):
        raise kind.mismatch(names)


def _pieces(stream: IO[bytes], encoding: str) -> Iterator[str]:
    """The text, then an empty string. Prose in another code page does no harm to the numbers."""
    reader = codecs.getreader(encoding)(stream, "replace")
    yield reader.read(1 << 20).lstrip()
    while piece := reader.read(1 << 20):
        yield piece
    yield ""


def _refuse_entities(*declaration: object) -> None:
    raise InputError("the XML declares entities, which no VOTable needs; export it again")


class _Document:
    """Collects rows from the parser's events into `ready`."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.ready: list[Block] = []
        self.matched = 0
        self.fields: list[_Field] = []
        self.params: dict[str, str] = {}
        self.open: list[str] = []
        self.wanted: list[int] = []  # positions of the columns in use; none outside such a table
        self.rows: list[list[Any]] = []
        self.cells: list[str] = []
        self.base64 = self.bytes = b""
        self.first_row = 1

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        self.open.append(tag)
        if tag == "TD":
            self.cells.append("")
        elif tag == "TABLE":
            self.fields = []
        elif tag == "FIELD":
            self.fields.append(_field(attributes))
        elif tag == "VALUES" and self.open[-2] == "FIELD":
            self.fields[-1] = self.fields[-1]._replace(null=attributes.get("null"))
        elif tag == "PARAM":
            self.params[attributes.get("name", "")] = attributes.get("value", "")
        elif tag == "DATA" and self.kind.fits(names := [field.name for field in self.fields]):
            self.headings = self.kind.resolve(names, [field.unit for field in self.fields])
            self.wanted = sorted({heading.position for heading in self.headings.values()})
            self.matched += 1
        elif self.wanted and (tag == "FITS" or (tag == "STREAM" and "href" in attributes)):
            raise InputError("its data are FITS or in another file; save it as BINARY2")
        elif tag == "INFO" and attributes.get("value") in ("OVERFLOW", "ERROR"):
            raise InputError(f"its query ended with {attributes['value']}; download it again")

    def characters(self, text: str) -> None:
        if self.open[-1] == "TD":
            self.cells[-1] += text
        elif self.open[-1] == "STREAM" and self.wanted:
            encoded = self.base64 + text.encode().translate(None, b" \t\r\n")
            whole = len(encoded) // 4 * 4
            self.base64 = encoded[whole:]
            self._take_rows(self.bytes + binascii.a2b_base64(encoded[:whole]))

    def end(self, tag: str) -> None:
        tag = self.open.pop()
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
            self.wanted, self.params, self.first_row = [], {}, 1

    def _take_rows(self, data: bytes) -> None:
        """Keep the wanted cells of the complete rows, and the remaining bytes."""
        flag_bytes = (len(self.fields) + 7) // 8 if self.open[-2] == "BINARY2" else 0
        plan = [
            (
                field.elements * np.dtype(_ELEMENTS[field.datatype]).itemsize,
                field.variable,
                field.datatype == "bit",
                position in self.wanted,
                8 * flag_bytes - 1 - position,
            )
            for position, field in enumerate(self.fields)
        ]
        start = 0
        while True:
            at, row = start + flag_bytes, []
            nulls = int.from_bytes(data[start:at])
            for size, variable, is_bits, wanted, flag in plan:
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
        decode = _from_text if isinstance(self.rows[0][0], str) else _from_bytes
        cells = dict(zip(self.wanted, zip(*self.rows, strict=True), strict=True))
        columns = {
            role: Column(name, unit, *decode(self.fields[position], cells[position]))
            for role, (position, name, unit) in self.headings.items()
        }
        # A file of one source may state its id and position once, as parameters.
        values, count = list(self.params.values()), len(self.rows)
        for role, (position, name, _) in self.kind.find(list(self.params)).items():
            if role in ("id", "ra", "dec"):
                columns.setdefault(role, Column(name, None, [values[position]] * count))
        places = range(self.first_row, self.first_row + count)
        self.ready.append(Block(columns, places, table=self.matched, decimal="."))
        self.rows, self.first_row = [], places.stop


def _field(attributes: dict[str, str]) -> _Field:
    shape = attributes.get("arraysize", "1").split("x")
    variable = shape[-1].endswith("*")
    count = math.prod(map(int, shape[:-1] if variable else shape))
    datatype = attributes.get("datatype", "char")
    is_array = (variable or count > 1) and datatype not in _TEXT
    name = attributes.get("name") or attributes.get("ID", "")
    return _Field(name, attributes.get("unit"), datatype, count, variable, is_array)


def _unpacked(packed: bytes, count: int) -> bytes:
    return np.unpackbits(np.frombuffer(packed, np.uint8))[:count].tobytes()


def _from_text(field: _Field, cells: tuple[str, ...]) -> tuple[Any, Any]:
    if not field.is_array:
        return ["" if cell == field.null else cell for cell in cells], None
    is_flag = field.datatype in ("boolean", "bit")  # these need no spaces between them
    element = re.compile(r"(?i)true|false|\S" if is_flag else r"[^\s,]+")
    rows = [element.findall(cell) for cell in cells]
    values = ["" if value == field.null else value for value in chain.from_iterable(rows)]
    return values, np.array([len(row) for row in rows])


def _from_bytes(field: _Field, cells: tuple[bytes | None, ...]) -> tuple[Any, Any]:
    if field.datatype in _TEXT:
        texts = [(cell or b"").decode(_TEXT[field.datatype], "replace") for cell in cells]
        return [text.partition("\0")[0] for text in texts], None
    element = np.dtype(_ELEMENTS[field.datatype])
    counts = np.array([len(cell or b"") for cell in cells]) // element.itemsize
    values = np.frombuffer(b"".join(filter(None, cells)), element).astype(element.newbyteorder("="))
    if field.datatype == "boolean":
        values = np.isin(values, list(b"Tt1"))
    elif field.datatype == "bit":
        values = values != 0
    absent = np.zeros(len(values), bool)
    if field.null is not None and values.dtype.kind in "iuf":
        absent = values == (float if values.dtype.kind == "f" else int)(field.null)
    if field.is_array:
        return np.where(absent, np.nan, values), counts
    if counts.all() and not absent.any():
        return values, None
    # As text, integers with gaps keep all their digits.
    column = np.full(len(cells), "", object)
    column[counts > 0] = np.where(absent, "", [str(value) for value in values.tolist()])
    return column.tolist(), None
