"""The columns of epoch astrometry, and how a table's rows become one measurement each."""

import re
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.datasets.gaia.binning import CROWDING_FLAGS, FACTORS, FIELD_CCDS, MEASUREMENT
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.names import Kind, chosen_columns, key
from kimapipe.read.reader import Warn
from kimapipe.read.settings import EPOCH_ROLES, IngestSettings
from kimapipe.read.table import Block, is_missing, is_number, parse_number
from kimapipe.read.times import TimeColumn, julian_dates

MAX_PARALLAX_FACTOR = 1.1  # Gaia is never further than 1.03 au from the barycentre
# Gaia's scans in this many different months never all lie within 6.3 degrees of north.
MONTH_DAYS, MANY_MONTHS = 30, 6
LIGHT_DAYS_PER_AU = 499.004784 / 86400
# The effective wavenumber (1/µm) that Gaia assumes for a star of unknown colour, and its error.
DEFAULT_COLOUR, DEFAULT_COLOUR_ERROR = 1.43, 0.085
# Any star's effective wavenumber (1/µm) and G lie in these ranges; other values are placeholders.
_COLOURS, _MAGNITUDES = (1.0, 2.2), (0.0, 26.0)

_BH3_COLUMNS = ("transit_id", "ccd", "time", "w", "sigw", "pf", "psi", "outlier_flag")
_KIMA_COLUMNS = ("time", "w", "sigw", "psi", "pf")


def headerless_epochs(rows: list[list[str]]) -> tuple[str, ...] | None:
    """The two known layouts, told from other numbers by their parallax factors."""
    for names in (_BH3_COLUMNS, _KIMA_COLUMNS):
        if len(rows[0]) == len(names) and all(is_number(c) or is_missing(c) for c in rows[0][2:]):
            cells = [row[names.index("pf")] for row in rows if len(row) == len(names)]
            factors = [
                parse_number(cell.replace(",", "."), ".") for cell in filter(is_number, cells)
            ]
            plausible = factors and np.median(np.abs(factors)) < MAX_PARALLAX_FACTOR
            if plausible and min(factors) < 0 < max(factors):
                return names
    return None


EPOCHS = Kind(
    "epoch astrometry",
    {
        "id": ("source_id", "target_id", "gaia_source_id", "gaia_dr4_source_id", "gaia_id"),
        "transit": ("transit_id",),
        "ccd": ("ccd", "ccd_id", "ccd_index", "af_ccd_id", "ccd_name"),
        "time": (
            *("obs_time_tcb", "time_jd", "bjd", "jd", "tcb", "rjd", "mjd", "time_mjd", "epoch"),
            *("obs_time", "time", "t", "relative_time_year", "relative_time_day"),
            *("t_ast_yr", "t_ast_day", "relative_time"),
        ),
        "correction": ("obs_time_bary_corr",),
        "w": ("centroid_pos_al", "w", "ast_obs", "pos_al"),
        "sigma": (
            "centroid_pos_error_al",
            "sigma",
            "sigw",
            "sigma_w",
            "w_err",
            "w_error",
            "ast_err",
            "pos_al_err",
            "pos_al_error",
        ),
        "psi": ("scan_pos_angle", "psi", "scan_angle"),
        "parallax_factor": ("parallax_factor_al", "parallax_factor", "pf", "plx_factor"),
        "used": ("used_by_agis_al",),
        "flag": ("outlier_flag",),
        "n_ccd": ("n_ccd",),
        "ra": ("ra0",),
        "dec": ("dec0",),
        "radial_factor": ("radial_factor",),
        "colour_factor": ("colour_factor_al", "colour_factor", "color_factor_al"),
        "colour": ("nu_eff_used_in_astrometry",),
        "colour_error": ("nu_eff_error",),
        "g_mag": ("g_mag", "phot_g_mean_mag"),
        "multipeak": ("multipeak",),
        "blended": ("blended",),
    },
    required=("time", "w", "sigma", "psi", "parallax_factor"),
    headerless=headerless_epochs,
    remedy="name the columns in a header row or in ingest.epoch_columns, or leave this file out",
)


def epoch_kind(settings: IngestSettings) -> Kind:
    """The kind of table that holds epoch astrometry, with the columns that the `settings` name."""
    chosen = chosen_columns(settings.epoch_columns or "", EPOCH_ROLES, "ingest.epoch_columns")
    return replace(EPOCHS, chosen=chosen)


# Times and angles stay as written until a whole source is there to show what they mean.
RAW = np.dtype(
    [("measurement", MEASUREMENT), ("correction", "f8"), ("source", "i4"), ("in_array", "?")],
    align=True,
)
_OPTIONAL = (*FACTORS, *CROWDING_FLAGS)


class Conventions(NamedTuple):
    """What a table declares about the columns that are converted source by source."""

    time: TimeColumn
    radians_per_unit: float | None
    correction_days: float | None
    roles: frozenset[str]  # of the columns that it has


