"""Companion masses, from the mass function and the star's mass.

A fit stores the mass function, which needs no stellar mass, and the masses follow from it whenever
the star's is given or changed.
"""

import math
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist
from typing import Self

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, Floats, Target, Values, rows_of
from kimapipe.model import signal
from kimapipe.model.components.base import Point
from kimapipe.model.components.keplerian import (
    FLUX_RATIO,
    MASS,
    MASS_RATIO,
    MINIMUM_MASS,
    PHOTOCENTRE_RATIO,
    SEMI_AMPLITUDE,
    elements,
    is_on_sky,
    mas_per_au,
)
from kimapipe.model.parameters import of_orbit
from kimapipe.model.priors import TruncatedGaussian
from kimapipe.summary import tuning
from kimapipe.summary.quantiles import LEVELS
from kimapipe.summary.result import MassFunction, OrbitSample, ParameterSummary

STELLAR_FLAG = "dark_mass_is_stellar"
LIGHTEST_STAR_MJUP = signal.LIGHTEST_STAR * signal.JUPITER_MASSES_PER_SUN

# A distribution is stored as its quantiles at these normal deviates, between which its logarithm is
# nearly linear. A finer grid would cost disk, and gain less than the sampling error.
_DEVIATES = np.linspace(-4, 4, 33)
STORED_LEVELS = np.array([NormalDist().cdf(z) for z in _DEVIATES])
# Neighbouring Fibonacci numbers, which spread pairs of quantiles evenly over the unit square. With
# these a 99th percentile is good to about 1%.
_LATTICE_POINTS, _LATTICE_STEP = 1597, 987
# The same for an `OrbitSample`, whose medians are then good to 0.08 sd for 4 kB.
_SAMPLE_POINTS, _SAMPLE_STEP = 233, 144


def has_parallax(parallax: Floats) -> bool:
    """Whether equally weighted draws of the `parallax` (mas), shape (draws,), allow a mass."""
    mean = parallax.sum() / len(parallax)
    offsets = parallax - mean
    return bool(mean > tuning.PARALLAX_SIGNIFICANCE * math.sqrt(offsets @ offsets / len(offsets)))


def mass_function_of(values: Values, orbit: int) -> Floats:
    """The mass function of an `orbit` in a sample's `values`, in solar masses, shape (samples,).

    That of a `SpectroscopicOrbit` is the least that it can be.
    """
    if not is_on_sky(values, orbit):
        return least_mass_function(values, orbit)
    a0, period = (values[of_orbit(name, orbit)] for name in ("a0", "period"))
    return signal.mass_function(a0, period, mas_per_au(values, orbit))


def least_mass_function(values: Point, orbit: int) -> Floats:
    """The mass function (solar masses) that K in some `values` gives an `orbit`, if edge-on."""
    period, e, k = (
        values[of_orbit(x, orbit)] for x in ("period", "eccentricity", SEMI_AMPLITUDE.name)
    )
    return signal.mass_function(signal.projected_axis(k, period, e), period, 1.0)


def stored_quantiles(draws: Floats) -> list[float]:
    """The quantiles that are stored of equally weighted `draws` of a mass function, (draws,)."""
    return np.sort(draws)[(STORED_LEVELS * len(draws)).astype(int)].tolist()


def speed_of(values: Values, orbit: int) -> Floats:
    """`OrbitSample.speed` of an `orbit` in a sample's `values`, shape (samples,)."""
    period, e, *_, cos_i = elements(values, orbit)
    return np.sqrt((1 - cos_i**2) / (1 - e**2)) / np.cbrt(period / DAYS_PER_YEAR)


def orbit_sample(values: Values, function: Floats, orbit: int) -> OrbitSample:
    """A few draws of an `orbit` from equally weighted `values` and its mass `function`.

    Each has shape (draws,).
    """
    ratio = values.get(of_orbit(PHOTOCENTRE_RATIO.name, orbit))
    seen = function if ratio is None else function * ratio**3
    steps = (np.arange(_SAMPLE_POINTS) + 0.5) / _SAMPLE_POINTS
    chosen = np.argsort(seen)[(steps * len(seen)).astype(int)]
    # In single precision, which halves them on disk.
    rows = rows_of(values, chosen)
    columns = (seen[chosen], speed_of(rows, orbit), None if ratio is None else ratio[chosen])
    kept: list[list[float]] = [[] if x is None else x.astype(np.float32).tolist() for x in columns]
    period, e = (tuple(np.asarray(x, np.float32).tolist()) for x in elements(rows, orbit)[:2])
    return OrbitSample(orbit, kept[0], kept[1], kept[2], period, e)


