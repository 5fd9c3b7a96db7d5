"""Open whatever was given: unpack it within limits, and tell its format from its content."""

import gzip
import io
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from kimapipe.errors import InputError
from kimapipe.read.delimited import read_delimited, refuse_truncated
from kimapipe.read.files import is_hidden, may_be_data, stem
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block, NoRows, OtherTable
from kimapipe.read.text import detect_encoding, read_lines

IN_MEMORY_BYTES = 16 << 20  # scratch data beyond this goes to a temporary file
MAX_NESTING = 3

_HEAD_BYTES = 1 << 16  # searched for the marks of a format
_IPAC = re.compile(r"(?:(?:[\\#].*| *)\n)*+(?:\|.*\n){1,4}+\s*+[^|\s][^|\n]*(?:\n|$)")
_DESCRIPTION = re.compile(
    r"(?im)^Byte-by-byte Description of file: *(.*)\n(?:(?:.*\n)*?-{6,} *\n){3}"
)
_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_WORKBOOK = "it is an .xls or .ods workbook; save it as .xlsx or CSV, with ids formatted as text"


class OpenFile(NamedTuple):
    """A plain file, or one unpacked from an archive, or why it could not be opened."""

    source: str
    stem: str
    content: IO[bytes] | InputError


@contextmanager
def _reading() -> Iterator[None]:
    """Turn the many errors that libraries raise on damaged files into InputError."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError):
            raise InputError(f"{error.strerror}; check the path and its permissions") from error
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"it is damaged or cut short ({cause}); get it again") from error


def unpack(path: Path, settings: IngestSettings) -> Iterator[OpenFile]:
    """The file itself, or the files packed in it. Each is open until the next is taken."""
    try:
        with _reading():
            size = path.stat().st_size
            if not (path.is_file() or path.is_dir()):
                raise InputError("it is a pipe or a device; save it as a file first")
            stream = path.open("rb")
    except InputError as error:
        yield OpenFile(str(path), stem(path.name), error)
        return
    with stream:
        yield from _Unpacker(size, settings).unpack(stream, str(path), path.name, 0)


class _Unpacker:
    """The unpacking of one input file, whose contents share one allowance of bytes."""

    def __init__(self, size: int, settings: IngestSettings) -> None:
        self.settings = settings
        self.size = size
        self.unpacked = 0

    def unpack(self, stream: IO[bytes], source: str, name: str, depth: int) -> Iterator[OpenFile]:
        try:
            self._check(self.unpacked)
            magic = stream.read(4)
            stream.seek(0)
            if not magic.startswith((_GZIP, *_ZIP)):
                yield OpenFile(source, stem(name), stream)
            elif depth == MAX_NESTING:
                raise InputError(f"it is packed more than {MAX_NESTING} deep; unpack it first")
            elif magic.startswith(_GZIP):
                with self._copy(gzip.GzipFile(fileobj=stream, mode="rb")) as plain:
                    yield from self.unpack(plain, source, name, depth + 1)
            else:
                yield from self._unzip(stream, source, name, depth)
        except InputError as error:
            yield OpenFile(source, stem(name), error)

    def _unzip(self, stream: IO[bytes], source: str, name: str, depth: int) -> Iterator[OpenFile]:
        with _reading():
            archive = zipfile.ZipFile(stream)
        if "mimetype" in archive.namelist():
            raise InputError(_WORKBOOK)
        if "[Content_Types].xml" in archive.namelist():
            self._check(self.unpacked + sum(entry.file_size for entry in archive.infolist()))
            stream.seek(0)
            yield OpenFile(source, stem(name), stream)
            return
        if len(archive.infolist()) > self.settings.max_zip_members:
            raise InputError("it holds more files than ingest.max_zip_members; split the zip")
        entries = [entry for entry in archive.infolist() if _is_data(entry)]
        if not entries:
            raise NoRows("the zip holds no data files; leave it out")
        self._check(self.unpacked + sum(entry.file_size for entry in entries))
        for entry in sorted(entries, key=lambda entry: entry.filename):
            inner = f"{source}/{entry.filename}"
            try:
                with _reading():
                    packed = archive.open(entry)
                with packed, self._copy(packed) as plain:
                    yield from self.unpack(plain, inner, entry.filename, depth + 1)
            except InputError as error:
                yield OpenFile(inner, stem(entry.filename), error)

    @contextmanager
    def _copy(self, packed: IO[bytes] | gzip.GzipFile) -> Iterator[IO[bytes]]:
        """Unpack to scratch space, as most formats need to seek. A full disk is not bad input."""
        with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as plain:
            while True:
                with _reading():
                    block = packed.read(1 << 20)
                if not block:
                    break
                self.unpacked += len(block)
                self._check(self.unpacked)
                plain.write(block)
            plain.seek(0)
            yield plain

    def _check(self, unpacked: int) -> None:
        if max(self.size, unpacked) > self.settings.max_file_gb * 1e9:
            limit = f"ingest.max_file_gb ({self.settings.max_file_gb:g} GB)"
            raise InputError(f"its content exceeds {limit}; split it, or raise the limit")
        if unpacked > max(IN_MEMORY_BYTES, self.size * self.settings.max_compression_ratio):
            raise InputError(
                f"it unpacks to over {self.settings.max_compression_ratio:g} times its size, "
                "unlike any real table; unpack it first, or raise ingest.max_compression_ratio"
            )


def _is_data(entry: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(entry.filename.replace("\\", "/"))
    hidden = any(is_hidden(part) for part in path.parts if part != "..")
    return not entry.is_dir() and not hidden and may_be_data(path.name)


def read_blocks(file: OpenFile, kind: Kind, settings: IngestSettings) -> Iterator[Block]:
    """The rows of a table in any format. Raises `InputError` alone, without the file's name."""
    if isinstance(file.content, InputError):
        raise file.content
    rows = 0
    with _reading():
        for block in _reader(file.content, kind, settings):
            rows += len(block)
            yield block
    if not rows:
        raise NoRows("the table has a header but no data rows; export it again, or leave it out")


