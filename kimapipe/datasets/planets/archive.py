"""A table of planets as downloaded from the NASA Exoplanet Archive, whole or in part."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.datasets.planets.table import Planet
from kimapipe.model import signal
from kimapipe.read import units
from kimapipe.read.files import hip_number
from kimapipe.read.formats import small_table
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block, is_missing

_MEASURED = (
    *("pl_orbper", "pl_orbeccen", "pl_orblper", "pl_orbtper", "pl_tranmid", "pl_rvamp"),
    *("pl_msinij", "pl_msinie", "pl_bmassj", "pl_bmasse", "pl_rade", "st_mass"),
)
_GAIA_IDS = ("gaia_dr4_id", "gaia_dr3_id", "gaia_dr2_id", "gaia_id")
_OTHERS = ("hostname", "hd_name", "hip_name", "default_flag", "pl_bmassprov", *_GAIA_IDS)
ARCHIVE = Kind(
    "a table of known planets",
    {
        "id": ("pl_name",),
        **{name: (name,) for name in _OTHERS},
        **{x + end: (x + end,) for x in _MEASURED for end in ("", "err1", "err2", "lim")},
    },
    required=("id", "pl_orbper"),
    remedy="download it from the NASA Exoplanet Archive with the columns' own names",
)
_UNITS = {"pl_orbper": units.IN_DAYS, "pl_orblper": units.IN_DEGREES, "pl_rvamp": units.IN_MS}
# The values that a column can have. A date below the range has had some offset taken from it.
_RANGES = dict.fromkeys(_MEASURED, (1e-9, 1e12)) | {
    "pl_orbeccen": (0, 0.9999),
    "pl_orblper": (-720, 720),
    "pl_orbtper": (2.2e6, 2.7e6),
    "pl_tranmid": (2.2e6, 2.7e6),
    "st_mass": (0.01, 300),
}
EARTHS_PER_JUPITER = 317.83
NEPTUNE_RADII, NEPTUNE_MJUP = 6, 0.3  # a planet under this many Earth radii weighs less than this


class Entry(NamedTuple):
    """A planet, with the keys by which its host may be matched."""

    planet: Planet
    keys: tuple[str, ...]  # from `key_of`
    reason: str = ""  # why it cannot be used


def key_of(name: str) -> str:
    """A star's `name` or id, without what differs between spellings."""
    plain = re.sub(r"[\s_\-]+", "", name).casefold()
    return re.sub(r"^gaiae?dr\d(?=\d+$)", "", plain)


def read_planets(path: Path, settings: IngestSettings) -> list[Entry]:
    """Every row of the file `path`, read under some `settings`."""
    entries: list[Entry] = []
    ranks: dict[str, list[tuple[bool, int, int]]] = defaultdict(list)
    with small_table(path, ARCHIVE, settings) as blocks:
        for block in blocks:
            for entry, flag in zip(
                _entries(block), block.numbers("default_flag", True), strict=True
            ):
                known = np.isfinite(entry.planet[2:]).sum()
                ranks[entry.planet.name].append((flag == 1, known, -len(entries)))
                entries.append(entry)
    # The table `ps` has a row for each paper.
    for *others, (is_default, _, _) in map(sorted, ranks.values()):
        why = "is the default one" if is_default else "gives as many elements or more"
        for _, _, place in others:
            entries[-place] = entries[-place]._replace(reason=f"another row of this planet {why}")
    return entries


def _entries(block: Block) -> Iterator[Entry]:
    """The rows of a `block`."""
    columns = {name: _measured(block, name) for name in _MEASURED}
    texts = {role: block.texts(role) for role in ("id", *_OTHERS)}
    for row in range(len(block)):
        text = {role: "" if is_missing(x[row]) else x[row] for role, x in texts.items()}
        if not text["id"]:
            raise block.error(row, "id", "it is empty; name the planet or remove the row")
        cells = {name: _Cell(*column[row].tolist()) for name, column in columns.items()}
        host = text["hostname"] or re.sub(r"\s+[a-z]$", "", text["id"])
        hip = hip_number(text["hip_name"])
        names = [*(text[x] for x in _GAIA_IDS), f"HIP {hip}" * bool(hip), host, text["hd_name"]]
        planet = _planet(text["id"], host, cells, "sini" in text["pl_bmassprov"].replace(" ", ""))
        reason = "it has no period, by which to tell it from another companion"
        yield Entry(
            planet, (*map(key_of, filter(None, names)),), reason * math.isnan(planet.period)
        )