def light_ratios(mass_mjup: signal.Value, star_mass: signal.Value, ratio: signal.Value) -> list:
    """The mass ratio q, and the flux ratio q (1 - R) / (1 + q R).

    They are those of a companion of `mass_mjup` (Jupiter masses), a `star_mass` (solar) and a
    photocentre `ratio` R, which broadcast.
    """
    q = mass_mjup / signal.JUPITER_MASSES_PER_SUN / star_mass
    return [q, q * (1 - ratio) / (1 + q * ratio)]


@cache
def _lattice() -> tuple[Floats, Floats]:
    """Normal deviates of the mass function and quantile levels of the star's mass, (points,)."""
    index = np.arange(_LATTICE_POINTS)
    levels = (np.array([index, index * _LATTICE_STEP % _LATTICE_POINTS]) + 0.5) / _LATTICE_POINTS
    return np.array([NormalDist().inv_cdf(level) for level in levels[0]]), levels[1]


class StarMass:
    """The star's mass: a Gaussian cut at zero, or a single value."""

    def __init__(self, mass: float, error: float | None) -> None:
        """Describe a star of this `mass` and `error`, in solar masses."""
        self.mass = mass
        self._law = TruncatedGaussian(mass, error, 0, math.inf) if error else None
        self._on_lattice = self.at(_lattice()[1]) if error else None

    @classmethod
    def of(cls, target: Target) -> Self | None:
        """The stellar mass of a `target`, if it has one."""
        return cls(target.star_mass, target.star_mass_err) if target.star_mass else None

    def beside(self, sample: OrbitSample) -> Floats:
        """A mass (solar) for each draw of a `sample`, so that the pairs are spread evenly."""
        index = np.arange(len(sample.speed))
        return self.at((index * _SAMPLE_STEP % _SAMPLE_POINTS + 0.5) / _SAMPLE_POINTS)

    def at(self, levels: Floats) -> Floats:
        """Quantiles of the star's mass (solar) at `levels`, shape (points,)."""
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

    def minimum_mass(self, sample: OrbitSample, best: dict[str, float]) -> ParameterSummary:
        """The row of `parameters` for a `sample` of an orbit with velocities, and its `best`."""
        n, period, e = sample.component, np.array(sample.period), np.array(sample.eccentricity)
        sin_i = sample.speed * np.cbrt(period / DAYS_PER_YEAR) * np.sqrt(1 - e**2)
        function = sample.photocentre_function * (sin_i / (sample.photocentre_ratio or 1)) ** 3
        masses = signal.mass_from_function(function, self.beside(sample))
        q16, q50, q84 = np.quantile(masses, LEVELS).tolist()
        of_best = least_mass_function(best, n) if of_orbit("period", n) in best else math.nan
        value = float(signal.mass_from_function(of_best, self.mass))
        return ParameterSummary(n, MINIMUM_MASS.name, q16, q50, q84, value, MINIMUM_MASS.unit)

    def light(self, sample: OrbitSample, best: dict[str, float]) -> list[ParameterSummary]:
        """The rows of `parameters` for a luminous orbit's `sample` and the fit's `best` values."""
        n, ratio, star_mass = (
            sample.component,
            np.array(sample.photocentre_ratio),
            self.beside(sample),
        )
        mass = signal.mass_from_function(
            np.array(sample.photocentre_function) / ratio**3, star_mass
        )
        of_best = (best.get(of_orbit(each.name, n), math.nan) for each in (MASS, PHOTOCENTRE_RATIO))
        best_mass, best_ratio = of_best
        rows = []
        for quantity, draws, value in zip(
            (MASS_RATIO, FLUX_RATIO),
            light_ratios(mass, star_mass, ratio),
            light_ratios(best_mass, self.mass, best_ratio),
            strict=True,
        ):
            q16, q50, q84 = np.quantile(draws, LEVELS).tolist()
            rows.append(ParameterSummary(n, quantity.name, q16, q50, q84, value, quantity.unit))
        return rows