def conventions(block: Block) -> Conventions:
    """The conventions of the table that `block` is part of."""
    return Conventions(
        block.time_column(),
        block.factor("psi", units.IN_RADIANS),
        block.factor("correction", units.IN_DAYS),
        frozenset([*block.columns, *["radial_factor"] * ("correction" in block.columns)]),
    )


def constants(block: Block) -> Floats:
    """What each row says of its source, NaN where nothing; shape (rows, 5).

    That is ra and dec (degrees), the error and the value of the effective wavenumber (1/µm), and G.
    """

    def column(role: str, factor: float | None) -> Floats:
        return block.numbers(role) * (factor or 1.0)

    ra, dec = (column(role, block.factor(role, units.IN_DEGREES)) for role in ("ra", "dec"))
    placed = np.isfinite(ra) & (np.abs(dec) <= 90)
    per_micron = block.factor("colour", units.IN_PER_MICRON)
    colour = column("colour", per_micron)
    if np.any((colour > 0) & (colour < 0.01)):  # DPAC's own tables count per nm
        colour, per_micron = colour * 1e3, 1e3
    error = column("colour_error", block.factor("colour_error", units.IN_PER_MICRON) or per_micron)
    assumed = np.where(np.abs(colour - DEFAULT_COLOUR) < 1e-6, DEFAULT_COLOUR_ERROR, np.nan)
    position = np.where(placed, [ra, dec], np.nan)
    measured = _within(np.where(np.isnan(assumed), colour, np.nan), _COLOURS)
    try:
        g_mag = _within(block.numbers("g_mag"), _MAGNITUDES)
    except InputError:  # the astrometry is good without it
        g_mag = np.full(len(block), np.nan)
    return np.column_stack([*position, np.where(error > 0, error, assumed), measured, g_mag])


def _within(values: Floats, bounds: tuple[float, float]) -> Floats:
    """The `values` that lie strictly within some `bounds`, and NaN for the others."""
    return np.where((bounds[0] < values) & (values < bounds[1]), values, np.nan)


