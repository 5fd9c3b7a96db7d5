"""The model's signals in plain NumPy: for simulation and plots, and as the kernel's twin.

Times are Julian dates, positions mas, velocities m/s and angles radians. Arguments broadcast.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Floats
from kimapipe.model.presets import HARMONICS

AU_PER_DAY_IN_MS = 149_597_870_700 / 86_400
JUPITER_MASSES_PER_SUN = 1047.5655

Value = float | Floats

# The coefficients of t^k / k! in right ascension and declination.
SKY_MOTION = (
    ("ra_offset", "dec_offset"),
    ("pmra", "pmdec"),
    ("accel_ra", "accel_dec"),
    ("jerk_ra", "jerk_dec"),
)


class Orbit(NamedTuple):
    """Elements of the photocentre's orbit; the mean anomaly is that at the reference epoch."""

    period: Value
    eccentricity: Value
    mean_anomaly: Value
    a0: Value
    omega: Value
    node: Value
    cos_i: Value


def eccentric_anomaly(mean_anomaly: Floats, eccentricity: Value) -> Floats:
    """Solve Kepler's equation. On [0, pi] it is convex, so Newton descends safely from pi."""
    reduced = np.remainder(mean_anomaly + np.pi, 2 * np.pi) - np.pi
    target = np.abs(reduced)
    anomaly = np.minimum(target + eccentricity, np.pi)
    for _ in range(100):
        excess = anomaly - eccentricity * np.sin(anomaly) - target
        step = excess / (1 - eccentricity * np.cos(anomaly))
        anomaly = anomaly - step
        if not np.any(np.abs(step) > 1e-12):
            break
    return np.copysign(anomaly, reduced)


def _anomaly_at(orbit: Orbit, time_jd: Floats) -> Floats:
    mean = orbit.mean_anomaly + 2 * np.pi * (time_jd - REFERENCE_JD) / orbit.period
    return eccentric_anomaly(mean, orbit.eccentricity)


def thiele_innes(a0: Value, omega: Value, node: Value, cos_i: Value) -> tuple[Floats, ...]:
    """A, B, F, G of the geometric elements."""
    cos_w, sin_w, cos_n, sin_n = np.cos(omega), np.sin(omega), np.cos(node), np.sin(node)
    return (
        a0 * (cos_w * cos_n - sin_w * sin_n * cos_i),
        a0 * (cos_w * sin_n + sin_w * cos_n * cos_i),
        -a0 * (sin_w * cos_n + cos_w * sin_n * cos_i),
        -a0 * (sin_w * sin_n - cos_w * cos_n * cos_i),
    )


def size_and_tilt(a: Floats, b: Floats, f: Floats, g: Floats) -> tuple[Floats, Floats]:
    """a0 and cos i of Thiele-Innes constants, which are two circles of radii a0 (1 ± cos i) / 2."""
    direct = np.sqrt((a + g) ** 2 + (b - f) ** 2)
    retrograde = np.sqrt((a - g) ** 2 + (b + f) ** 2)
    return (direct + retrograde) / 2, (direct - retrograde) / (direct + retrograde)


def orientation(a: Floats, b: Floats, f: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Omega and the node, in [0, pi), of Thiele-Innes constants."""
    total = np.arctan2(b - f, a + g)
    node = np.remainder((total - np.arctan2(-b - f, a - g)) / 2, np.pi)
    return np.remainder(total - node, 2 * np.pi), node


def orbit_on_sky(orbit: Orbit, time_jd: Floats) -> tuple[Floats, Floats]:
    """Offsets of the photocentre towards the east and the north."""
    anomaly = _anomaly_at(orbit, time_jd)
    x = np.cos(anomaly) - orbit.eccentricity
    y = np.sqrt(1 - orbit.eccentricity**2) * np.sin(anomaly)
    a, b, f, g = thiele_innes(orbit.a0, orbit.omega, orbit.node, orbit.cos_i)
    return b * x + g * y, a * x + f * y


def along_scan(offsets: tuple[Floats, Floats], psi: Floats) -> Floats:
    """Project offsets towards the east and the north on the scan direction."""
    return offsets[0] * np.sin(psi) + offsets[1] * np.cos(psi)


def sky_motion(values: Mapping[str, float], time_jd: Floats) -> tuple[Floats, Floats]:
    """Offset, proper motion, acceleration and jerk; a term missing from `values` is zero."""
    years = (time_jd - REFERENCE_JD) / DAYS_PER_YEAR
    east, north = np.zeros_like(years), np.zeros_like(years)
    for power, (ra_name, dec_name) in enumerate(SKY_MOTION):
        term = years**power / math.factorial(power)
        east += values.get(ra_name, 0.0) * term
        north += values.get(dec_name, 0.0) * term
    return east, north


def baseline(
    values: Mapping[str, float], time_jd: Floats, psi: Floats, parallax_factor: Floats
) -> Floats:
    """Along-scan position of the centre of mass."""
    return along_scan(sky_motion(values, time_jd), psi) + values["parallax"] * parallax_factor


def scan_angle_signal(values: Mapping[str, float], psi: Floats) -> Floats:
    """Sum of the harmonics whose `scan3_amplitude`, `scan3_phase`, ... are in `values`."""
    signal = np.zeros_like(psi)
    for k in HARMONICS:
        if f"scan{k}_amplitude" in values:
            signal += values[f"scan{k}_amplitude"] * np.cos(k * (psi - values[f"scan{k}_phase"]))
    return signal


def semi_amplitude(orbit: Orbit, parallax: Value) -> Floats:
    """K of the star, for a dark companion."""
    speed = AU_PER_DAY_IN_MS * 2 * np.pi * orbit.a0 / (parallax * orbit.period)
    return speed * np.sqrt((1 - orbit.cos_i**2) / (1 - orbit.eccentricity**2))


def radial_velocity(orbit: Orbit, parallax: Value, time_jd: Floats) -> Floats:
    """K (cos(omega + true anomaly) + e cos omega)."""
    half, e = _anomaly_at(orbit, time_jd) / 2, orbit.eccentricity
    true_anomaly = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(half), np.sqrt(1 - e) * np.cos(half))
    shape = np.cos(orbit.omega + true_anomaly) + e * np.cos(orbit.omega)
    return semi_amplitude(orbit, parallax) * shape


def photocentre_axis(mass_mjup: Value, period: Value, parallax: Value, star_mass: Value) -> Floats:
    """a0 that a dark companion gives its star, from m^3 / (M + m)^2 = (a0 / parallax)^3 / P^2."""
    mass = mass_mjup / JUPITER_MASSES_PER_SUN
    return parallax * mass * np.cbrt(period / DAYS_PER_YEAR / (star_mass + mass)) ** 2


def companion_mass(a0: Value, period: Value, parallax: Value, star_mass: Value) -> Floats:
    """The exact inverse of `photocentre_axis`, in Jupiter masses."""
    # With x = m / (M + m) the relation is x^3 + k x - k = 0, a cubic with one real root.
    k = np.maximum((a0 / parallax) ** 3 / (period / DAYS_PER_YEAR) ** 2 / star_mass, 1e-200)
    x = 2 * np.sqrt(k / 3) * np.sinh(np.arcsinh(1.5 * np.sqrt(3 / k)) / 3)
    return JUPITER_MASSES_PER_SUN * star_mass * k / x**2
