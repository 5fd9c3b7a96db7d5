"""Measure a simulated star as Gaia does, CCD by CCD."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kimapipe.data import Floats, Target
from kimapipe.datasets.gaia.binning import FIELD_CCDS, MEASUREMENT, Mask, clean
from kimapipe.datasets.gaia.noise import visits
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.model import signal
from kimapipe.read.settings import IngestSettings
from kimapipe.simulate.scanning import Cadence, cadence
from kimapipe.simulate.stars import Population, Star, draw_star

SLOTS = FIELD_CCDS + 1  # the sky mapper comes first
CCD_STEP_DAYS = 4.86 / 86400

# Typical error of one CCD, after the medians of ESA's pre-release sources.
_G_MAG = (6.0, 9.0, 11.5, 13.0, 14.0, 17.0, 19.0, 20.5)
_LOG_SIGMA_MAS = np.log((0.14, 0.10, 0.087, 0.10, 0.145, 0.6, 2.1, 5.0))
_SIGMA_SCATTER = 0.15  # in its logarithm


class Observations(NamedTuple):
    """One star's simulated CCD measurements, by transit and CCD slot, with barycentric times."""

    cadence: Cadence
    time_jd: Floats
    w_mas: Floats
    sigma_mas: Floats
    used: Mask


def ccd_error(g_mag: float) -> float:
    """The typical error (mas) of one CCD, for a star of this `g_mag`."""
    return float(np.exp(np.interp(g_mag, _G_MAG, _LOG_SIGMA_MAS)))


def observe(
    rng: np.random.Generator, star: Star, scans: Cadence, outlier_fraction: float = 0.0
) -> Observations:
    """The star's signal with CCD noise and outliers. Its `jitter` moves whole transits."""
    time = scans.time_jd[:, None] + CCD_STEP_DAYS * (np.arange(SLOTS) - SLOTS / 2)
    psi = scans.psi_rad[:, None]
    w = signal.baseline(star.values, time, psi, scans.parallax_factor[:, None])
    w += _second_source(star.values, w, psi) + signal.scan_angle_signal(star.values, psi)
    for orbit in star.orbits:
        w += signal.along_scan(signal.orbit_on_sky(orbit, time), psi)

    sigma = np.exp(rng.normal(np.log(ccd_error(star.g_mag)), _SIGMA_SCATTER, w.shape))
    sigma[:, 0] *= 3
    w += sigma * rng.normal(size=w.shape)
    w += star.values.get("jitter", 0.0) * rng.normal(size=psi.shape)

    outlier = rng.random(w.shape) < outlier_fraction
    count = int(outlier.sum())
    w[outlier] += sigma[outlier] * rng.uniform(10, 50, count) * rng.choice((-1, 1), count)
    used = np.ones(w.shape, bool)
    used[outlier] = rng.random(count) < 0.5
    used[:, 0] = False
    w += _visit_errors(rng, star.values, scans.time_jd)[:, None]
    return Observations(scans, time, w, sigma, used)


def _second_source(values: dict[str, float], track: Floats, psi: Floats) -> Floats:
    """The shift (mas) by any pair or neighbour in `values`, of a star on an along-scan `track`."""
    shift = np.zeros_like(track)
    if flux_ratio := values.get("pair_flux_ratio"):
        separation = values["pair_separation"] * np.cos(psi - values["pair_angle"])
        shift += signal.blend_shift(separation, flux_ratio, signal.RESOLUTION_MAS)
    if flux_ratio := values.get("neighbour_flux_ratio"):
        east, north = values["neighbour_ra_offset"], values["neighbour_dec_offset"]
        separation = east * np.sin(psi) + north * np.cos(psi) - track
        shift += signal.blend_shift(separation, flux_ratio, signal.RESOLUTION_MAS)
    return shift


def _visit_errors(rng: np.random.Generator, values: dict[str, float], time_jd: Floats) -> Floats:
    """The errors (mas) that the transits of a visit share, by `values`, at `time_jd`."""
    visit = visits(time_jd)
    errors = np.zeros(visit[-1] + 1)
    if jitter := values.get("visit_jitter"):
        errors += rng.normal(0, jitter, len(errors))
    if offset := values.get("bad_visit_offset"):
        errors[rng.choice(len(errors), 2)] += offset * rng.choice((-1, 1), 2)
    return errors[visit]


def simulate_target(
    rng: np.random.Generator,
    star: Star | Population | None = None,
    scans: Cadence | int | None = None,
    outlier_fraction: float = 0.0,
) -> tuple[Target, Star]:
    """A cleaned and binned target, with its CCDs, and the truth about it.

    `star` is the truth, or the population to draw it from. `scans` is the cadence, or its number
    of transits.
    """
    star = star if isinstance(star, Star) else draw_star(rng, star)
    scans = scans if isinstance(scans, Cadence) else cadence(rng, scans)
    seen = observe(rng, star, scans, outlier_fraction)
    rows = np.zeros(seen.w_mas.shape, MEASUREMENT)
    rows["time"], rows["w"], rows["sigma"] = seen.time_jd, seen.w_mas, seen.sigma_mas
    rows["psi"], rows["parallax_factor"] = scans.psi_rad[:, None], scans.parallax_factor[:, None]
    rows["ccd"], rows["unused"] = np.arange(SLOTS), ~seen.used
    transits, ccds, dropped = clean(rows.ravel(), IngestSettings())
    target = Target(star.target_id, transits, ccds, star_mass=star.star_mass, dropped=dropped)
    place = {"ra_deg": scans.ra_deg, "dec_deg": scans.dec_deg}
    light = {} if star.bp_rp is None else {"g_mag": star.g_mag, "bp_rp": star.bp_rp}
    known: dict[str, Any] = place | light
    return replace(target, **known), star


def simulate_velocities(
    rng: np.random.Generator,
    star: Star,
    time_jd: Floats,
    sigma_ms: float,
    zero_points: dict[str, float] | None = None,
) -> Velocities:
    """The star's velocities, taken in turn by the instruments whose zero points (m/s) are given."""
    zero_points = zero_points or {"rv": 0.0}
    time_jd = np.sort(time_jd)
    instrument = np.arange(len(time_jd)) % len(zero_points)
    rv = rng.normal(np.array(list(zero_points.values()))[instrument], sigma_ms)
    for orbit in star.orbits:
        rv += signal.radial_velocity(orbit, star.mas_per_au, time_jd)
    return Velocities(time_jd, rv, np.full(len(rv), sigma_ms), instrument, tuple(zero_points))
