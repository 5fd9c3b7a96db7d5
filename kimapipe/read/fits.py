"""FITS tables, a block of rows at a time.

astropy parses the headers. The rows are taken from the bytes they describe, because astropy
converts a variable-length column whole and row by row.
"""

import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from kimapipe.data import Ints
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.names import Field, Kind, Layout, key
from kimapipe.read.table import BLOCK_ROWS, Block, Cells, Column
from kimapipe.read.times import MJD_ORIGIN, described_origin

_ELEMENTS = {
    "L": "i1",
    "X": "u1",
    "B": "u1",
    "I": ">i2",
    "J": ">i4",
    "K": ">i8",
    "E": ">f4",
    "D": ">f8",
}
_LABELS = re.compile(r"\d*A\d*|1?[BIJK]|I\d+")  # the formats of one text or integer
_CUT_SHORT = "the FITS file is cut short; download or copy it again"


def read_fits(stream: IO[bytes], kind: Kind) -> Iterator[Block]:
    """Every table of the file that has the columns of `kind`."""
    size = stream.seek(0, 2)
    stream.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # about style, or checked below
        hdus = fits.open(stream, memmap=False, lazy_load_hdus=False)
        tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        labels = [hdu.columns.names for hdu in tables]
    last = hdus[-1].fileinfo()
    if size < last["datLoc"] + hdus[-1].size or size > last["datLoc"] + last["datSpan"]:
        raise InputError(_CUT_SHORT)
    if not any(map(kind.fits, labels)):
        raise kind.mismatch(labels[0] if labels else [])
    for number, hdu in enumerate(tables):
        if kind.fits(labels[number]):
            yield from _blocks(stream, hdu, kind, number)


def _blocks(stream: IO[bytes], hdu: fits.BinTableHDU, kind: Kind, table: int) -> Iterator[Block]:
    header, columns = hdu.header, hdu.columns
    fields = [
        Field(c.name, c.unit, may_be_labels=bool(_LABELS.fullmatch(c.format))) for c in columns
    ]
    if time := kind.find(fields).get("time"):
        fields[time.position] = _time_field(header, time.position + 1, fields[time.position])
    layout = Layout(kind, fields)
    # A table of one source may state its id once, in the header.
    ids = set() if "id" in layout.headings else {key(name) for name in kind.names["id"]}
    stated = next((keyword for keyword in header if key(keyword) in ids), None) if ids else None
    record, length = columns.dtype.newbyteorder(">"), header["NAXIS2"]
    origin = hdu.fileinfo()["datLoc"]
    heap = origin + header.get("THEAP", header["NAXIS1"] * length)
    for start in range(0, length, BLOCK_ROWS):
        count = min(BLOCK_ROWS, length - start)
        rows = _read(stream, origin + start * header["NAXIS1"], count * header["NAXIS1"])
        if isinstance(hdu, fits.TableHDU):
            cells = partial(_ascii_cells, rows.reshape(count, -1), columns)
        else:
            cells = partial(_cells, stream, heap, rows.view(record), columns)
        block = layout.block(cells, range(start + 1, start + count + 1), table=table, decimal=".")
        if stated:
            block.columns["id"] = Column(stated, None, Cells([str(header[stated])] * count))
        yield block


def _time_field(header: fits.Header, number: int, field: Field) -> Field:
    """A column of times, with the unit and origin that the FITS keywords give."""
    for keyword, neutral in (("TCRVL", 0), ("TCRPX", 0), ("TCDLT", 1)):
        if header.get(f"{keyword}{number}", neutral) != neutral:
            raise InputError(f"its times are scaled by {keyword}{number}; store Julian dates")
    origin = None
    if "DATEREF" in header:
        from astropy.time import Time

        origin = float(Time(header["DATEREF"], scale="tt").jd)
    for keyword, zero in (("BJDREF", 0), ("JDREF", 0), ("MJDREF", MJD_ORIGIN)):  # the last wins
        if f"{keyword}I" in header:
            origin = zero + header[f"{keyword}I"] + header.get(f"{keyword}F", 0)
        elif keyword in header:
            origin = zero + header[keyword]
    unit = header.get(f"TCUNI{number}") or field.unit
    if origin is None:
        about = header.get(f"TCOMM{number}") or header.comments[f"TTYPE{number}"]
        origin = described_origin(str(about))
    else:
        unit = unit or header.get("TIMEUNIT")
    if offset := header.get("TIMEOFFS") or header.get("TIMEZERO"):
        if origin is None:
            raise InputError("it has TIMEOFFS or TIMEZERO but no MJDREF; store Julian dates")
        origin += offset * (
            units.factor("TIMEOFFS", header.get("TIMEUNIT", "s"), units.IN_DAYS) or 1
        )
    return field._replace(unit=unit, origin=origin)


