"""Which columns of a table of radial velocities are which, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import replace

from kimapipe.datasets.gaia.measurements import headerless_epochs
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.names import Heading, Kind, chosen_columns, headings_by_key, key
from kimapipe.read.table import Block, is_missing, is_number, parse_number

# Corrected for drift or nightly zero points (HARPS RVBank, CARMENES, SERVAL), and so preferred.
_CORRECTED = ("rvmlcnzp", "drvmlcnzp", "rvdrsnzp", "drvdrsnzp", "avc", "rvc", "crv", "rvcorr")
_PLAIN = (
    "rv",
    "vrad",
    "radial_velocity",
    "mnvel",
    "vel",
    "velocity",
    "hrv",
    "rvel",
    "radvel",
    "vr",
)
_LIKE_VELOCITY = re.compile(
    r"(d|\u03b4|delta|rel|bary)?(rv|vrad|radialvel|vel|hrv|vhel).*|vr?[12ab]"
)
_ERROR_OF = (
    *("e{}", "{}err", "s{}", "{}error", "sigma{}", "sig{}", "\u03c3{}", "{}sigma", "err{}"),
    *("error{}", "{}unc", "{}uncertainty", "unc{}", "{}e", "{}sig"),
)
# DACE gives each mode of an instrument, and each version of its pipeline, its own zero point.
SERIES = (
    *("ins_mode", "drs_version", "version_major", "version_minor", "version_patch"),
    *("rv_extraction_method", "pub_bibcode"),
)
# What `rv_columns` calls each role.
_CHOICES = {
    "time": "time",
    "rv": "rv",
    "error": "sigma",
    "instrument": "instrument",
    "star": "star",
}
HOW_TO_NAME = "name its columns in rv_columns, by name or number, as in `time=BJD rv=2 error=3`"

_UNIT = r"(k?m(?:/s| ?s\W{0,3}-1))\b"
_VELOCITY = r"(?:rvs?|velocit(?:y|ies)|vrad|units?)"
_ERROR = (
    r"(?:(?:rv|vrad)_?err(?:or)?s?|e_?rv|svrad|err(?:or)?s?(?: bars)?"
    r"|uncertaint(?:y|ies)|sig(?:mas?)?)"
    rf"(?:(?: (?:of|on|in|for)(?: the)?(?: radial)?)?[ _]{_VELOCITY})?"
)
_STATEMENT = re.compile(
    rf"(?:([a-z]+)[ _]+)??(?<![a-z])"
    rf"(?:({_VELOCITY})(?:,? (?:and|&) (?:their |its |rv )?({_ERROR}))?|({_ERROR}))"
    rf"(?:[ \t:=(\['\"]+(?:are|is|all|given|both|in|units?|of)\b)*[ \t:=(\['\"]+{_UNIT}",
    re.I,
)
# A velocity or an error that follows one of these words is not that of the table's velocities.
_OTHER_QUANTITY = re.compile(
    r"(?i)systemic|system|gamma|mean|absolute|rotation(al)?|earth|berv|drift|fwhm|bis(ector)?|span"
)


def _headerless(rows: list[list[str]]) -> tuple[str, ...] | None:
    first = rows[0]
    if len(first) < 3 or not is_number(first[0]):
        return None
    if not all(is_number(cell) or is_missing(cell) for cell in first[1:3]):
        return None
    names = ("time", "rv", "rv_err")
    if len(first) == 3:
        return names
    if re.fullmatch(r"\d{15,19}", first[0]):
        return ("transit_id", *names) if len(first) == 4 else None
    labels = {row[-1] for row in rows}
    if len(first) == 4 and not (is_number(first[3]) or is_missing(first[3])):
        return (*names, "inst")
    if len(first) == 4 and all(re.fullmatch(r"\d\d?", label) for label in labels):
        return (*names, "inst") if len(labels) < len(rows) / 2 else None
    if len(first) == 4 and (len(rows) < 5 or len(labels) < len(rows) / 2):
        return None  # nothing shows that the last column is a measurement, and not the instrument
    # As HIRES and SERVAL write them, unless these cannot be velocities and errors.
    pairs = [row[1:3] for row in rows if len(row) > 2 and all(map(is_number, row[1:3]))]
    values = [[parse_number(cell, "," if "," in cell else ".") for cell in pair] for pair in pairs]
    plausible = sum(abs(rv) < 1e6 and error > 0 for rv, error in values) > 0.9 * len(values)
    if not plausible or headerless_epochs(rows):
        return None
    return (*names, *map(str, range(4, len(first) + 1)))


def _own_error(velocity: str, spelt: dict[str, Heading]) -> str | None:
    return next((name for form in _ERROR_OF if (name := form.format(velocity)) in spelt), None)


def _velocities(spelt: dict[str, Heading]) -> list[str]:
    """The keys of the columns that hold velocities, the preferred one first."""
    paired = [name for name in spelt if _own_error(name, spelt)]
    others = [name for name in paired if _LIKE_VELOCITY.fullmatch(name)]
    names = [
        *(name for name in _CORRECTED if name in paired),
        *(key(name) for name in _PLAIN if key(name) in spelt),
        *sorted(others, key=lambda name: not _is_primary(name)),
    ]
    first_of_column = {spelt[name].position: name for name in reversed(names)}
    return sorted(first_of_column.values(), key=names.index)


def _is_primary(name: str) -> bool:
    return bool(re.search(r"(rv|vrad|vel|velocity|v|vr)(1|a|aa|p|pri|primary)$", name))


class _Velocities(Kind):
    def names_among(
        self, free: dict[str, Heading], chosen: dict[str, Heading]
    ) -> dict[str, tuple[str, ...]]:
        """The columns' names, in which a velocity takes its own error and never another's."""
        velocities = _velocities(free)
        used = key(chosen["rv"].name) if "rv" in chosen else next(iter(velocities), "")
        foreign = {_own_error(name, free) for name in velocities if name != used}
        own = _own_error(used, free) if used else None
        errors = [own] if own else [n for n in self.names["sigma"] if key(n) not in foreign]
        return self.names | {"rv": tuple(velocities), "sigma": tuple(errors)}

    def wants_labels(self, found: dict[str, Heading]) -> bool:
        return not {"instrument", "transit"} & {*found, *self.chosen}


VELOCITIES = _Velocities(
    "a table of radial velocities",
    {
        "time": (
            *("bjd", "bjd_tdb", "bjd_utc", "jdb", "time_jd", "time_bjd", "rjd", "hjd", "jd", "mjd"),
            *("obs_time_rv", "rv_obs_time", "obs_time_tcb", "obs_time", "epoch", "time", "t"),
            *("bjd_tcb", "bjd_tt", "time_bjd_tdb", "hjd_utc", "jd_utc", "jd_tdb", "bmjd", "mbjd"),
            *("btjd", "bkjd", "obj_date_bjd", "date_bjd", "julian_date", "obs_jd", "mjd_obs"),
            *("times", "date_obs", "date"),
        ),
        "rv": ("rv",),
        "sigma": (
            *("rv_err", "svrad", "radial_velocity_error", "e_rv", "rv_error", "sigma_rv", "sig_rv"),
            *("rv_sigma", "err_rv", "vrad_err", "vrad_error", "errvel", "vel_err", "e_hrv", "srv"),
            *("rv_unc", "radial_velocity_err", "sigma", "error", "err", "uncertainty", "unc"),
            *("sig", "\u03c3", "errors"),
        ),
        "instrument": (
            *("instrument", "inst", "ins", "instr", "ins_name", "inst_name", "instrument_name"),
            *("inst_id", "instrument_id", "spectrograph", "tel", "telescope", "observatory"),
            *("dataset", "set", "inst_idx", "facility"),
        ),
        "id": ("source_id", "target_id"),
        "star": (
            *("star", "star_name", "star_id", "target", "target_name", "name", "object_name"),
            *("obj_id", "obj_id_catname", "designation", "system", "karmn", "cps", "hd", "hip"),
            *("gj", "tic", "toi", "kic", "koi", "epic", "gaia_id", "id"),
        ),
        "component": ("component", "comp", "object"),
        "transit": ("transit_id",),
        "valid": ("rv_validity_flag",),
        "double_lined": ("rv_assumed_sb2",),
        "passed": ("drs_qc",),
        "flag": ("flag", "f_rv", "rv_flag", "rejected_by_variability"),
        **{name: (name,) for name in SERIES},
    },
    required=("time", "rv", "sigma"),
    headerless=_headerless,
    remedy=HOW_TO_NAME,
)


def velocity_kind(columns: str | None) -> Kind:
    """The kind of table in which the user has named some columns, as in `rv=RV_drs error=5`."""
    if not columns:
        return VELOCITIES
    chosen = chosen_columns(columns, _CHOICES, "rv_columns")
    return replace(VELOCITIES, chosen=chosen | ({"id": "none"} if "star" in chosen else {}))


def column_choices(block: Block, kind: Kind) -> list[str]:
    """Notes on the columns that were chosen by rule. Raises where no rule can choose."""
    if "rv" in kind.chosen:
        return []
    labels: Sequence[str] = block.labels
    if list(labels[:4]) == ["time", "rv", "rv_err", "4"]:
        return [f"it has no header, so the first three of its {len(labels)} columns were read"]
    spelt = headings_by_key(labels)
    used, *others = _velocities(spelt)
    if not others:
        return []
    listed = ", ".join(spelt[name].name for name in others)
    if used not in {*_CORRECTED, *map(key, _PLAIN)} and not _is_primary(used):
        raise InputError(
            f"it has several velocities ({spelt[used].name}, {listed}); "
            f"choose one in rv_columns, as in `rv={spelt[used].name}`"
        )
    return [f"the velocities are those of column {spelt[used].name}, not {listed}"]


def unit_factors(block: Block, given: str | None, default: str | None) -> tuple[float, float]:
    """The factors that convert the velocities, and their errors, to m/s.

    `given` is the unit stated for this file, and `default` that of the configuration.
    """
    of_velocities, of_errors = set(), set()
    for before, velocity, both, error, unit in _STATEMENT.findall(block.remarks):
        if not _OTHER_QUANTITY.fullmatch(before):
            size = 1e3 if unit.lower().startswith("k") else 1.0
            of_velocities |= {size} if velocity else set()
            of_errors |= {size} if both or error else set()
    in_file, sigma = block.factor("rv", units.IN_MS), block.factor("sigma", units.IN_MS)
    if (not in_file and len(of_velocities) > 1) or (not sigma and len(of_errors) > 1):
        raise InputError("its comments name both m/s and km/s; put units in the header: rv[km/s]")
    in_file = in_file or next(iter(of_velocities), None)
    in_sheet, in_config = (units.factor("rv", unit, units.IN_MS) for unit in (given, default))
    if in_file and in_sheet and in_file != in_sheet:
        stated = block.columns["rv"].unit or ("m/s" if in_file == 1 else "km/s")
        raise InputError(
            f"it states the unit {stated}, but the sheet's rv_unit is {given}; correct one"
        )
    rv = in_file or in_sheet or in_config
    if rv is None:
        raise InputError(
            "the unit of its velocities is not stated; give m/s or km/s (as Gaia's are) as rv_unit "
            "in the target sheet, as ingest.rv_unit, or in the header, as in rv[km/s]"
        )
    return rv, sigma or next(iter(of_errors), rv)
