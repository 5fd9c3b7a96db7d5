"""Add the companions' masses to a fit, from the mass of its star."""

import math
from dataclasses import replace

import numpy as np

from kimapipe.data import Target
from kimapipe.fit.settings import FitSettings, Stream
from kimapipe.model import signal
from kimapipe.model.components.keplerian import FLUX_RATIO, MASS, MASS_RATIO, PHOTOCENTRE_RATIO
from kimapipe.model.parameters import of_orbit
from kimapipe.summary.masses import (
    LIGHTEST_STAR_MJUP,
    STELLAR_FLAG,
    StarMass,
    light_ratios,
    mass_function_of,
)
from kimapipe.summary.quantiles import LEVELS
from kimapipe.summary.result import FitResult, ParameterSummary
from kimapipe.summary.rounding import rounded_draws

NO_STAR_MASS = "no star_mass in the target sheet, and none from photometry"
NO_PARALLAX = "the parallax is not significantly positive"


def _is_stellar(mass: ParameterSummary) -> bool:
    """Whether a `mass` is a star's, and measured: noise alone gives one that reaches far lower."""
    return mass.q50 > LIGHTEST_STAR_MJUP and mass.q16 > LIGHTEST_STAR_MJUP / 2


def with_masses(fit: FitResult, target: Target, settings: FitSettings) -> FitResult:
    """A `fit` made under `settings`, with the masses that its `target`'s stellar mass gives.

    Any that it had are replaced. One that stores no mass function, as in format 1, is unchanged.
    """
    if not fit.mass_functions:
        return fit
    star, derived = StarMass.of(target), [each.name for each in (MASS, MASS_RATIO, FLUX_RATIO)]
    known = [each for each in fit.mass_functions if star and each.quantiles]
    luminous = [each for each in fit.orbit_samples if each.photocentre_ratio]
    rows = [row for row in fit.parameters if row.parameter not in derived]
    old_columns = {
        of_orbit(name, each.component) for each in fit.mass_functions for name in derived
    }
    draws = {name: column for name, column in fit.draws.items() if name not in old_columns}
    flags = set(fit.flags) - {STELLAR_FLAG}
    limits = [math.nan] * len(fit.limits)
    if star:
        masses = [star.summary(each) for each in known]
        rows += masses
        best = replace(fit, parameters=tuple(rows)).best_values
        rows += (row for each in luminous for row in star.light(each, best))
        if not luminous and any(map(_is_stellar, masses)):
            flags.add(STELLAR_FLAG)
        level = [settings.limits.percentile / 100]
        limits = [star.companion(function, level)[0] for function in fit.limit_mass_functions]
    if star and draws:
        rng = np.random.default_rng(settings.seeds(target.target_id, Stream.STAR_MASS))
        star_mass = star.at(rng.random(len(draws["parallax"])))
        for n in (each.component for each in known):
            function = mass_function_of(draws, n)
            draws[of_orbit(MASS.name, n)] = rounded_draws(
                signal.mass_from_function(function, star_mass)
            )
        for n in (each.component for each in luminous):
            mass, ratio = (draws[of_orbit(each.name, n)] for each in (MASS, PHOTOCENTRE_RATIO))
            names = (of_orbit(name, n) for name in derived[1:])
            draws.update(zip(names, light_ratios(mass, star_mass, ratio), strict=True))
    reason = NO_STAR_MASS if not star else "" if fit.mass_functions[-1].quantiles else NO_PARALLAX
    return replace(
        fit,
        parameters=tuple(sorted(rows, key=lambda row: row.component)),
        limits=tuple(
            row._replace(mass_limit_mjup=limit)
            for row, limit in zip(fit.limits, limits, strict=True)
        ),
        peaks=tuple(
            peak._replace(
                mass_mjup=star.companion(peak.mass_function, LEVELS) if star else [math.nan] * 3
            )
            for peak in fit.peaks
        ),
        flags=tuple(sorted(flags)),
        draws=draws,
        mass_reason=reason,
    )
