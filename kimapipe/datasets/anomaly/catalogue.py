"""The Hipparcos-Gaia Catalog of Accelerations (Brandt 2021), whole or as some of its rows."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from kimapipe.data import Floats
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.files import HIP_NAMES, hip_number, plain_id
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
_FIELDS: dict[str, Any] = {
    "motion": _MOTIONS,
    "error": _ERRORS,
    "correlation": _CORRELATIONS,
    "epoch": _EPOCHS,
    "parallax": _PARALLAX,
    "position": ["gaia_ra", "gaia_dec"],
    "nonlinear": ["nonlinear_dpmra", "nonlinear_dpmdec"],
    "radial_velocity": ["radial_velocity", "radial_velocity_error"],
}
_COLUMNS = [*np.concatenate([np.ravel(x) for x in _FIELDS.values()]).tolist(), "chisq"]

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
    "gaia_ra": "RA_ICRS",
    "gaia_dec": "DE_ICRS",
    "nonlinear_dpmra": "dpmRA",
    "nonlinear_dpmdec": "dpmDE",
    "radial_velocity": "RV",
    "radial_velocity_error": "e_RV",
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
        **{name: (name, _AT_VIZIER.get(name, name)) for name in _COLUMNS},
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


class Catalogue:
    """The rows of a file, to be looked up by Hipparcos number or by Gaia id."""

    def __init__(self, path: Path, settings: IngestSettings, warn: Warn) -> None:
        """Read the file `path` under some `settings`; `warn` is told of a doubtful edition."""
        self._path, tables = path, []
        self._places: dict[int, list[int]] = defaultdict(list)  # by Hipparcos number
        self._gaia_ids: list[str] = []
        with small_table(path, CATALOGUE, settings) as blocks:
            for block in blocks:
                numbers = list(map(hip_number, block.texts("id")))
                for row, hip in enumerate(numbers):
                    if hip is None:
                        raise block.error(row, "id", "no Hipparcos number; give its digits")
                    self._places[hip].append(len(self._gaia_ids) + row)
                if doubt := _check_edition(block):
                    warn("hgca_row", f"{path}: {doubt}")
                # An id that went through a floating-point number is no longer the star's.
                self._gaia_ids += (x if x.isdecimal() else "" for x in block.texts("gaia_id"))
                tables.append(np.transpose(list(_columns(block).values())))
        self._table = np.concatenate(tables)
        self._hip_ids = {self._gaia_ids[own[0]]: hip for hip, own in self._places.items()}

    def row(self, hip_id: int | None, target_id: str, warn: Warn) -> Anomaly | None:
        """The usable row with this `hip_id`, or without one the row of the Gaia source `target_id`.

        `warn` is told if it is unusable or inconsistent.
        """
        hip = hip_id or self._hip_ids.get(plain_id(target_id))
        if hip not in self._places:
            return None
        first, *others = self._places[hip]
        if any(self._table[x].tobytes() != self._table[first].tobytes() for x in others):
            raise InputError(f"{self._path}: HIP {hip} has two different rows; keep one")
        cells = dict(zip(_COLUMNS, self._table[first], strict=True))
        arrays: dict[str, Any] = {
            field: np.vectorize(cells.__getitem__)(names) for field, names in _FIELDS.items()
        }
        anomaly = Anomaly(**arrays, gaia_id=self._gaia_ids[first], hip_id=hip)
        if fault := _fault(anomaly):
            warn("hgca_row", f"{self._path}: HIP {hip} is left out, since {fault}")
            return None
        stated, ours = cells["chisq"], _chi2(anomaly)
        if abs(np.sqrt(abs(stated)) - ours**0.5) > _SLACK + _RELATIVE_SLACK * ours**0.5:
            message = f"HIP {hip} has chisq {stated:.5g}, but its motions give {ours:.5g}"
            warn("hgca_row", f"{self._path}: {message}; check that the row was copied whole")
        return anomaly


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
    tables |= dict.fromkeys(_FIELDS["nonlinear"], units.IN_MAS_PER_YEAR)
    tables |= dict.fromkeys(_FIELDS["position"], units.IN_DEGREES)
    tables |= dict.fromkeys(_FIELDS["radial_velocity"], units.IN_KMS)
    return {
        name: block.numbers(name) * ((name in tables and block.factor(name, tables[name])) or 1.0)
        for name in _COLUMNS
    }


def _fault(anomaly: Anomaly) -> str:
    """Why an `anomaly` cannot be fitted, or else nothing."""
    first, last = _MISSION_YEARS.T[:, :, None]
    arrays = [anomaly.motion, anomaly.error, anomaly.correlation, anomaly.epoch, anomaly.parallax]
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
