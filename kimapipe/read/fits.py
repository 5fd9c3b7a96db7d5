"""FITS binary tables, a block of rows at a time.

astropy parses the headers. The rows are taken from the bytes they describe, because astropy
converts a variable-length column whole and row by row.
"""

import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from kimapipe.data import Ints
from kimapipe.errors import InputError
from kimapipe.read.names import Kind
from kimapipe.read.table import BLOCK_ROWS, Block, Column

_ELEMENTS = {"L": "i1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_CUT_SHORT = "the FITS file is cut short; download or copy it again"


def read_fits(stream: IO[bytes], kind: Kind) -> Iterator[Block]:
    """Every binary table of the file that has the columns of `kind`."""
    size = stream.seek(0, 2)
    stream.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # about style, or checked below
        hdus = fits.open(stream, memmap=False, lazy_load_hdus=False)
        tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)]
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
    headings = kind.resolve(columns.names, [column.unit for column in columns])
    keywords = list(header)
    source = kind.find(keywords).get("id")
    record, length = columns.dtype.newbyteorder(">"), header["NAXIS2"]
    origin = hdu.fileinfo()["datLoc"]
    heap = origin + header.get("THEAP", header["NAXIS1"] * length)
    for start in range(0, length, BLOCK_ROWS):
        count = min(BLOCK_ROWS, length - start)
        rows = _read(stream, origin + start * record.itemsize, count * record.itemsize).view(record)
        found = {
            role: Column(name, unit, *_cells(stream, heap, rows, columns[position]))
            for role, (position, name, unit) in headings.items()
        }
        if source and "id" not in found:
            found["id"] = Column(source.name, None, [str(header[source.position])] * count)
        yield Block(found, range(start + 1, start + count + 1), table=table)


def _read(stream: IO[bytes], offset: int, size: int) -> np.ndarray:
    if offset + size > stream.seek(0, 2):
        raise InputError(_CUT_SHORT)
    stream.seek(offset)
    return np.frombuffer(stream.read(size), np.uint8)


def _cells(
    stream: IO[bytes], heap: int, rows: np.ndarray, column: fits.Column
) -> tuple[np.ndarray | list[str], Ints | None]:
    values, counts = rows[column.name], None
    code = column.format.p_format or column.format.format
    if values.dtype.kind == "S":
        return [cell.decode(errors="surrogateescape") for cell in values.tolist()], None
    if code not in _ELEMENTS:
        raise InputError(f"column {column.name} has the format {column.format}; store numbers")
    if column.format.p_format:
        counts = values[:, 0].astype(np.int64)
        values = _from_heap(stream, heap + values[:, 1].astype(np.int64), counts, _ELEMENTS[code])
    elif values.ndim > 1:
        counts, values = np.full(len(rows), values[0].size), values.ravel()
    if code == "L":
        return np.isin(values, (ord("T"), 1)), counts
    absent = values == column.null if isinstance(column.null, int) else False
    if code == "K" and column.bzero == 1 << 63:  # how FITS stores unsigned integers
        values = values.astype(np.int64).view(np.uint64) ^ np.uint64(1 << 63)
    elif column.bzero or column.bscale not in (None, 1):
        values = values * float(column.bscale or 1) + float(column.bzero or 0)
    if np.any(absent):
        return np.where(absent, "", values.astype(str)).tolist(), counts
    return values.astype(values.dtype.newbyteorder("=")), counts


def _from_heap(stream: IO[bytes], offsets: Ints, counts: Ints, element: str) -> np.ndarray:
    sizes = counts * np.dtype(element).itemsize
    filled = sizes > 0
    if not filled.any():
        return np.zeros(0, element)
    offsets, sizes = offsets[filled], sizes[filled]
    first = int(offsets.min())
    span = _read(stream, first, int((offsets + sizes).max()) - first).data
    pieces = zip((offsets - first).tolist(), sizes.tolist(), strict=True)
    return np.frombuffer(b"".join(span[at : at + size] for at, size in pieces), element)
