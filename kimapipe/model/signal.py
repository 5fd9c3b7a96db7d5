"""The model's signals in plain NumPy: for simulation and plots, and as the kernel's twin.

Times are Julian dates, periods days, positions mas, velocities m/s and angles radians. All
arguments broadcast against one another, and the result has their common shape.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Floats

AU_PER_DAY_IN_MS = 149_597_870_700 / 86_400
CIRCULAR_SPEED_MS = 2 * math.pi * AU_PER_DAY_IN_MS  # on a circle of 1 au in a day
JUPITER_MASSES_PER_SUN = 1047.5655
LIGHTEST_STAR = 0.075  # solar masses, at which hydrogen starts to burn
KM_S_PER_AU_YEAR = 4.740470
RESOLUTION_MAS = 90.0  # the width of a star's image along the scan (Lindegren 2022)

HARMONICS = (3, 5, 7)
THIELE_INNES = ("thiele_a", "thiele_b", "thiele_f", "thiele_g")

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

    def position(self, time_jd: Floats) -> tuple[Floats, Floats, Floats]:
        """The offsets (mas) to the east, to the north and away from us, at the dates `time_jd`."""
        anomaly = _anomaly_at(self, time_jd)
        x = np.cos(anomaly) - self.eccentricity
        y = np.sqrt(1 - self.eccentricity**2) * np.sin(anomaly)
        a, b, f, g = thiele_innes(self.a0, self.omega, self.node, self.cos_i)
        depth = self.a0 * np.sqrt(1 - self.cos_i**2)
        away = depth * (x * np.sin(self.omega) + y * np.cos(self.omega))
        return b * x + g * y, a * x + f * y, away


ELEMENTS = Orbit._fields


def eccentric_anomaly(mean_anomaly: Floats, eccentricity: Value) -> Floats:
    """Solve Kepler's equation at a `mean_anomaly` (rad) and `eccentricity`; in [-pi, pi].

    On [0, pi] the equation is convex, so Newton's method descends safely from above.
    """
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
    """The eccentric anomaly (rad) of an `orbit` at the dates `time_jd`."""
    mean = orbit.mean_anomaly + 2 * np.pi * (time_jd - REFERENCE_JD) / orbit.period
    return eccentric_anomaly(mean, orbit.eccentricity)


def thiele_innes(a0: Value, omega: Value, node: Value, cos_i: Value) -> tuple[Floats, ...]:
    """A, B, F, G (mas) of the size `a0` (mas), the angles `omega` and `node` (rad), and `cos_i`."""
    cos_w, sin_w, cos_n, sin_n = np.cos(omega), np.sin(omega), np.cos(node), np.sin(node)
    return (
        a0 * (cos_w * cos_n - sin_w * sin_n * cos_i),
        a0 * (cos_w * sin_n + sin_w * cos_n * cos_i),
        -a0 * (sin_w * cos_n + cos_w * sin_n * cos_i),
        -a0 * (sin_w * sin_n - cos_w * cos_n * cos_i),
    )


def size_and_tilt(a: Floats, b: Floats, f: Floats, g: Floats) -> tuple[Floats, Floats]:
    """a0 (mas) and cos i of the Thiele-Innes constants `a`, `b`, `f`, `g` (mas).

    The constants are two circles, of radii a0 (1 ± cos i) / 2.
    """
    direct = np.sqrt((a + g) ** 2 + (b - f) ** 2)
    retrograde = np.sqrt((a - g) ** 2 + (b + f) ** 2)
    return (direct + retrograde) / 2, (direct - retrograde) / (direct + retrograde)


def orientation(a: Floats, b: Floats, f: Floats, g: Floats) -> tuple[Floats, Floats]:
    """Omega and the node, in [0, pi), of the Thiele-Innes constants `a`, `b`, `f`, `g` (mas)."""
    total = np.arctan2(b - f, a + g)
    node = (total - np.arctan2(-b - f, a - g)) / 2
    node = node + np.pi * (node < 0)
    return total - node + 2 * np.pi * (total < node), node


def orbit_on_sky(orbit: Orbit, time_jd: Floats) -> tuple[Floats, Floats]:
    """Offsets (mas) towards the east and the north, on an `orbit` at the dates `time_jd`."""
    return orbit.position(time_jd)[:2]


def integrals_on_sky(orbit: Orbit, time_jd: Floats) -> list[tuple[Floats, Floats]]:
    """The first and second time integrals of `orbit_on_sky` less its mean, in mas and years.

    Each is given towards the east and the north, on an `orbit` at the dates `time_jd`. With
    dM = (1 - e cos E) dE they are polynomials in the cosine and sine of E.
    """
    anomaly, e = _anomaly_at(orbit, time_jd), orbit.eccentricity
    cos, sin, root = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - e**2)
    years = orbit.period / (2 * np.pi * DAYS_PER_YEAR)
    x1 = years * sin * (1 - e**2 / 2 - e * cos / 2)
    x2 = -(years**2) * cos * (1 - e**2 / 2 - e * (3 - e**2) * cos / 4 + e**2 * cos**2 / 6)
    y1 = -years * root * (cos + e * (3 - 2 * cos**2) / 4)
    y2 = -(years**2) * root * sin * (1 - e**2 / 4 - 3 * e * cos / 4 - e**2 * sin**2 / 6)
    a, b, f, g = thiele_innes(orbit.a0, orbit.omega, orbit.node, orbit.cos_i)
    return [(b * x + g * y, a * x + f * y) for x, y in ((x1, y1), (x2, y2))]


def along_scan(offsets: tuple[Floats, Floats], psi: Floats) -> Floats:
    """Project `offsets` towards the east and the north (mas) on scans at angles `psi` (rad)."""
    return offsets[0] * np.sin(psi) + offsets[1] * np.cos(psi)


def sky_motion(values: Mapping[str, float], time_jd: Floats) -> tuple[Floats, Floats]:
    """Offsets (mas) towards the east and the north at the dates `time_jd`.

    `values` has the coefficients of `SKY_MOTION`, in mas and years; one that is missing is zero.
    """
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
    """Along-scan position (mas) of the centre of mass.

    Args:
        values: The `parallax` (mas), and what `sky_motion` takes.
        time_jd: Dates of the scans.
        psi: Their angles, in radians.
        parallax_factor: Their along-scan parallax factors.
    """
    return along_scan(sky_motion(values, time_jd), psi) + values["parallax"] * parallax_factor


def scan_angle_signal(values: Mapping[str, float], psi: Floats) -> Floats:
    """Sum (mas) of the harmonics at scan angles `psi` (rad).

    `values` has `scan3_amplitude` (mas), `scan3_phase` (rad) and so on, for those that are present.
    """
    signal = np.zeros_like(psi)
    for k in HARMONICS:
        if f"scan{k}_amplitude" in values:
            phase = values[f"scan{k}_phase"]
            signal = signal + values[f"scan{k}_amplitude"] * np.cos(k * (psi - phase))
    return signal


def blend_shift(separation: Floats, flux_ratio: Value, resolution: Value) -> Floats:
    """How far (mas) a second source pulls the peak of the star's image (Lindegren 2022).

    Args:
        separation: Of the source from the star, along the scan, in mas.
        flux_ratio: The source's flux over the star's, at most 1.
        resolution: The width of an image, in mas.
    """
    p = separation / resolution
    p = np.where(np.abs(p) <= 3 - flux_ratio, p, 0)  # further off, the two are measured apart
    shift = np.zeros_like(p)
    for _ in range(1000):
        before, shift = shift, flux_ratio * p / (flux_ratio + np.exp(p * (p / 2 - shift)))
        if not np.any(np.abs(shift - before) > 1e-13):
            break
    return resolution * shift


def semi_amplitude(orbit: Orbit, parallax: Value) -> Floats:
    """K (m/s) of the star on an `orbit`, at a `parallax` (mas), for a dark companion."""
    speed = CIRCULAR_SPEED_MS * orbit.a0 / (parallax * orbit.period)
    return speed * np.sqrt((1 - orbit.cos_i**2) / (1 - orbit.eccentricity**2))


def projected_axis(speed: Value, period: Value, eccentricity: Value) -> Floats:
    """The star's a sin i (au), from its K as `speed` (m/s), `period` (days) and `eccentricity`."""
    return speed * period * np.sqrt(1 - np.square(eccentricity)) / CIRCULAR_SPEED_MS