def _reader(stream: IO[bytes], kind: Kind, settings: IngestSettings) -> Iterator[Block]:
    # Each format's library is imported only when met, as that takes longer than most files do.
    head = stream.read(512)
    stream.seek(0)
    if head.startswith(b"PAR1"):
        from kimapipe.read.parquet import read_parquet

        return read_parquet(stream, kind)
    if head.startswith(b"SIMPLE  ="):
        from kimapipe.read.fits import read_fits

        return read_fits(stream, kind)
    if head.startswith(_ZIP):  # any other zip has been unpacked
        from kimapipe.read.workbook import read_workbook

        _require_small(stream, settings)
        return read_workbook(stream, kind, settings)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(_WORKBOOK)
    if head[257:262] == b"ustar":
        raise InputError("it is a tar archive; unpack it first")
    encoding = detect_encoding(stream)
    if head.decode(encoding, "ignore").lstrip().startswith("<"):
        from kimapipe.read.votable import read_votable

        return read_votable(stream, kind)
    if form := _fixed_width_form(stream, encoding):
        from kimapipe.read import standard

        _require_small(stream, settings)
        lines = [line.rstrip() for line in read_lines(stream, settings.encoding)]
        for line in lines:
            refuse_truncated(line)
        readers = {
            "cds": standard.read_cds,
            "ipac": standard.read_ipac,
            "vizier": standard.read_vizier,
        }
        return readers[form](lines, kind)
    return read_delimited(stream, kind, settings)


def _fixed_width_form(stream: IO[bytes], encoding: str) -> str | None:
    head = stream.read(_HEAD_BYTES).decode(encoding, "replace")
    stream.seek(0)
    head = "\n" + head.replace("\r\n", "\n").replace("\r", "\n")
    if "\nbyte-by-byte description" in head.lower():
        return "cds"
    if "\n#---Details of Columns" in head and "\n--" in head:
        return "vizier"
    # Rows of a table between bars, such as Markdown's, start with a bar too.
    return "ipac" if _IPAC.match(head) else None


def _require_small(stream: IO[bytes], settings: IngestSettings) -> None:
    if stream.seek(0, 2) > settings.max_sheet_mb * 1e6:
        raise InputError("it exceeds ingest.max_sheet_mb; split it, or raise the limit")
    stream.seek(0)


def readme_of(path: Path) -> Path:
    """Where the CDS describes the columns of a table that has no header."""
    return path.with_name("ReadMe")


def _description(path: Path) -> bytes:
    """The byte-by-byte description that a ReadMe beside the file gives of it, if any."""
    if not readme_of(path).is_file():
        return b""
    text = readme_of(path).read_bytes().decode("ascii", "ignore").replace("\r\n", "\n")
    for section in _DESCRIPTION.finditer(text):
        if any(fnmatch(path.name.removesuffix(".gz"), n) for n in re.split("[, ]+", section[1])):
            return section[0].encode()
    return b""


def _described(file: OpenFile, path: Path, kind: Kind, settings: IngestSettings) -> Iterator[Block]:
    """A file's blocks, read by the ReadMe beside `path` if that has the columns sought."""
    with _reading():
        description = _description(path)
    if description and not isinstance(file.content, InputError):
        whole = io.BytesIO(description + file.content.read())
        file.content.seek(0)
        with suppress(OtherTable):
            yield from read_blocks(file._replace(content=whole), kind, settings)
            return
    yield from read_blocks(file, kind, settings)


@contextmanager
def small_table(path: Path, kind: Kind, settings: IngestSettings) -> Iterator[Iterator[Block]]:
    """The blocks of a file that is kept in memory. Errors raised within get the file's name."""

    def blocks() -> Iterator[Block]:
        tables: dict[tuple[int, int], int] = {}  # by file and table within it
        without_ids = False
        for number, file in enumerate(unpack(path, settings)):
            if not isinstance(file.content, InputError):
                _require_small(file.content, settings)
            try:
                for block in _described(file, path, kind, settings):
                    without_ids |= "id" not in block.columns
                    if number and without_ids:
                        raise InputError("the zip holds several tables; unpack it and give one")
                    block.table = tables.setdefault((number, block.table), len(tables))
                    yield block
            except NoRows as error:  # the archive's zip may have such a file for a source
                empty = error
        if not tables:
            raise empty

    try:
        yield blocks()
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
