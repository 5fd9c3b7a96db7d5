"""A catalogue as tables for a paper, with each value rounded to its errors."""

import math
import unicodedata
from pathlib import Path

import numpy as np
from astropy.table import Row, Table

from kimapipe.verdict.detections import NOT_VETTED, Interval, standing

_MISSING = "--"
# The heading and the unit of each column.
_HEADINGS = {
    "name": ("Star", ""),
    "ra": ("RA", "deg"),
    "dec": ("Dec", "deg"),
    "parallax": (r"$\varpi$", "mas"),
    "period": ("$P$", "d"),
    "mass_mjup": ("$m$", r"$M_\mathrm{Jup}$"),
    "minimum_mass_mjup": (r"$m \sin i$", r"$M_\mathrm{Jup}$"),
    "p_planet": (r"$p_\mathrm{planet}$", ""),
    "notes": ("Notes", ""),
    "eccentricity": ("$e$", ""),
    "time_periastron": ("$T_p$", "JD"),
    "inclination_deg": ("$i$", "deg"),
    "omega_deg": (r"$\omega$", "deg"),
    "node_deg": (r"$\Omega$", "deg"),
    "semi_major_axis_au": ("$a$", "au"),
    "semi_amplitude": ("$K$", r"m\,s$^{-1}$"),
}
# They would not fit across one page, so they make two tables.
_TABLES = {
    "Companions": list(_HEADINGS)[:9],
    "Orbits": ["name", "period", *list(_HEADINGS)[9:]],
}
_PREDICTED = " Where no velocities were fitted, K is predicted for a dark companion."
_DECIMALS = {"ra": 5, "dec": 5, "p_planet": 3}  # of the numbers that have no errors
_ALIGNMENT = {"name": "l", "notes": "p{2.8cm}"}
_PREAMBLE = r"\centering\scriptsize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.4}"
_ESCAPES = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}
# Unicode's names of the small Greek letters that LaTeX calls otherwise.
_GREEK = {"lamda": r"\lambda", "omicron": "o", "final sigma": r"\varsigma"}


def as_text(text: str) -> str:
    """Any `text` as LaTeX that prints it, with no package. Other scripts become code points."""
    return "".join(map(_character, " ".join(unicodedata.normalize("NFKC", text).split())))


def _character(char: str) -> str:
    """One `char` as LaTeX."""
    if char in _ESCAPES or (char.isascii() and char.isprintable()):
        return _ESCAPES.get(char, char)
    parts = unicodedata.normalize("NFD", char)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    if "\N{GREEK SMALL LETTER ALPHA}" <= char <= "\N{GREEK SMALL LETTER OMEGA}":
        name = unicodedata.name(char).removeprefix("GREEK SMALL LETTER ").lower()
        return "$" + _GREEK.get(name, "\\" + name) + "$"
    return f"(U+{ord(char):04X})"


def with_errors(q16: float, q50: float, q84: float) -> str:
    """A median `q50` with its distances to `q84` and `q16`, to two digits of the smaller."""
    errors = [error for error in (q84 - q50, q50 - q16) if error > 0]
    if not errors:
        return f"${np.format_float_positional(q50, 10, fractional=False, trim='-')}$"
    digits = 1 - math.floor(math.log10(float(f"{min(errors):.1e}")))
    median, above, below = (
        f"{round(x, digits):.{max(digits, 0)}f}" for x in (q50, q84 - q50, q50 - q16)
    )
    return rf"${median} \pm {above}$" if above == below else f"${median}^{{+{above}}}_{{-{below}}}$"


def _cell(row: Row, name: str) -> str:
    """The cell of the column called `name`, for a catalogue's `row`."""
    if name == "name":
        return as_text(row["name"] or row["target_id"])
    if name == "notes":
        notes = [word for each in ("flags", "p_caveats") for word in row[each].split(",") if word]
        if row["star_mass"] is not np.ma.masked and not row["star_mass_err"]:
            notes.append("stellar mass taken as exact")
        doubts = [] if row["secure"] else (row["doubts"] or NOT_VETTED).split(",")
        return as_text("; ".join([standing(doubts), *notes]))
    values = [row[name]] if name in _DECIMALS else [row[f"{name}_{q}"] for q in Interval._fields]
    if any(x is np.ma.masked or not math.isfinite(x) for x in values):
        return _MISSING
    return f"${values[0]:.{_DECIMALS[name]}f}$" if name in _DECIMALS else with_errors(*values)


def write_latex(catalogue: Table, path: Path) -> None:
    """Write a `catalogue` to `path`. What is known of no orbit gets no column."""
    about = (
        f"from kimapipe {catalogue.meta['kimapipe_version']}, as posterior medians with 68% "
        f"intervals. Priors: {catalogue.meta['priors']}."
    )
    with path.open("w", encoding="ascii") as file:
        for title, names in _TABLES.items():
            cells = {name: [_cell(row, name) for row in catalogue] for name in names}
            shown = [name for name in names if set(cells[name]) != {_MISSING}]
            layout = {
                "tabletype": "table*",
                "caption": as_text(f"{title} {about}" + _PREDICTED * ("semi_amplitude" in shown)),
                "preamble": _PREAMBLE,
                "col_align": "".join(_ALIGNMENT.get(name, "c") for name in shown),
                "units": dict(_HEADINGS[name] for name in shown),
                **dict.fromkeys(("header_start", "header_end", "data_end"), r"\hline"),
            }
            table = Table({_HEADINGS[name][0]: cells[name] for name in shown})
            table.write(file, format="ascii.latex", latexdict=layout)
