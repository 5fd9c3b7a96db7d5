"""Give every parameter of a fit its prior. Orbits' parameters are named `period_1`, ..."""

from collections.abc import Mapping

import numpy as np

from kimapipe.data import Astrometry, Velocities
from kimapipe.model.observations import NotApplicableError, Observations, baseline_columns
from kimapipe.model.presets import (
    BASELINE_KEY,
    ELEMENTS,
    PER_INSTRUMENT,
    QUANTITIES,
    RV_TREND,
    THIELE_INNES,
    Preset,
    checked_prior,
    quantity_of,
)
from kimapipe.model.priors import Gaussian, ModifiedLogUniform, Prior, Uniform, parse_prior
from kimapipe.model.variant import Variant

# An unmodelled orbit biases the linear fit by several of its errors.
DATA_PRIOR_ERRORS = 10
DATA_PRIOR_FLOOR = 0.1


def baseline_from_data(astrometry: Astrometry) -> dict[str, Prior]:
    """Gaussians around the five-parameter fit, with its errors scaled to a reduced chi² of 1."""
    columns = baseline_columns(astrometry, 5)
    design = np.array(list(columns.values())).T / astrometry.sigma_mas[:, None]
    data = astrometry.w_mas / astrometry.sigma_mas
    covariance = np.linalg.inv(design.T @ design)
    best = covariance @ (design.T @ data)
    excess = max(1.0, float(np.sum((data - design @ best) ** 2)) / (len(data) - 5))
    widths = np.maximum(
        DATA_PRIOR_ERRORS * np.sqrt(excess * covariance.diagonal()), DATA_PRIOR_FLOOR
    )
    return {
        name: Gaussian(float(mean), float(sd))
        for name, mean, sd in zip(columns, best, widths, strict=True)
    }


def velocity_priors(velocities: Velocities, preset: Preset) -> dict[str, Prior]:
    low, high = float(velocities.rv_ms.min()), float(velocities.rv_ms.max())
    half_range, span = (high - low) / 2, float(np.ptp(velocities.time_jd))
    if not (half_range and span):
        raise NotApplicableError("the radial velocities need two different times and values")
    priors: dict[str, Prior] = {"rv_systemic": Uniform(low, high)}
    for power, name in enumerate(RV_TREND, 1):
        priors[name] = Gaussian(0, 2 * half_range / span**power)
    for index, name in enumerate(velocities.instruments):
        median = float(np.median(velocities.rv_ms[velocities.instrument == index]))
        priors[f"rv_zero_point.{name}"] = Gaussian(median, 100_000)
        priors[f"rv_offset.{name}"] = Uniform(-half_range, half_range)
        top = half_range / 10 if preset == "paper" else 10_000
        priors[f"rv_jitter.{name}"] = ModifiedLogUniform(1, top)
    return priors


def unmatched(overrides: Mapping[str, str], priors: Mapping[str, Prior]) -> list[str]:
    """Priors for an instrument that the target lacks, or for the other preset's zero points."""
    present = {*priors, *(name.partition(".")[0] for name in priors)}
    instrumental = (*PER_INSTRUMENT, "rv_systemic")
    return [key for key in overrides if quantity_of(key) in instrumental and key not in present]


def assign_priors(
    observations: Observations, variant: Variant, preset: Preset, overrides: Mapping[str, str]
) -> dict[str, Prior]:
    """Known objects are the first orbits, and the free Keplerians follow."""
    defaults: dict[str, Prior] = {}
    if overrides.get(BASELINE_KEY) == "data":
        defaults |= baseline_from_data(observations.astrometry)
    if observations.velocities:
        defaults |= velocity_priors(observations.velocities, preset)
        defaults["node"] = parse_prior("U(0, 2pi)")

    def prior_of(key: str) -> Prior:
        for given in (key, key.partition(".")[0]):
            if given in overrides:
                return checked_prior(given, overrides[given])
        if key in defaults:
            return defaults[key]
        quantity = QUANTITIES[key]
        return parse_prior((preset == "paper" and quantity.paper) or str(quantity.survey))

    names = list(observations.columns)
    names += [f"scan{k}_{part}" for k in observations.harmonics for part in ("amplitude", "phase")]
    names += [name for group in observations.noise for name in (group.jitter, group.nu) if name]
    priors = {name: prior_of(name) for name in names}

    for number, given in enumerate(variant.known_objects, 1):
        for element in ELEMENTS:
            key = f"known{number}.{element}"
            if not (text := overrides.get(key, given.get(element))):
                raise NotApplicableError(f"known objects have no default priors; set {key}")
            priors[f"{element}_{number}"] = checked_prior(key, text)
    shared = ELEMENTS if variant.parametrisation == "geometric" else (*ELEMENTS[:3], *THIELE_INNES)
    for index in range(variant.keplerians):
        number = len(variant.known_objects) + index + 1
        priors |= {f"{element}_{number}": prior_of(element) for element in shared}
    return priors
