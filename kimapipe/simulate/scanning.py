"""Gaia's nominal scanning law: when, and in which direction, a star is scanned.

The satellite spins in six hours about an axis that stays 45 degrees from the Sun and circles it
every 63 days. The phases of both motions are arbitrary, so the cadence is typical of a position
without being the real one.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats

DR4_SPAN_JD = (2456864.0, 2458868.0)
SPIN_DAYS = 0.25
SOLAR_ASPECT = np.radians(45.0)
BASIC_ANGLE = np.radians(106.5)  # between the two fields of view
FIELD_HALF_WIDTH = np.radians(0.345)  # across the scan
AXIS_SPEED = 4.22  # of the spin axis on the sky, in units of the Sun's
OBLIQUITY = np.radians(23.4393)
L2_DISTANCE = 1.01  # from the Sun, in units of the Earth's
LIGHT_DAYS_PER_AU = 499.004784 / 86400
USABLE_FRACTION = 0.85  # of transits; the rest fall in dead time

_AXIS_DRIFT = np.radians(1.2)  # more than the spin axis moves during one spin


class Cadence(NamedTuple):
    """A star's transits in time order. `time_jd` is barycentric: Gaia's plus `light_days`."""

    time_jd: Floats
    psi_rad: Floats
    parallax_factor: Floats
    ra_deg: float
    dec_deg: float
    light_days: Floats


def cadence(
    rng: np.random.Generator,
    n_transits: int | None = None,
    position: tuple[float, float] | None = None,
) -> Cadence:
    """The transits of a star at `position` (ra, dec in degrees), by default a random one.

    To give exactly `n_transits`, more are lost, or the fields of view are widened.
    """
    if n_transits is not None and not 0 < n_transits <= 5000:
        raise ValueError(f"n_transits must be from 1 to 5000, not {n_transits}")
    ra, dec = position or (rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1))))
    star, east, north = _triad(np.radians(ra), np.radians(dec))
    half_width = FIELD_HALF_WIDTH
    while len(times := _crossings(star, half_width)) < (n_transits or 0):
        half_width *= 1.3
    count = n_transits or rng.binomial(len(times), USABLE_FRACTION)
    times = np.sort(rng.choice(times, count, replace=False))

    sun, distance, axis = _attitude(times)
    towards_east, towards_north = north @ axis, -east @ axis  # components of axis x star
    psi = np.arctan2(towards_east, towards_north)
    # Parallax displaces a star towards the Sun.
    parallax_factor = distance * (east @ sun * np.sin(psi) + north @ sun * np.cos(psi))
    light_days = -distance * (star @ sun) * LIGHT_DAYS_PER_AU
    return Cadence(times + light_days, psi, parallax_factor, float(ra), float(dec), light_days)


def _triad(ra: float, dec: float) -> Floats:
    """The star's direction, east and north, in ecliptic coordinates."""
    cos_ra, sin_ra, cos_dec, sin_dec = np.cos(ra), np.sin(ra), np.cos(dec), np.sin(dec)
    equatorial = np.array(
        [
            [cos_dec * cos_ra, cos_dec * sin_ra, sin_dec],
            [-sin_ra, cos_ra, 0.0],
            [-sin_dec * cos_ra, -sin_dec * sin_ra, cos_dec],
        ]
    )
    cos_e, sin_e = np.cos(OBLIQUITY), np.sin(OBLIQUITY)
    return equatorial @ np.array([[1, 0, 0], [0, cos_e, -sin_e], [0, sin_e, cos_e]])


def _crossings(star: Floats, half_width: float) -> Floats:
    """Times at Gaia when either field of view passes over the star."""
    starts, axis, sunward, sideways = _spins()
    near = np.flatnonzero(np.abs(star @ axis) < half_width + _AXIS_DRIFT)
    azimuth = np.arctan2(star @ sideways[:, near], star @ sunward[:, near])
    turns = (azimuth + np.array([[-BASIC_ANGLE / 2], [BASIC_ANGLE / 2]])) / (2 * np.pi) % 1
    times = np.sort((starts[near] + SPIN_DAYS * turns).ravel())
    times = times[np.diff(times, prepend=0) > 0.05]  # one at the seam of two spins is found twice
    return times[np.abs(star @ _attitude(times)[2]) < half_width]


@cache
def _spins() -> tuple[Floats, Floats, Floats, Floats]:
    """Each spin's start, its axis, and two directions that span the circle it scans."""
    starts = np.arange(*DR4_SPAN_JD, SPIN_DAYS)
    sun, _, axis = _attitude(starts + SPIN_DAYS / 2)
    sunward = (sun - np.cos(SOLAR_ASPECT) * axis) / np.sin(SOLAR_ASPECT)
    return starts, axis, sunward, np.cross(axis, sunward, axis=0)


def _attitude(time_jd: Floats) -> tuple[Floats, Floats, Floats]:
    """The Sun's direction and distance (au), and the spin axis."""
    days = time_jd - 2451545.0
    anomaly = np.radians(357.528 + 0.9856003 * days)
    # The mean longitude advances at the sidereal rate, as the frame is that of J2000.
    longitude = np.radians(
        280.460 + 0.9856091 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    distance = L2_DISTANCE * (1.00014 - 0.01671 * np.cos(anomaly))
    longitudes, phases = _precession()
    phase = np.interp(longitude % longitudes[-1], longitudes, phases)
    cos_l, sin_l = np.cos(longitude), np.sin(longitude)
    along, ahead = np.cos(SOLAR_ASPECT), np.sin(SOLAR_ASPECT) * np.cos(phase)
    up = np.sin(SOLAR_ASPECT) * np.sin(phase)
    axis = np.array([along * cos_l - ahead * sin_l, along * sin_l + ahead * cos_l, up])
    return np.array([cos_l, sin_l, np.zeros_like(days)]), distance, axis


@cache
def _precession() -> tuple[Floats, Floats]:
    """Solar longitude against phase over one loop of an axis that moves at constant speed."""
    phases = np.linspace(0, 2 * np.pi, 513)
    middle = (phases[1:] + phases[:-1]) / 2
    rate = np.sqrt(AXIS_SPEED**2 - np.cos(middle) ** 2) + np.cos(SOLAR_ASPECT) * np.sin(middle)
    steps = np.diff(phases) * np.sin(SOLAR_ASPECT) / rate
    return np.concatenate(([0.0], np.cumsum(steps))), phases
