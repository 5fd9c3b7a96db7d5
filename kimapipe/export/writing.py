"""Write a catalogue in the format of its file's suffix."""

from collections.abc import Callable
from pathlib import Path

from astropy.io import fits, votable
from astropy.io.votable.tree import Info
from astropy.table import Table

from kimapipe.errors import InputError
from kimapipe.export.catalogue import Selection, catalogue
from kimapipe.export.latex import write_latex
from kimapipe.read.table import as_text_cell
from kimapipe.survey import store
from kimapipe.survey.load import Survey
from kimapipe.survey.tables import read_rows

# FITS allows a keyword only eight letters.
_KEYWORDS = {"kimapipe_version": "VERSION", "priors": "PRIORS", "selection": "SELECT"}


def _with_texts(table: Table, change: Callable[[str], str]) -> Table:
    """A copy of a `table`, with a `change` made to every cell of text."""
    table = table.copy()
    for column in [each for each in table.itercols() if each.dtype.kind == "U"]:
        cells = [change(str(cell)) for cell in column]
        table[column.name] = type(column)(cells, dtype=str, description=column.description)
    return table


def _write_csv(table: Table, path: Path) -> None:
    """Write a `table` to `path`. CSV has no header, so the version and priors are columns."""
    table = table.copy()
    for name in ("kimapipe_version", "priors"):
        table[name] = [table.meta[name]] * len(table)
    with path.open("w", encoding="utf-8", newline="") as file:
        _with_texts(table, as_text_cell).write(file, format="ascii.csv", fast_writer=False)


def _write_ecsv(table: Table, path: Path) -> None:
    """Write a `table` to `path`."""
    with path.open("w", encoding="utf-8", newline="") as file:
        table.write(file, format="ascii.ecsv")


def _in_ascii(text: str) -> str:
    """A `text` in which all that is not printable ASCII is escaped as in Python."""
    return text.encode("unicode_escape").decode()


def _write_fits(table: Table, path: Path) -> None:
    """Write a `table` to `path`. FITS holds only ASCII, and has no unit of Jupiter masses."""
    bare = _with_texts(table, _in_ascii)
    bare.meta = {_KEYWORDS[key]: _in_ascii(value) for key, value in table.meta.items()}
    for column in bare.itercols():
        column.unit = None
    hdu = fits.table_to_hdu(bare)
    for number, column in enumerate(table.itercols(), 1):
        if column.unit:
            hdu.columns[column.name].unit = column.unit.to_string().replace(" ", "")
        hdu.header[f"TCOMM{number}"] = column.description
    hdu.writeto(path)


def _write_votable(table: Table, path: Path) -> None:
    """Write a `table` to `path`."""
    document = votable.from_table(table)
    document.resources[0].infos.extend(Info(name=k, value=v) for k, v in table.meta.items())
    document.to_xml(str(path))


_WRITERS = {
    ".csv": _write_csv,
    ".ecsv": _write_ecsv,
    **dict.fromkeys((".fits", ".fit"), _write_fits),
    **dict.fromkeys((".vot", ".votable", ".xml"), _write_votable),
    ".tex": write_latex,
}


def export(results: Path, path: Path, select: Selection, overwrite: bool) -> int:
    """Write the orbits to `select` in a `results` folder to `path`, and return how many they are.

    A file that is already there is an error, unless one may `overwrite` it.
    """
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path} has no known format; end its name in {', '.join(_WRITERS)}")
    if path.is_dir() or (path.exists() and not overwrite):
        remedy = "choose another name" + ", or add --overwrite" * path.is_file()
        raise InputError(f"{path} exists already; {remedy}")
    if file := next((each for each in path.parents if each.is_file()), None):
        raise InputError(f"{path} cannot be written, since {file} is a file; choose another folder")
    survey = Survey.open(results)
    if not (results / store.TABLE.format(table="detections")).exists():
        raise InputError(f"the last run in {results} has not finished; run it again")
    table = catalogue(survey, select)
    with store.atomically(path) as partial:
        write(table, partial)
    return len(table)


def has_known_planets(results: Path) -> bool:
    """Whether a `results` folder lists known planets, which are no part of the catalogue."""
    is_there = (results / store.TABLE.format(table="known_planets")).exists()
    return is_there and any(read_rows(results, "known_planets", ["pl_name"]))