def _read(stream: IO[bytes], offset: int, size: int) -> np.ndarray:
    if offset + size > stream.seek(0, 2):
        raise InputError(_CUT_SHORT)
    stream.seek(offset)
    return np.frombuffer(stream.read(size), np.uint8)


def _ascii_cells(rows: np.ndarray, columns: fits.ColDefs, position: int) -> Cells:
    column = columns[position]
    part = rows[:, column.start - 1 : column.start - 1 + column.format.width]
    texts = [row.tobytes().decode(errors="surrogateescape").strip() for row in part]
    if column.format.format != "A":
        texts = [text.replace("D", "E") for text in texts]
        implied_point = column.format.precision and any(
            text.strip("+-").isdecimal() for text in texts
        )
        if column.bzero or column.bscale not in (None, 1) or implied_point:
            raise InputError(f"column {column.name} is scaled text; save it as a binary table")
    return Cells(texts).without(str(column.null).strip() if column.null else None)


def _cells(
    stream: IO[bytes], heap: int, rows: np.ndarray, columns: fits.ColDefs, position: int
) -> Cells:
    column = columns[position]
    values, counts = rows[column.name], None
    code = column.format.p_format or column.format.format
    if values.dtype.kind == "S":
        return Cells([cell.decode(errors="surrogateescape") for cell in values.ravel().tolist()])
    if code not in _ELEMENTS or column.format.p_format == "X":
        raise InputError(f"column {column.name} has the format {column.format}; store numbers")
    if code == "X":
        bits = np.unpackbits(values.reshape(len(rows), -1), axis=1)[:, : column.format.repeat]
        values = bits if column.format.repeat > 1 else bits[:, 0]
    elif code == "D" and column.coord_type and values.ndim > 1 and values.shape[-1] == 2:
        values = values.sum(axis=-1)  # a time, as its whole and its fractional part
    if column.format.p_format:
        counts = values[:, 0].astype(np.int64)
        values = _from_heap(stream, heap + values[:, 1].astype(np.int64), counts, _ELEMENTS[code])
    elif values.size > len(rows):
        counts = np.full(len(rows), values[0].size)
    values = values.ravel()
    if code == "L":
        return Cells((values == ord("T")) | (values == 1), counts)
    absent = values == column.null if isinstance(column.null, int) else None
    if code == "K" and column.bzero == 1 << 63:  # how FITS stores unsigned integers
        values = values.astype(np.int64).view(np.uint64) ^ np.uint64(1 << 63)
    elif column.bzero or column.bscale not in (None, 1):
        values = values * float(column.bscale or 1) + float(column.bzero or 0)
    return Cells(values.astype(values.dtype.newbyteorder("=")), counts, absent)


def _from_heap(stream: IO[bytes], offsets: Ints, counts: Ints, element: str) -> np.ndarray:
    sizes = counts * np.dtype(element).itemsize
    filled = sizes > 0
    if not filled.any():
        return np.zeros(0, element)
    offsets, sizes = offsets[filled], sizes[filled]
    first = int(offsets.min())
    span = _read(stream, first, int((offsets + sizes).max()) - first).data
    pieces = zip((offsets - first).tolist(), sizes.tolist(), strict=True)
    return np.frombuffer(b"".join([span[at : at + size] for at, size in pieces]), element)
