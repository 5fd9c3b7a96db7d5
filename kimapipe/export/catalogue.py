"""The detected orbits of a survey as one astropy table, with names, units and descriptions."""

import json
from typing import Any, Literal

import pyarrow.parquet as pq
from astropy.table import MaskedColumn, Table

from kimapipe.config.survey import Config
from kimapipe.errors import InputError
from kimapipe.survey import store
from kimapipe.survey.load import Survey
from kimapipe.survey.summary import LIKELY_PLANET
from kimapipe.survey.tables import ELEMENT_UNITS, read_rows
from kimapipe.verdict.rows import Row

Selection = Literal["all", "secure", "planets"]
_CHOSEN_BY = {"all": "target_id", "secure": "secure", "planets": "p_planet"}

# The name, type, unit and description of each column that comes before the elements.
_ABOUT = (
    ("target_id", str, None, "Identifier of the star, usually its Gaia source id"),
    ("name", str, None, "Name of the star, from the target sheet"),
    ("ra", float, "deg", "Right ascension (ICRS) at J2017.5"),
    ("dec", float, "deg", "Declination (ICRS) at J2017.5"),
    ("star_mass", float, "solMass", "Mass of the star"),
    ("star_mass_err", float, "solMass", "Standard error of the mass of the star"),
    ("variant", str, None, "The fit from which the elements come"),
    ("component", int, None, "Number of the orbit in that fit"),
    ("dataset", str, None, "The data that were fitted"),
    ("known_as", str, None, "The known planet that has this period"),
    ("verdict", str, None, "The kind of model that the data of the star favour"),
    ("secure", bool, None, "Whether the orbit passed every test"),
    ("doubts", str, None, "What keeps the orbit from being secure"),
    ("flags", str, None, "Warnings about the fit and the orbit"),
    ("mode_probability", float, None, "Probability of the posterior peak that is described"),
    ("p_planet", float, None, "Probability that the companion is a planet, if the orbit is real"),
    ("p_brown_dwarf", float, None, "Probability that it is a brown dwarf, if the orbit is real"),
    ("p_star", float, None, "Probability that it is a star, if the orbit is real"),
    ("p_caveats", str, None, "Why those probabilities are less sure than usual"),
)
_ELEMENTS = {
    "period": "Orbital period",
    "eccentricity": "Eccentricity",
    "time_periastron": "Julian date of the periastron passage nearest J2017.5",
    "inclination_deg": "Inclination, which is over 90 degrees for clockwise motion",
    "omega_deg": "Argument of periastron of the orbit of the star",
    "node_deg": "Position angle of the node, east of north",
    "a0": "Semi-major axis of the orbit of the photocentre",
    "parallax": "Parallax",
    "semi_major_axis_au": "Semi-major axis of the orbit of the companion about the star",
    "semi_amplitude": "Velocity semi-amplitude K, predicted if no velocities were fitted",
    "mass_mjup": "Mass of the companion, taken as dark unless the fit is luminous",
    "minimum_mass_mjup": "Minimum mass of the companion, from velocities",
}
_QUANTILES = {"q50": "median", "q16": "16th percentile", "q84": "84th percentile"}
_COLUMNS = (
    *_ABOUT,
    *(
        (f"{name}_{q}", float, ELEMENT_UNITS[name] or None, f"{description}: {level}")
        for name, description in _ELEMENTS.items()
        for q, level in _QUANTILES.items()
    ),
)


def catalogue(survey: Survey, select: Selection) -> Table:
    """A row for each orbit of a `survey` that is chosen by `select`, the likeliest planets first.

    What is not known is masked, as is a column that the survey's release did not have.
    """
    schema = pq.read_schema(survey.folder / store.TABLE.format(table="detections"))
    if (needed := _CHOSEN_BY[select]) not in schema.names:
        remedy = "run the survey again, or select all"
        raise InputError(f"{survey.folder} is of a release that had no {needed}; {remedy}")
    rows = [row for row in read_rows(survey.folder, "detections") if _is_chosen(row, select)]
    rows.sort(key=lambda row: (not row.get("secure"), -(row.get("p_planet") or 0)))
    wanted = {row["target_id"] for row in rows}
    stars = {
        row["target_id"]: row
        for row in read_rows(survey.folder, "targets")
        if row["target_id"] in wanted and row["status"] == "ok"
    }
    rows = [stars[row["target_id"]] | row for row in rows]
    columns = [
        _column([row.get(name) for row in rows], kind, name=name, unit=unit, description=text)
        for name, kind, unit, text in _COLUMNS
    ]
    version = schema.metadata.get(b"kimapipe_version", b"unknown").decode()
    about = {"kimapipe_version": version, "priors": _priors(survey.config)}
    return Table(columns, meta=about | {"selection": select})


def _is_chosen(row: Row, select: Selection) -> bool:
    """Whether a `row` of `detections` is among those to `select`."""
    is_secure, is_planet = bool(row.get("secure")), (row.get("p_planet") or 0) > LIKELY_PLANET
    return {"all": True, "secure": is_secure, "planets": is_secure and is_planet}[select]


def _column(cells: list[Any], kind: type, **about: str | None) -> MaskedColumn:
    """A column of `cells` of one `kind`, with what is known `about` it; unknowns are masked."""
    mask = [cell is None and kind is float for cell in cells]
    values = [kind() if cell is None else cell for cell in cells]
    return MaskedColumn(values, mask=mask, dtype=kind, **about)


def _priors(config: Config) -> str:
    """The name of the preset of a `config`, and whatever it sets in that preset's place."""
    own = {name: each.priors for name, each in config.fitted.items() if each.priors}
    changes = {"overrides": config.priors.overrides, "by variant": own}
    changes["by target"] = config.target_priors
    listed = (f"{name} {json.dumps(given)}" for name, given in changes.items() if given)
    return "; ".join([config.priors.preset, *listed])