class _Cell(NamedTuple):
    """A published number; NaN for what is not given."""

    value: float
    error: float  # the larger of the two
    at_most: float  # an upper limit, in place of the value


def _measured(block: Block, name: str) -> Floats:
    """The fields of a `_Cell` for each row of a `block`'s column `name`; shape (rows, 3)."""
    factor = (name in _UNITS and block.factor(name, _UNITS[name])) or 1.0
    value, above, below = (block.numbers(name + end) * factor for end in ("", "err1", "err2"))
    limit, error = np.nan_to_num(block.numbers(f"{name}lim")), np.fmax(abs(above), abs(below))
    value = np.where((_RANGES[name][0] <= value) & (value <= _RANGES[name][1]), value, np.nan)
    has_error = (limit == 0) & (error > 0) & np.isfinite(error + value)
    return np.where([limit == 0, has_error, limit > 0], [value, error, value], np.nan).T


def _planet(name: str, host: str, cells: dict[str, _Cell], is_minimum_mass: bool) -> Planet:
    """The planet `name` of a `host`, from its `cells`; `is_minimum_mass` is said of `pl_bmassj`."""
    period, e, star = cells["pl_orbper"], cells["pl_orbeccen"], cells["st_mass"]
    omega = _Cell(*np.radians(cells["pl_orblper"]).tolist())
    periastron, transit = cells["pl_orbtper"], cells["pl_tranmid"]
    if math.isnan(periastron.value) and math.isfinite(transit.value + omega.value + e.value):
        # A planet transits when its star's true anomaly is 90 degrees less omega.
        half = math.tan(math.pi / 4 - omega.value / 2) * math.sqrt((1 - e.value) / (1 + e.value))
        anomaly, per_radian = 2 * math.atan(half), period.value / (2 * math.pi)
        date = transit.value - (anomaly - e.value * math.sin(anomaly)) * per_radian
        periastron = _Cell(date, math.hypot(transit.error, omega.error * per_radian), math.nan)
    least, best = (_in_jupiters(cells, stem) for stem in ("pl_msini", "pl_bmass"))
    if math.isnan(least.value) and (is_minimum_mass or math.isfinite(transit.value)):
        least = best
    k = cells["pl_rvamp"]
    if math.isnan(k.value):
        axis = signal.photocentre_axis(least.value, period.value, 1.0, star.value)
        shape = 0.0 if math.isnan(e.value) else e.value
        speed = float(signal.semi_amplitude(signal.Orbit(period.value, shape, 0, axis, 0, 0, 0), 1))
        k = _Cell(speed, speed * least.error / least.value, math.nan)
    by_size = NEPTUNE_MJUP if cells["pl_rade"].value < NEPTUNE_RADII else math.nan
    masses = (best.value, least.value, best.at_most, least.at_most, by_size)
    mass = next(filter(math.isfinite, masses), math.nan)
    return Planet(name, host, *period[:2], *e, *omega[:2], *periastron[:2], *k[:2], mass, *star[:2])


def _in_jupiters(cells: dict[str, _Cell], stem: str) -> _Cell:
    """The mass that the `cells` give under a `stem` of their names, in either unit."""
    jupiters, earths = cells[f"{stem}j"], cells[f"{stem}e"]
    if math.isnan(jupiters.value) and math.isnan(jupiters.at_most):
        return _Cell(*(x / EARTHS_PER_JUPITER for x in earths))
    return jupiters
