"""The rows of the table `known_planets`."""

import math
from collections.abc import Iterator

from kimapipe.data import Target
from kimapipe.datasets.planets.component import INCLINATION, MASS_FUNCTION, OWN
from kimapipe.datasets.planets.selection import (
    LEAST_SIN_I,
    LIMIT_LEVEL,
    TOO_SMALL,
    least_axis,
    sorted_out,
)
from kimapipe.datasets.planets.table import Planet
from kimapipe.model import signal
from kimapipe.summary.masses import LIGHTEST_STAR_MJUP, STELLAR_FLAG, StarMass
from kimapipe.summary.quantiles import LEVELS
from kimapipe.survey.tables import COLUMNS
from kimapipe.verdict.claims import Claims
from kimapipe.verdict.detections import interval
from kimapipe.verdict.rows import Row, interval_cells

# Below this Gaia is said not to see a planet, whose mass would then mostly repeat its prior.
SEEN_LN_BF = math.log(3)
_EMPTY: Row = {x.name: None if x.type == "string" else math.nan for x in COLUMNS["known_planets"]}


def unused_row(name: str, host: str, reason: str) -> Row:
    """The row of the planet `name` of a `host`, which was not used for a `reason`."""
    about = {"pl_name": name, "hostname": host, "status": "unused", "reason": reason, "flags": ""}
    return _EMPTY | about


def planet_rows(target: Target, claims: Claims) -> Iterator[Row]:
    """A row for each known planet of a `target`, by what its fits make of these `claims`."""
    fitted, others = sorted_out(target)
    for planet in fitted:
        yield _fitted_row(planet, target, claims)
    for planet, reason in others:
        row = _published(planet, target, reason)
        limit = _mass_at(planet, target, LEAST_SIN_I)
        is_bounded = reason == TOO_SMALL and math.isfinite(limit)
        yield row | ({"status": "limit", "mass_limit_mjup": limit} if is_bounded else {})


def _mass_at(planet: Planet, target: Target, sin_i: float) -> float:
    """The mass (Jupiter masses) that a `planet` of a `target` has if its tilt has this `sin_i`."""
    axis, star_mass = least_axis(planet) / sin_i, target.star_mass or math.nan
    return float(signal.companion_mass(axis, planet.period, 1.0, star_mass))


def _published(planet: Planet, target: Target, reason: str) -> Row:
    """The row of a `planet` of a `target` that has no result, for a `reason`."""
    known = {"period": planet.period, "minimum_mass_mjup": _mass_at(planet, target, 1)}
    return unused_row(planet.name, planet.host, reason) | known


def _fitted_row(planet: Planet, target: Target, claims: Claims) -> Row:
    """The row of a `planet` of a `target`, which is among the `claims` unless no fit was made."""
    fit, name = claims.fit, planet.name
    if not fit:
        return _published(planet, target, "no fit has it; see its variants in the table evidence")
    ln_bf, error = next(each[1:] for each in claims.ln_bf if each[0] == name)
    row = _published(planet, target, "") | {"variant": fit.variant, "flags": claims.flags}
    row |= {"ln_bf": ln_bf, "ln_bf_err": error}
    if name in claims.contradicted:
        reason = "the astrometry rules out its published orbit, at any inclination"
        return row | {
            "status": "contradicted",
            "reason": reason,
            "flags": claims.flags | {"contradicted"},
        }
    function, star = dict(fit.distributions)[f"{MASS_FUNCTION.name}.{name}"], StarMass.of(target)
    *mass, limit = star.companion(function, [*LEVELS, LIMIT_LEVEL]) if star else [math.nan] * 4
    flags = {
        "beside_contradicted_planet": bool(claims.contradicted),
        STELLAR_FLAG: mass[1] > LIGHTEST_STAR_MJUP,
    }
    row |= {"mass_limit_mjup": limit, "flags": claims.flags | {x for x in flags if flags[x]}}
    row["reason"] = "" if star else "its star has no mass; give st_mass or star_mass"
    if not ln_bf >= SEEN_LN_BF:
        return row | {"status": "limit"}
    row |= interval_cells("inclination_deg", interval(fit, f"{INCLINATION.name}.{name}"))
    row |= interval_cells("a0", interval(fit, f"{OWN['a0'].name}.{name}"))
    return row | interval_cells("mass_mjup", mass) | {"status": "measured"}
