"""Add the companions' masses to a fit, from the mass of its star."""

import math
from dataclasses import replace

import numpy as np

from kimapipe.data import Floats, Target
from kimapipe.fit.settings import FitSettings, Stream
from kimapipe.model import signal
from kimapipe.model.components.keplerian import (
    FLUX_RATIO,
    MASS,
    MASS_RATIO,
    MINIMUM_MASS,
    PHOTOCENTRE_RATIO,
)
from kimapipe.model.parameters import of_orbit
from kimapipe.summary.elements import SEMI_MAJOR_AXIS, semi_major_axis
from kimapipe.summary.masses import (
    LIGHTEST_STAR_MJUP,
    STELLAR_FLAG,
    StarMass,
    least_mass_function,
    light_ratios,
    mass_function_of,
)
from kimapipe.summary.quantiles import LEVELS
from kimapipe.summary.result import FitResult, ParameterSummary
from kimapipe.summary.rounding import rounded_draws

NO_STAR_MASS = "no star_mass in the target sheet, and none from photometry"
NO_PARALLAX = "the parallax is not significantly positive"
NO_INCLINATION = "velocities alone give only the minimum mass"

_DERIVED = [each.name for each in (MASS, MINIMUM_MASS, MASS_RATIO, FLUX_RATIO)]


def _is_stellar(mass: ParameterSummary) -> bool:
    """Whether a `mass` is a star's, and measured: noise alone gives one that reaches far lower."""
    return mass.q50 > LIGHTEST_STAR_MJUP and mass.q16 > LIGHTEST_STAR_MJUP / 2


def with_masses(fit: FitResult, target: Target, settings: FitSettings) -> FitResult:
    """A `fit` made under `settings`, with the masses that its `target`'s stellar mass gives.

    Any that it had are replaced. One that stores no mass function, as in format 1, is unchanged.
    """
    if not fit.mass_functions:
        return fit
    star, variant = StarMass.of(target), settings.variant
    stale = {of_orbit(name, each.component) for each in fit.mass_functions for name in _DERIVED}
    fit = replace(
        fit,
        parameters=tuple(row for row in fit.parameters if row.parameter not in _DERIVED),
        elements=tuple(row for row in fit.elements if row.name != SEMI_MAJOR_AXIS),
        draws={name: column for name, column in fit.draws.items() if name not in stale},
        flags=tuple(flag for flag in fit.flags if flag != STELLAR_FLAG),
        mass_reason=_why_no_mass(fit, star, variant.sees_sky),
    )
    fit = _with_limits(fit, star, settings.limits.percentile / 100)
    if not star:
        return replace(fit, peaks=tuple(x._replace(mass_mjup=[math.nan] * 3) for x in fit.peaks))
    rng = np.random.default_rng(settings.seeds(target.target_id, Stream.STAR_MASS))
    star_masses = star.at(rng.random(len(next(iter(fit.draws.values()), ()))))
    if variant.sees_sky:
        fit = _with_true_masses(fit, star, star_masses)
    if variant.sees_line_of_sight:
        fit = _with_minimum_masses(fit, star, star_masses)
    axes = (semi_major_axis(each, fit.peaks, star) for each in fit.orbit_samples if each.period)
    return replace(
        fit,
        parameters=tuple(sorted(fit.parameters, key=lambda row: row.component)),
        elements=tuple(sorted([*fit.elements, *axes], key=lambda row: row.component)),
    )


def _why_no_mass(fit: FitResult, star: StarMass | None, sees_sky: bool) -> str:
    """Why a `fit` of a `star` gives no true mass, if so; `sees_sky` is the variant's."""
    if not star:
        return NO_STAR_MASS
    if not sees_sky:
        return NO_INCLINATION
    return "" if fit.mass_functions[-1].quantiles else NO_PARALLAX


def _with_limits(fit: FitResult, star: StarMass | None, level: float) -> FitResult:
    """A `fit` with its limits in mass, at the probability `level`, beside a `star`."""
    masses = [star.companion(x, [level])[0] if star else math.nan for x in fit.limit_mass_functions]
    if fit.velocity_limits:
        pairs = zip(fit.velocity_limits, masses, strict=True)
        least = tuple(row._replace(minimum_mass_limit_mjup=mass) for row, mass in pairs)
        return replace(fit, velocity_limits=least)
    rows = zip(fit.limits, masses, strict=True)
    return replace(fit, limits=tuple(row._replace(mass_limit_mjup=mass) for row, mass in rows))


def _with_true_masses(fit: FitResult, star: StarMass, star_masses: Floats) -> FitResult:
    """A `fit` with masses beside a `star`, whose `star_masses` (solar) go with its draws."""
    known = [each for each in fit.mass_functions if each.quantiles]
    luminous = [each for each in fit.orbit_samples if each.photocentre_ratio]
    masses, draws = [star.summary(each) for each in known], dict(fit.draws)
    best = replace(fit, parameters=(*fit.parameters, *masses)).best_values
    for n in (each.component for each in known if draws):
        mass = signal.mass_from_function(mass_function_of(draws, n), star_masses)
        draws[of_orbit(MASS.name, n)] = rounded_draws(mass)
    for n in (each.component for each in luminous if draws):
        mass, ratio = (draws[of_orbit(each.name, n)] for each in (MASS, PHOTOCENTRE_RATIO))
        names = (of_orbit(each.name, n) for each in (MASS_RATIO, FLUX_RATIO))
        draws.update(zip(names, light_ratios(mass, star_masses, ratio), strict=True))
    is_stellar = not luminous and any(map(_is_stellar, masses))
    return replace(
        fit,
        parameters=(*fit.parameters, *masses, *(r for x in luminous for r in star.light(x, best))),
        peaks=tuple(
            peak._replace(mass_mjup=star.companion(peak.mass_function, LEVELS))
            for peak in fit.peaks
        ),
        flags=tuple(sorted([*fit.flags, *[STELLAR_FLAG] * is_stellar])),
        draws=draws,
    )


def _with_minimum_masses(fit: FitResult, star: StarMass, star_masses: Floats) -> FitResult:
    """A `fit` of velocities with minimum masses; the arguments are those of `_with_true_masses`."""
    samples, draws = [each for each in fit.orbit_samples if each.period], dict(fit.draws)
    for n in (each.component for each in samples if draws):
        mass = signal.mass_from_function(least_mass_function(draws, n), star_masses)
        draws[of_orbit(MINIMUM_MASS.name, n)] = rounded_draws(mass)
    rows = (star.minimum_mass(each, fit.best_values) for each in samples)
    return replace(fit, parameters=(*fit.parameters, *rows), draws=draws)
