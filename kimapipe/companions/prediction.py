"""The star's velocity and its companions' places on given dates, from posterior draws."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kimapipe.companions.dates import iso_date
from kimapipe.companions.magnitudes import Relation, covers
from kimapipe.companions.twins import FEWEST_ROOTS, line_splitting, roots
from kimapipe.data import Floats, Values
from kimapipe.model import signal
from kimapipe.model.components.keplerian import (
    MASS,
    SEMI_AMPLITUDE,
    elements,
    is_on_sky,
    mas_per_au,
)
from kimapipe.model.parameters import of_orbit
from kimapipe.summary.masses import mass_function_of, speed_of
from kimapipe.summary.quantiles import LEVELS


class Prediction(NamedTuple):
    """What one orbit predicts. Arrays have shape (draws, dates), and NaN where nothing is known."""

    component: int
    rv_sign_known: bool
    separation_mas: Floats
    position_angle_deg: Floats  # from north through east, in one piece about its median
    rv_ms: Floats  # the star's, by this orbit, about the centre of mass
    twin_splitting_kms: Floats  # of the two stars' lines, were the companion a twin


QUANTITIES = Prediction._fields[2:]


def _in_one_piece(degrees: Floats) -> Floats:
    """Angles in `degrees`, shape (draws, dates), gathered about a median in [0, 360)."""
    middle = np.angle(np.nansum(np.exp(1j * np.radians(degrees)), axis=0), deg=True)
    gathered = middle + (degrees - middle + 180) % 360 - 180
    return gathered - 360 * np.floor(np.nanmedian(gathered, axis=0) / 360)


def _sign_of_branch(node: Floats) -> Floats:
    """1 or -1 for each `node` (rad), shape (draws, 1), which gathers all on one side of the sky.

    Astrometry cannot tell an orbit from that with the node and omega half a turn on, whose
    velocities are reversed. Draws of both would average to nothing.
    """
    middle = np.angle(np.nansum(np.exp(2j * node))) / 2 % np.pi
    return np.sign(np.cos(node - middle))


def predict_orbit(draws: Values, n: int, time_jd: Floats, relation: Relation) -> Prediction:
    """Predict orbit `n` of a fit's `draws`, shape (draws,), at `time_jd`, shape (dates,).

    A twin follows the mass-magnitude `relation`.
    """
    point = {name: column[:, None] for name, column in draws.items()}
    orbit, scale = elements(point, n), mas_per_au(point, n)
    sign_known = of_orbit(SEMI_AMPLITUDE.name, n) in draws
    with np.errstate(all="ignore"):
        east, north = signal.orbit_on_sky(orbit, time_jd)
        rv = signal.radial_velocity(orbit, np.where(scale > 0, scale, np.nan), time_jd)
        rv *= 1 if sign_known else _sign_of_branch(np.asarray(orbit.node))
        mass = point.get(of_orbit(MASS.name, n), np.nan * scale) / signal.JUPITER_MASSES_PER_SUN
        # The mass function is m^3 / (M + m)^2, which gives back each draw's total mass.
        total = np.sqrt(mass**3 / mass_function_of(point, n))
        parallax = point.get("parallax", np.nan)
        separation = np.hypot(east, north) * parallax / scale * total / mass
        star_mass, splitting = (total - mass)[:, 0], np.nan * rv
        if covers(relation, float(np.median(star_mass[star_mass > 0].tolist() or 0))):
            function = signal.mass_function(orbit.a0, orbit.period, parallax)[:, 0]
            twin = roots(np.cbrt(function / star_mass), star_mass, relation).bright
            largest = line_splitting(twin, star_mass, speed_of(draws, n))
            splitting = largest[:, None] * np.abs(rv) / signal.semi_amplitude(orbit, scale)
        angle = np.degrees(np.arctan2(-east, -north))
        angle = _in_one_piece(angle) if is_on_sky(point, n) else np.nan * angle
    return Prediction(n, sign_known, separation, angle, rv, splitting)


def bands(values: Floats) -> Floats:
    """The 16, 50 and 84% quantiles, shape (3, dates), of `values`, shape (draws, dates)."""
    known = values[np.isfinite(values).all(axis=1)]
    if len(known) < max(1, FEWEST_ROOTS * len(values)):
        return np.full((3, values.shape[1]), np.nan)
    return np.quantile(known, LEVELS, axis=0)


def prediction_rows(orbits: Sequence[Prediction], time_jd: Floats) -> Iterator[dict[str, Any]]:
    """A row for each of the dates `time_jd`, shape (dates,), and each of a star's `orbits`."""
    # Velocities of unknown signs cannot be added.
    can_add = len(orbits) == 1 or all(each.rv_sign_known for each in orbits)
    velocities = np.array([each.rv_ms for each in orbits])
    total = np.where(
        np.isfinite(velocities).any(axis=0) & can_add, np.nansum(velocities, 0), np.nan
    )
    tables = [
        {**{name: bands(getattr(each, name)) for name in QUANTITIES}, "rv_total_ms": bands(total)}
        for each in orbits
    ]
    for index, jd in enumerate(time_jd.tolist()):
        for each, table in zip(orbits, tables, strict=True):
            row = {"date": iso_date(jd), "jd": jd, "component": each.component}
            for name, band in table.items():
                low, median, high = band[:, index].tolist()
                row |= {name: median, f"{name}_q16": low, f"{name}_q84": high}
            yield row | {"rv_sign_known": each.rv_sign_known}


def best_dates(orbit: Prediction, time_jd: Floats, count: int) -> Floats:
    """Up to `count` of the rising dates `time_jd` on which a twin's lines would be most apart.

    The splitting follows the size of the `orbit`'s velocity. Dates are ranked by its low quantile,
    so that an uncertain phase counts against them, and each is the top of its own peak.
    """
    sure = np.nan_to_num(bands(np.abs(orbit.rv_ms))[0])
    padded = np.pad(sure, 1)
    tops = np.flatnonzero((sure >= padded[:-2]) & (sure > padded[2:]))
    # Lesser tops near the best ones are wiggles of the quantile, or not worth the night.
    chosen: list[int] = []
    for top in tops[np.argsort(-sure[tops], kind="stable")]:
        valleys = (sure[min(top, each) : max(top, each)].min() for each in chosen)
        if sure[top] > sure.max() / 2 and all(low < sure[top] / 2 for low in valleys):
            chosen.append(top)
    return time_jd[sorted(chosen[:count])]
