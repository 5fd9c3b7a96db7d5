"""The rows that a variant fits, with the columns that do not depend on any orbit."""

import math
from dataclasses import dataclass

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Astrometry, Floats, Target, Velocities
from kimapipe.model.presets import HARMONICS, RV_TREND, Preset
from kimapipe.model.signal import SKY_MOTION
from kimapipe.model.variant import Variant


class NotApplicableError(Exception):
    """The target lacks something that the variant needs."""


@dataclass(frozen=True)
class NoiseGroup:
    """Consecutive rows that share a jitter and, if Student-t, degrees of freedom."""

    rows: slice
    jitter: str
    nu: str | None


@dataclass(frozen=True, eq=False)
class Observations:
    """Astrometry, then each instrument's velocities."""

    astrometry: Astrometry
    velocities: Velocities | None
    time_jd: Floats
    values: Floats
    variance: Floats
    noise: tuple[NoiseGroup, ...]
    columns: dict[str, Floats]  # by the name of their coefficient
    harmonics: dict[int, tuple[Floats, Floats]]  # cosine and sine


def baseline_columns(astrometry: Astrometry, parameters: int) -> dict[str, Floats]:
    years = (astrometry.time_jd - REFERENCE_JD) / DAYS_PER_YEAR
    east, north = np.sin(astrometry.psi_rad), np.cos(astrometry.psi_rad)
    columns = {"parallax": astrometry.parallax_factor}
    for power, (ra_name, dec_name) in enumerate(SKY_MOTION[: parameters // 2]):
        term = years**power / math.factorial(power)
        columns[ra_name], columns[dec_name] = term * east, term * north
    return columns


def velocity_columns(velocities: Velocities, trend: int, preset: Preset) -> dict[str, Floats]:
    """Zero points and trend. The paper has a systemic velocity and offsets from it instead."""
    member = {
        name: (velocities.instrument == index).astype(float)
        for index, name in enumerate(velocities.instruments)
    }
    if preset == "paper":
        columns = {f"rv_offset.{name}": member[name] for name in velocities.instruments[:-1]}
        columns["rv_systemic"] = np.ones(len(velocities))
    else:
        columns = {f"rv_zero_point.{name}": rows for name, rows in member.items()}
    days = velocities.time_jd - (velocities.time_jd.min() + velocities.time_jd.max()) / 2
    return columns | {name: days**power for power, name in enumerate(RV_TREND[:trend], 1)}


def observations_of(target: Target, variant: Variant, preset: Preset) -> Observations:
    astrometry = target.ccds if variant.per_ccd else target.transits
    if astrometry is None:
        raise NotApplicableError("the input is already binned, so single CCDs cannot be fitted")
    velocities = target.velocities if variant.rv else None
    if variant.rv and not velocities:
        raise NotApplicableError("no radial velocities; name an rv_file in the target sheet")

    count = len(astrometry)
    parts = [(astrometry.time_jd, astrometry.w_mas, astrometry.sigma_mas)]
    noise = [
        NoiseGroup(slice(0, count), "jitter", "nu" if variant.likelihood != "gaussian" else None)
    ]
    columns = baseline_columns(astrometry, variant.baseline)
    padding = np.zeros(len(velocities or ()))
    columns = {name: np.concatenate([column, padding]) for name, column in columns.items()}
    if velocities:
        order = np.argsort(velocities.instrument, kind="stable")
        parts.append(
            (velocities.time_jd[order], velocities.rv_ms[order], velocities.sigma_ms[order])
        )
        nu = "rv_nu" if variant.rv_likelihood != "gaussian" else None
        for index, name in enumerate(velocities.instruments):
            start = noise[-1].rows.stop
            stop = start + int(np.count_nonzero(velocities.instrument == index))
            noise.append(NoiseGroup(slice(start, stop), f"rv_jitter.{name}", nu))
        for name, column in velocity_columns(velocities, variant.rv_trend, preset).items():
            columns[name] = np.concatenate([np.zeros(count), column[order]])
    harmonics = {
        k: (
            np.concatenate([np.cos(k * astrometry.psi_rad), padding]),
            np.concatenate([np.sin(k * astrometry.psi_rad), padding]),
        )
        for k in HARMONICS[: variant.harmonics]
    }
    time_jd, values, sigma = np.concatenate(parts, axis=1)
    if not (np.isfinite([time_jd, values, sigma, *columns.values()]).all() and (sigma > 0).all()):
        raise ValueError("the measurements must be finite and their errors positive")
    return Observations(
        astrometry, velocities, time_jd, values, sigma**2, tuple(noise), columns, harmonics
    )
