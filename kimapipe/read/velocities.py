"""Read radial velocities."""

import logging
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

from kimapipe.data import Floats, Velocities
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.formats import small_table
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block, is_number

SPAN_JD = (2433282.0, 2488070.0)  # 1950 to 2100
DEFAULT_INSTRUMENT = "rv"

_STATED_UNIT = re.compile(
    r"\b(?:rvs?|velocit(?:y|ies)|units?|errors?)\s*(?:are |is )?(?:in|:|=|\(|\[)\s*(k?m/s)", re.I
)


def _headerless(rows: list[list[str]]) -> tuple[str, ...] | None:
    first = rows[0]
    if len(first) not in (3, 4) or not all(map(is_number, first[:3])):
        return None
    if len(first) == 3:
        return ("time", "rv", "rv_err")
    if re.fullmatch(r"\d{15,19}", first[0]):
        return ("transit_id", "time", "rv", "rv_err")
    # A fourth column of measurements, or of labels that never repeat, names no instruments.
    labels = {row[-1] for row in rows}
    numbered = (
        all(re.fullmatch(r"\d\d?", label) for label in labels) and len(labels) < len(rows) / 2
    )
    return ("time", "rv", "rv_err", "inst") if numbered or not is_number(first[3]) else None


VELOCITIES = Kind(
    "a table of radial velocities",
    {
        "time": (
            *("bjd", "bjd_tdb", "bjd_utc", "jdb", "time_jd", "time_bjd", "rjd", "hjd", "jd", "mjd"),
            *("obs_time_rv", "rv_obs_time", "obs_time_tcb", "obs_time", "epoch", "time", "t"),
        ),
        "rv": ("rv", "vrad", "radial_velocity", "mnvel", "vel", "velocity", "hrv"),
        "sigma": (
            *("rv_err", "svrad", "radial_velocity_error", "e_rv", "rv_error", "sigma_rv", "sig_rv"),
            *("rv_sigma", "err_rv", "vrad_err", "vrad_error", "errvel", "vel_err", "e_hrv", "srv"),
            *("rv_unc", "radial_velocity_err", "sigma", "error", "err", "uncertainty"),
        ),
        "instrument": (
            *("instrument", "inst", "ins", "instr", "ins_name", "inst_name", "instrument_name"),
            *("inst_id", "instrument_id", "spectrograph", "tel", "telescope", "observatory"),
        ),
        "id": ("source_id", "target_id"),
        "transit": ("transit_id",),
    },
    required=("time", "rv", "sigma"),
    headerless=_headerless,
)


def read_velocities(
    path: str | Path, settings: IngestSettings, unit: str | None = None
) -> Velocities:
    """One star's velocities in m/s at Julian dates. `unit` is the one that the sheet states.

    Rows with a missing value and exact repeats are left out, with a warning.
    """
    with small_table(Path(path), VELOCITIES, settings) as reader:
        blocks = []
        for block in reader:
            blocks.append(block)
            if sum(map(len, blocks)) > settings.max_source_rows:
                raise InputError("it has more rows than ingest.max_source_rows; bin them by night")
        stars = {i for block in blocks if "id" in block.columns for i in block.ids("id")}
        if len(stars) > 1:
            raise InputError(f"it holds {len(stars)} sources; give each target a file of its own")
        values = np.concatenate([_values(block, settings, unit) for block in blocks])
        labels = _one_spelling([label for block in blocks for label in _instruments(block)])

        complete = np.isfinite(values).all(axis=1)
        if not complete.any():
            raise InputError("no row has a time, a velocity and an error; check the columns")
        names, instrument = np.unique(labels[complete], return_inverse=True)
        rows = np.unique(np.column_stack([values[complete], instrument]), axis=0)
    if len(rows) < len(values):
        counts = len(values) - complete.sum(), complete.sum() - len(rows)
        message = "%s: left out %d rows with missing values and %d duplicated rows."
        logging.getLogger(__name__).warning(message, path, *counts)
    time, rv, sigma, index = rows.T.copy()
    return Velocities(time, rv, sigma, index.astype(np.int64), tuple(names.tolist()))


def _values(block: Block, settings: IngestSettings, unit: str | None) -> Floats:
    name, time_unit, *_ = block.columns["time"]
    time = units.julian_dates(
        block.numbers("time"), name, time_unit, SPAN_JD, settings.rv_time_format, "rv_time_format"
    )
    rv_factor, sigma_factor = _factors(block, unit, settings.rv_unit)
    rv, sigma = block.numbers("rv") * rv_factor, block.numbers("sigma") * sigma_factor
    for role, wrong, problem in (
        ("time", (time < SPAN_JD[0]) | (time > SPAN_JD[1]), "its format is not the other rows'"),
        ("rv", np.isfinite(rv) & (np.abs(rv) > 1e7), "it exceeds 10000 km/s, so check the unit"),
        ("sigma", (sigma <= 0) & np.isfinite(rv), "an error must be positive"),
    ):
        if wrong.any():
            raise block.error(int(wrong.argmax()), role, f"{problem}; correct or remove the row")
    return np.column_stack([time, rv, sigma])


def _factors(block: Block, sheet_unit: str | None, default_unit: str | None) -> tuple[float, float]:
    """m/s per unit of the velocities and of their errors, which may declare one of their own."""
    rv, sigma = block.columns["rv"], block.columns["sigma"]
    sigma_factor = units.factor(sigma.name, sigma.unit, units.IN_MS)
    remarked = {unit.lower() for unit in _STATED_UNIT.findall(block.remarks)}
    if units.is_declared(rv.unit):
        remarked = {rv.unit}
    elif len(remarked) > 1:
        raise InputError("its comments name both m/s and km/s; put units in the header: rv[km/s]")
    file_unit = next(iter(remarked), None)
    in_file, in_sheet, default = (
        units.factor(rv.name, unit, units.IN_MS) for unit in (file_unit, sheet_unit, default_unit)
    )
    if in_file and in_sheet and in_file != in_sheet:
        raise InputError(
            f"it states the unit {file_unit}, but the sheet's rv_unit is {sheet_unit}; correct one"
        )
    rv_factor = in_file or in_sheet or default
    if rv_factor is None:
        raise InputError(
            "the unit of its velocities is not stated; give m/s or km/s (as Gaia's are) as rv_unit "
            "in the target sheet, as ingest.rv_unit, or in the header, as in rv[km/s]"
        )
    return rv_factor, sigma_factor or rv_factor


def _instruments(block: Block) -> list[str]:
    labels = block.texts("instrument")
    if not any(labels):
        return ["Gaia" if "transit" in block.columns else DEFAULT_INSTRUMENT] * len(block)
    if not all(labels):
        raise block.error(labels.index(""), "instrument", "it is empty; name the instrument")
    return labels


def _one_spelling(labels: list[str]) -> np.ndarray:
    """`HARPS` and `Harps.` must share a zero point, so each takes the commoner spelling."""
    plain = {label: unicodedata.normalize("NFKC", label).casefold().rstrip(".") for label in labels}
    commonest = {plain[label]: label for label, _ in reversed(Counter(labels).most_common())}
    return np.array([commonest[plain[label]] for label in labels])
