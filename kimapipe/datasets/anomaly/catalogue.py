"""The Hipparcos-Gaia Catalog of Accelerations (Brandt 2021), whole or as some of its rows."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from kimapipe.data import Floats
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.files import HIP_NAMES, hip_number
from kimapipe.read.formats import small_table
from kimapipe.read.names import Kind
from kimapipe.read.reader import Warn
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block

# In the layout of `Anomaly`.
_MOTIONS = [[f"pm{axis}_{k}" for axis in ("ra", "dec")] for k in ("hip", "hg", "gaia")]
_ERRORS = [[f"{name}_error" for name in pair] for pair in _MOTIONS]
_CORRELATIONS = [f"pmra_pmdec_{k}" for k in ("hip", "hg", "gaia")]
_EPOCHS = [[f"epoch_{axis}_{k}" for axis in ("ra", "dec")] for k in ("hip", "gaia")]
_PARALLAX = ["parallax_gaia", "parallax_gaia_error"]
_NUMBERS = np.concatenate(
    [_MOTIONS, _ERRORS, _CORRELATIONS, _EPOCHS, _PARALLAX], axis=None
).tolist()

# VizieR's names for the columns, where they differ in more than case and underscores.
_AT_VIZIER = {
    "parallax_gaia": "plx",
    "parallax_gaia_error": "e_plx",
    "pmra_pmdec_gaia": "pmRApmDEcor",
    "pmra_pmdec_hg": "pmRApmDEhg",
    "pmra_pmdec_hip": "pmRApmDEhip",
    "epoch_dec_gaia": "EpochDEgaia",
    "epoch_dec_hip": "EpochDEhip",
    "chisq": "chi2",
    **{
        f"pm{axis}_{mission}{error}": f"{prefix}pm{short}{mission.removeprefix('gaia')}"
        for axis, short in (("ra", "RA"), ("dec", "DE"))
        for mission in ("hip", "hg", "gaia")
        for error, prefix in (("", ""), ("_error", "e_"))
    },
}

CATALOGUE = Kind(
    "the Hipparcos-Gaia Catalog of Accelerations",
    {
        "id": HIP_NAMES,
        "gaia_id": ("gaia_source_id", "Gaia"),
        **{name: (name, _AT_VIZIER.get(name, name)) for name in (*_NUMBERS, "chisq")},
    },
    required=("id", *_NUMBERS),
    remedy="give the catalogue's FITS file, or some rows with its or VizieR's column names",
)

_MISSION_YEARS = np.array([[1988, 1995], [2013, 2021]])  # within which the central epochs lie
# By how much the root of `chisq` may differ from ours: the catalogue rounds its motions.
_SLACK, _RELATIVE_SLACK = 0.05, 0.01
# The DR2 edition has no `chisq`, and Gaia epochs about 2015.5, where EDR3's lie about 2016.0.
# Without `chisq`, a median epoch below the first year shows DR2; below the second, perhaps.
_SURELY_DR2, _MAYBE_DR2 = 2015.75, 2015.9


def check_catalogue(path: Path, settings: IngestSettings) -> None:
    """Raise InputError unless the file `path` starts as the catalogue does, under `settings`."""
    with small_table(path, CATALOGUE, settings) as blocks:
        _columns(block := next(blocks))
        _check_edition(block)


def read_catalogue(
    path: str | Path, wanted: Collection[int], settings: IngestSettings, warn: Warn
) -> dict[int, Anomaly]:
    """The usable rows of the file `path` whose Hipparcos numbers are `wanted`, by number.

    `settings` bound the reading, and `warn` is told of rows that are unusable or inconsistent.
    """
    found: dict[int, Anomaly] = {}
    seen: dict[int, bytes] = {}
    with small_table(Path(path), CATALOGUE, settings) as blocks:
        for block in blocks:
            numbers = list(map(hip_number, block.texts("id")))
            if None in numbers:
                raise block.error(numbers.index(None), "id", "no Hipparcos number; give its digits")
            if doubt := _check_edition(block):
                warn("hgca_row", f"{path}: {doubt}")
            rows = {row: hip for row, hip in enumerate(numbers) if hip in wanted}
            columns, gaia_ids = (_columns(block), block.texts("gaia_id")) if rows else ({}, [])
            for row, hip in rows.items():
                assert hip is not None
                own = np.array([column[row] for column in columns.values()])
                if seen.setdefault(hip, own.tobytes()) != own.tobytes():
                    raise block.error(row, "id", f"HIP {hip} has two different rows; keep one")
                anomaly = _anomaly(dict(zip(columns, own, strict=True)), gaia_ids[row])
                if fault := _fault(anomaly):
                    warn("hgca_row", f"{path}: HIP {hip} is left out, since {fault}")
                    continue
                found[hip], stated, ours = anomaly, columns["chisq"][row], _chi2(anomaly)
                if abs(np.sqrt(abs(stated)) - ours**0.5) > _SLACK + _RELATIVE_SLACK * ours**0.5:
                    message = f"HIP {hip} has chisq {stated:.5g}, but its motions give {ours:.5g}"
                    warn("hgca_row", f"{path}: {message}; check that the row was copied whole")
    return found


def _check_edition(block: Block) -> str:
    """Refuse a `block` of the DR2 edition. Returns a warning if its edition is in doubt."""
    epochs = np.concatenate([block.numbers(name) for name in _EPOCHS[1]])
    epochs = epochs[epochs > _MISSION_YEARS[1, 0]]
    if "chisq" in block.columns or not len(epochs) or (year := np.median(epochs)) >= _MAYBE_DR2:
        return ""
    message = (
        f"with no chisq and Gaia epochs about {year:.2f}, it looks like the DR2 edition, whose "
        "motions cover a shorter time than is fitted; use the EDR3 edition, with its chisq column"
    )
    if year < _SURELY_DR2:
        raise InputError(message)
    return message


def _columns(block: Block) -> dict[str, Floats]:
    """The numbers of a `block` by name, in mas and Julian years."""
    tables = dict.fromkeys(np.ravel(_MOTIONS + _ERRORS).tolist(), units.IN_MAS_PER_YEAR)
    tables |= dict.fromkeys(_PARALLAX, units.IN_MAS)
    return {
        name: block.numbers(name) * ((name in tables and block.factor(name, tables[name])) or 1.0)
        for name in (*_NUMBERS, "chisq")
    }


def _anomaly(row: dict[str, float], gaia_id: str) -> Anomaly:
    """The anomaly in a `row` of numbers by column, of the source whose cell has a `gaia_id`."""
    fields = (_MOTIONS, _ERRORS, _CORRELATIONS, _EPOCHS, _PARALLAX)
    anomaly = Anomaly(*(np.vectorize(row.__getitem__)(names) for names in fields))
    # An id that went through a floating-point number is no longer the star's.
    return replace(anomaly, gaia_id=gaia_id) if gaia_id.isdecimal() else anomaly


def _fault(anomaly: Anomaly) -> str:
    """Why an `anomaly` cannot be fitted, or else nothing."""
    first, last = _MISSION_YEARS.T[:, :, None]
    arrays = [each for each in vars(anomaly).values() if isinstance(each, np.ndarray)]
    faults = {
        "a value is missing": not np.isfinite(np.concatenate(arrays, None)).all(),
        "an error is not positive": min(anomaly.error.min(), anomaly.parallax[1]) <= 0,
        "a correlation is not between -1 and 1": np.abs(anomaly.correlation).max() >= 1,
        "its epochs are not the missions' Julian years": not (
            (first < anomaly.epoch) & (anomaly.epoch < last)
        ).all(),
    }
    return next((fault for fault in faults if faults[fault]), "")


def _chi2(anomaly: Anomaly) -> float:
    """The chi-square of Gaia's motion less the long-term one in an `anomaly`, as in `chisq`."""
    covariance = sum(
        np.outer(error, error) * np.array([[1, correlation], [correlation, 1]])
        for error, correlation in zip(anomaly.error[1:], anomaly.correlation[1:], strict=True)
    )
    change = anomaly.motion[2] - anomaly.motion[1]
    return float(change @ np.linalg.solve(covariance, change))
