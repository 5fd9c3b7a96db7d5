"""Companion masses. A fit stores the mass function, which needs no stellar mass, and the masses
follow from it whenever the star's is given or changed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from statistics import NormalDist

import numpy as np

from kimapipe.data import Floats, Target, Values
from kimapipe.fit.result import FitResult, MassFunction, ParameterSummary
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.summary import LEVELS
from kimapipe.model import signal
from kimapipe.model.components.keplerian import MASS
from kimapipe.model.parameters import of_orbit
from kimapipe.model.priors import TruncatedGaussian

PARALLAX_SIGNIFICANCE = 3  # below which 1 / parallax, and so a mass, has no useful posterior
NO_STAR_MASS = "no star_mass in the target sheet"
NO_PARALLAX = "the parallax is not significantly positive"

# A distribution is stored as its quantiles at these normal deviates, between which its logarithm is
# nearly linear. A finer grid would cost disk, and gain less than the sampling error.
_DEVIATES = np.linspace(-4, 4, 33)
STORED_LEVELS = np.array([NormalDist().cdf(z) for z in _DEVIATES])
# Neighbouring Fibonacci numbers, which spread pairs of quantiles evenly over the unit square. With
# these a 99th percentile is good to about 1%.
_LATTICE_POINTS, _LATTICE_STEP = 1597, 987


def has_parallax(parallax: Floats) -> bool:
    """Whether equally weighted draws of the `parallax` (mas), shape (draws,), allow a mass."""
    return bool(parallax.mean() > PARALLAX_SIGNIFICANCE * parallax.std())


def mass_function_of(values: Values, orbit: int) -> Floats:
    """That of an `orbit` in a sample's `values`, in solar masses, shape (samples,)."""
    a0, period = (values[of_orbit(name, orbit)] for name in ("a0", "period"))
    return signal.mass_function(a0, period, values["parallax"])


def stored_quantiles(draws: Floats) -> list[float]:
    """What is stored of equally weighted `draws` of a mass function, shape (draws,)."""
    return np.sort(draws)[(STORED_LEVELS * len(draws)).astype(int)].tolist()


@cache
def _lattice() -> tuple[Floats, Floats]:
    """Normal deviates of the mass function and quantile levels of the star's mass, (points,)."""
    index = np.arange(_LATTICE_POINTS)
    levels = (np.array([index, index * _LATTICE_STEP % _LATTICE_POINTS]) + 0.5) / _LATTICE_POINTS
    return np.array([NormalDist().inv_cdf(level) for level in levels[0]]), levels[1]


class StarMass:
    """The star's mass: a Gaussian cut at zero, or a single value."""

    def __init__(self, mass: float, error: float | None) -> None:
        """`mass` and `error` are in solar masses."""
        self.mass = mass
        self._law = TruncatedGaussian(mass, error, 0, math.inf) if error else None
        self._on_lattice = self.at(_lattice()[1]) if error else None

    def at(self, levels: Floats) -> Floats:
        """Its quantiles (solar masses) at `levels`, shape (points,)."""
        return self._law.quantile(levels) if self._law else np.full(len(levels), self.mass)

    def companion(self, function: Sequence[float], levels: Sequence[float]) -> list[float]:
        """Quantiles of the companion's mass, in Jupiter masses; NaN where it is unbounded.

        Args:
            function: The mass function (solar masses) at `STORED_LEVELS`, or empty if unknown.
            levels: The probabilities wanted.
        """
        if not function:
            return [math.nan] * len(levels)
        ln_function = np.log(np.maximum(function, 1e-300))
        if self._on_lattice is None:
            deviates = [NormalDist().inv_cdf(level) for level in levels]
            at_levels = np.exp(np.interp(deviates, _DEVIATES, ln_function))
            masses = signal.mass_from_function(at_levels, self.mass)
        else:
            functions = np.exp(np.interp(_lattice()[0], _DEVIATES, ln_function))
            sample = np.sort(signal.mass_from_function(functions, self._on_lattice))
            masses = np.interp(levels, (np.arange(len(sample)) + 0.5) / len(sample), sample)
        return np.where(np.isfinite(masses), masses, np.nan).tolist()

    def summary(self, function: MassFunction) -> ParameterSummary:
        """The row of `parameters` for an orbit's mass `function`."""
        q16, q50, q84 = self.companion(function.quantiles, LEVELS)
        best = float(signal.mass_from_function(function.best, self.mass))
        return ParameterSummary(function.component, MASS.name, q16, q50, q84, best, MASS.unit)


def with_masses(fit: FitResult, target: Target, settings: FitSettings) -> FitResult:
    """A `fit` made under `settings`, with the masses that its `target`'s stellar mass gives.

    Any that it had are replaced. One that stores no mass function, as in format 1, is unchanged.
    """
    if not fit.mass_functions:
        return fit
    star = StarMass(target.star_mass, target.star_mass_err) if target.star_mass else None
    known = [each for each in fit.mass_functions if star and each.quantiles]
    rows = [row for row in fit.parameters if row.parameter != MASS.name]
    old_columns = {of_orbit(MASS.name, each.component) for each in fit.mass_functions}
    draws = {name: column for name, column in fit.draws.items() if name not in old_columns}
    limits = [math.nan] * len(fit.limits)
    if star:
        rows += map(star.summary, known)
        level = [settings.limits.percentile / 100]
        limits = [star.companion(function, level)[0] for function in fit.limit_mass_functions]
    if star and draws:
        rng = np.random.default_rng(settings.seeds(target.target_id).spawn(2)[1])
        star_mass = star.at(rng.random(len(draws["parallax"])))
        for n in (each.component for each in known):
            function = mass_function_of(draws, n)
            draws[of_orbit(MASS.name, n)] = signal.mass_from_function(function, star_mass)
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
        draws=draws,
        mass_reason=reason,
    )
