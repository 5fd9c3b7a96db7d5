"""The one place that decodes text.

Bytes that are not UTF-8 are carried along as surrogates, so that they matter only where the text
is used: a code page in a comment or an ignored column never stops a file from being read.
"""

import codecs
import io
import logging
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from kimapipe.errors import InputError

MAX_LINE_CHARACTERS = 1 << 20
MAX_TEXT_BYTES = 64 << 20

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNDECODED = re.compile("[\udc80-\udcff]+")
# One or two of cp1252's accented letters beside a plain one, as in Western European words.
_ACCENTS = re.compile("(?<=[A-Za-z])[\udcc0-\udcff]{1,2}|[\udcc0-\udcff]{1,2}(?=[A-Za-z])")
_COMMENT = re.compile(r"(?:^|\s)#")


def detect_encoding(stream: IO[bytes], encoding: str | None = None) -> str:
    """The encoding that the bytes themselves show, else `encoding`, else UTF-8."""
    head = stream.read(1 << 16)
    stream.seek(0)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 20 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd > len(head) / 50 + 8:
        raise InputError("it is binary, in no known format; save it as CSV, Parquet or FITS")
    as_utf8 = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    surely_utf8 = not head.isascii() and not _UNDECODED.search(as_utf8)
    return "utf-8" if surely_utf8 or encoding is None else encoding


def read_lines(stream: IO[bytes], encoding: str | None = None) -> Iterator[str]:
    """Lines with any line end. Pass whatever is kept as text through `legible`."""
    encoding = detect_encoding(stream, encoding)
    text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    try:
        while line := text.readline(MAX_LINE_CHARACTERS):
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(f"a line exceeds {len(line)} characters; write one row a line")
            yield line.replace("\0", "").replace("\x1a", "").lstrip("\ufeff")
    except UnicodeError:
        raise InputError(f"it is not valid {encoding}; save it again as UTF-8") from None
    finally:
        if not stream.closed:
            text.detach()  # the stream stays its owner's to close


def legible(text: str) -> str:
    """Text with composed accents. Western accents are read as cp1252, with a warning."""
    if text.isascii():
        return text
    if _UNDECODED.search(text):
        raw = text.encode(errors="surrogateescape")
        remedy = "save the file as UTF-8, or name its code page in ingest.encoding"
        if _UNDECODED.search(_ACCENTS.sub("", text)):
            raise InputError(f"the encoding of {raw.strip()[:60]!r} is not UTF-8; {remedy}")
        text = _UNDECODED.sub(
            lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), text
        )
        logging.getLogger(__name__).warning("Read %r as cp1252; if wrong, %s.", text, remedy)
    return unicodedata.normalize("NFC", text)


def printable(text: str) -> str:
    """A file's name or an undecoded cell as valid Unicode, which a table's cell must be."""
    return text.encode(errors="backslashreplace").decode()


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """A small text file, with `\\n` line ends. What follows a `#` may be in any code page."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_TEXT_BYTES + 1)
        if len(content) > MAX_TEXT_BYTES:
            raise InputError(f"it exceeds {MAX_TEXT_BYTES >> 20} MB; is it the right file?")
        lines = read_lines(io.BytesIO(content), encoding)
        return "".join(_legible_line(line, number) for number, line in enumerate(lines, 1))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _legible_line(line: str, number: int) -> str:
    if not _UNDECODED.search(line):
        return line  # accents stay as typed: they may be part of a path
    comment = _COMMENT.search(line)
    end = comment.start() if comment else len(line)
    try:
        return legible(line[:end]) + _UNDECODED.sub("\ufffd", line[end:])
    except InputError as error:
        raise InputError(f"line {number}: {error}") from None