def radial_velocity(orbit: Orbit, parallax: Value, time_jd: Floats) -> Floats:
    """The star's velocity (m/s) on an `orbit`, at a `parallax` (mas) and the dates `time_jd`.

    It is K (cos(omega + true anomaly) + e cos omega).
    """
    half, e = _anomaly_at(orbit, time_jd) / 2, orbit.eccentricity
    true_anomaly = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(half), np.sqrt(1 - e) * np.cos(half))
    shape = np.cos(orbit.omega + true_anomaly) + e * np.cos(orbit.omega)
    return semi_amplitude(orbit, parallax) * shape


def photocentre_axis(mass_mjup: Value, period: Value, parallax: Value, star_mass: Value) -> Floats:
    """a0 (mas) that a dark companion gives its star: m^3 / (M + m)^2 = (a0 / parallax)^3 / P^2.

    Args:
        mass_mjup: Of the companion, in Jupiter masses.
        period: Days.
        parallax: mas.
        star_mass: Solar masses.
    """
    mass = mass_mjup / JUPITER_MASSES_PER_SUN
    return parallax * mass * np.cbrt(period / DAYS_PER_YEAR / (star_mass + mass)) ** 2


def mass_function(a0: Value, period: Value, parallax: Value) -> Floats:
    """m^3 / (M + m)^2 in solar masses, from `a0` (mas), `period` (days) and `parallax` (mas).

    Where the parallax is not positive, the star may be at any distance, and the result is infinite.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        axis = np.divide(a0, parallax)
        finite = axis * (axis * DAYS_PER_YEAR / period) ** 2
    return np.where(parallax > 0, finite, np.inf)


def mass_from_function(function: Value, star_mass: Value) -> Floats:
    """The companion's mass in Jupiter masses, from the mass `function` and `star_mass` (solar)."""
    # With x = m / (M + m) the relation is x^3 + k x - k = 0, a cubic with one real root.
    k = np.clip(function / star_mass, 1e-200, 1e200)
    x = 2 * np.sqrt(k / 3) * np.sinh(np.arcsinh(1.5 * np.sqrt(3 / k)) / 3)
    return np.where(np.isinf(function), np.inf, JUPITER_MASSES_PER_SUN * star_mass * k / x**2)


def companion_mass(a0: Value, period: Value, parallax: Value, star_mass: Value) -> Floats:
    """The exact inverse of `photocentre_axis`, in Jupiter masses.

    `a0` and `parallax` are in mas, `period` in days and `star_mass` in solar masses.
    """
    return mass_from_function(mass_function(a0, period, parallax), star_mass)


def one_turn(orbit: Orbit) -> Floats:
    """Dates from one periastron of an `orbit` to the next, crowded so as to resolve the passage."""
    anomaly = np.linspace(0, 2 * np.pi, 361)
    mean = anomaly - orbit.eccentricity * np.sin(anomaly)
    return REFERENCE_JD + (mean - orbit.mean_anomaly) * orbit.period / (2 * np.pi)