def flatten(block: Block, sources: Ints) -> np.ndarray:
    """`RAW` rows: one for each element of the rows' CCD arrays, or for each row if it has none."""
    roles = [*EPOCHS.required, "correction", "used", "flag", "n_ccd"]
    cells = {r: block.arrays(r, flags=r in ("used", "flag")) for r in roles if r in block.columns}
    lengths = [counts for _, counts in cells.values() if counts is not None]
    if lengths and (cells["w"][1] is None or cells["sigma"][1] is None):
        _require_no_values(block, cells)
    sizes = np.max([np.ones(len(block), np.int64), *lengths], axis=0)
    values = {role: _spread(*cell, sizes) for role, cell in cells.items()}

    raw = np.zeros(sizes.sum(), RAW)
    raw["source"] = np.repeat(sources, sizes)
    rows = raw["measurement"]
    for role in EPOCHS.required:
        rows[role] = values[role]
    # An error without a unit of its own has that of its value.
    w_factor = block.factor("w", units.IN_MAS) or 1.0
    rows["w"] *= w_factor
    rows["sigma"] *= block.factor("sigma", units.IN_MAS) or w_factor
    raw["correction"] = values.get("correction", 0)
    for role in block.columns.keys() & _OPTIONAL:  # these never decide how many CCDs there are
        found = _spread(*block.arrays(role, flags=role in CROWDING_FLAGS), sizes)
        rows[role] = found if role in FACTORS else _is_true(block, role, found, sizes)
    if "colour_factor" in block.columns:
        rows["colour_factor"] *= block.factor("colour_factor", units.IN_MAS_MICRONS) or 1.0
    if "used" in values:
        rows["unused"] = ~_is_true(block, "used", values["used"], sizes)
    if "flag" in values:
        rows["flagged"] = values["flag"] != 0
    if lengths:
        raw["in_array"] = True
        rows["ccd"] = np.arange(len(raw)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    else:
        rows["ccd"] = _ccd_numbers(block)
        rows["n_ccd"] = np.clip(np.nan_to_num(values.get("n_ccd", 0)), 0, 1000)
    if "transit" in block.columns:
        rows["transit"] = np.repeat(_transit_labels(block), sizes)
    elif lengths:
        rows["transit"] = np.repeat(np.asarray(block.places) + (block.table << 40), sizes)
    return raw


def _require_no_values(block: Block, cells: dict[str, tuple[Floats, Ints | None]]) -> None:
    """Refuse a single centroid or error beside CCD arrays, unless it is a missing one."""
    for role in ("w", "sigma"):
        values, counts = cells[role]
        if counts is None and np.isfinite(values).any():
            problem = "it holds one value where other columns hold lists; give one for each CCD"
            raise block.error(int(np.isfinite(values).argmax()), role, problem)


def _spread(values: Floats, counts: Ints | None, sizes: Ints) -> Floats:
    """One value for each CCD. An array of the wrong length cannot be matched, so it is missing."""
    if counts is None:
        return np.repeat(values, sizes)
    matched = counts == sizes
    if matched.all():
        return values
    spread = np.full(sizes.sum(), np.nan)
    spread[np.repeat(matched, sizes)] = values[np.repeat(matched, counts)]
    return spread


def _is_true(block: Block, role: str, flags: Floats, sizes: Ints) -> np.ndarray:
    # Tables converted from FITS by astropy hold the character codes of T and F.
    true = (flags == 1) | (flags == ord("T"))
    strange = ~(true | (flags == 0) | (flags == ord("F")) | np.isnan(flags))
    if strange.any():
        row = np.repeat(np.arange(len(block)), sizes)[strange][0]
        raise block.error(row, role, f"{flags[strange][0]:g} is not true or false; correct it")
    return true


def _ccd_numbers(block: Block) -> list[int]:
    """Each row's CCD number, with SM as 0 and AF1 to AF9 as 1 to 9; -1 where unknown."""
    names = block.texts("ccd")
    # These count the astrometric field alone, so their 0 is no sky mapper.
    shift = "ccd" in block.columns and key(block.columns["ccd"].name) == "afccdid"
    numbers = {}
    for name in set(names):
        if field := re.fullmatch(r"AF[ _]?0?([1-9])", name.upper()):
            numbers[name] = int(field[1])
        elif digits := re.fullmatch(r"(\d\d?)(?:\.0)?", name):
            numbers[name] = int(digits[1]) + shift
        else:
            numbers[name] = 0 if name.upper().startswith("SM") else -1
    return [numbers[name] for name in names]


def _transit_labels(block: Block) -> Ints:
    values = block.columns["transit"].cells.values
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu":
        return values.astype(np.int64)
    names = block.texts("transit")
    labels = {
        name: int(name) % 2**63 if name.isdecimal() else zlib.crc32(name.encode())
        for name in set(names)
    }
    return np.array([labels[name] for name in names], np.int64)


def convert(
    raw: np.ndarray, declared: Conventions, settings: IngestSettings, warn: Warn
) -> np.ndarray:
    """One source's `MEASUREMENT` rows, in barycentric Julian dates and radians."""
    # Copied as bytes, which is several times faster than field by field.
    rows = raw["measurement"].view(f"V{MEASUREMENT.itemsize}").copy().view(MEASUREMENT)
    if raw["in_array"].any() and rows["ccd"].max() < FIELD_CCDS:
        rows["ccd"] += 1  # arrays without a slot for the sky mapper
    name, span = declared.time.name, settings.mission_jd
    dates = julian_dates(rows["time"], declared.time, span, settings.time_format, rv=False)
    written = rows["time"][np.isfinite(dates)]
    whole = len(written) > 3 and written.max() < 1e9 and not np.any(written % 1)
    if whole and np.nanmax(dates) - np.nanmin(dates) > 0.9 * np.ptp(written):  # days or years
        raise InputError(f"the times in column {name} are rounded; export all their digits")
    correction = raw["correction"]
    if declared.correction_days is None and 0 < np.fmax.reduce(np.abs(correction)) < 1e4:
        if key(name) != "bjd":
            raise InputError("obs_time_bary_corr is too small to be in ns; declare its unit")
        correction = np.full(len(rows), np.nan)  # of unknown unit, and not needed for the times
    days = correction * (declared.correction_days or units.IN_DAYS["ns"])
    rows["time"] = dates if key(name) == "bjd" else dates + days
    if "correction" in declared.roles:
        rows["radial_factor"] = -days / LIGHT_DAYS_PER_AU

    in_use = ~(rows["unused"] | rows["flagged"]) & np.isfinite(rows["time"])
    angles = rows["psi"][in_use]
    factor = declared.radians_per_unit or units.angle_factor(angles, settings.angle_unit)
    rows["psi"] *= _plausible_angle_factor(factor, angles, rows["time"][in_use], warn)
    factors = np.abs(rows["parallax_factor"][in_use])
    if len(wild := factors[np.isfinite(factors) & (factors > MAX_PARALLAX_FACTOR)]):
        raise InputError(f"a parallax factor of size {wild[0]:g} is impossible; check that column")
    return rows


def _plausible_angle_factor(factor: float, angles: Floats, time_jd: Floats, warn: Warn) -> float:
    """The radians per unit of some scan `angles`: the stated `factor`, unless it is plainly wrong.

    The `angles` and their `time_jd` have shape (rows,). `warn` is told of a correction.
    """
    degree, sizes = units.IN_RADIANS["deg"], np.abs(angles[np.isfinite(angles)])
    beyond = np.count_nonzero(sizes > units.MOST_RADIANS)
    if factor == 1 and beyond > len(sizes) / 2:
        stated, other, factor = "radians", "degrees", degree
    elif factor == degree and not beyond and len(np.unique(time_jd // MONTH_DAYS)) >= MANY_MONTHS:
        stated, other, factor = "degrees", "radians", 1.0
    else:
        return factor
    warn(
        "scan_angle_unit",
        f"the scan angles are said to be in {stated}, but the largest is {sizes.max():g}, so they "
        f"were read as {other}; correct their unit",
    )
    return factor
