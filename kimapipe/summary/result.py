"""The result of a fit, and the rows of its tables."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

from kimapipe.data import Floats
from kimapipe.model.parameters import of_orbit

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["ok", "skipped", "failed"]

DENSITY_CELL_DEX = 0.1


class ParameterSummary(NamedTuple):
    """Posterior quantiles and best-fit value. `component` is 0 for what is not an orbit."""

    component: int
    parameter: str
    q16: float
    q50: float
    q84: float
    best: float
    unit: str


class Element(NamedTuple):
    """Posterior quantiles of one element as papers give it, in its orbit's most probable peak."""

    component: int
    name: str  # a key of `elements.UNITS`
    q16: float
    q50: float
    q84: float


class MassFunction(NamedTuple):
    """The mass function m^3 / (M + m)^2 of one orbit (solar), from which any M gives its mass."""

    component: int
    best: float
    quantiles: list[float]  # at `masses.STORED_LEVELS`; none without a significant parallax


class Distribution(NamedTuple):
    """The whole posterior of one parameter, whose tails a later step needs."""

    parameter: str
    quantiles: list[float]  # at `masses.STORED_LEVELS`


class OrbitSample(NamedTuple):
    """A few draws of one orbit, from which any stellar mass gives what its companion may be.

    They lie at even steps of the probability of the first list, by which they are sorted.
    """

    component: int
    photocentre_function: list[float]  # (a0 / parallax)^3 / P^2, in solar masses
    speed: list[float]  # sin i / (P^(1/3) sqrt(1 - e^2)), with P in years
    photocentre_ratio: list[float]  # empty for a dark companion
    # A fit of format 2 lacks these:
    period: tuple[float, ...] = ()  # days
    eccentricity: tuple[float, ...] = ()


class Peak(NamedTuple):
    """One of the separate peaks of an orbit's posterior, with its 16, 50 and 84% quantiles."""

    component: int
    probability: float
    period: list[float]  # days
    eccentricity: list[float]
    a0: list[float]  # mas
    cos_i: list[float]
    mass_mjup: list[float]
    mass_function: list[float]  # as in `MassFunction.quantiles`


class Multiplicity(NamedTuple):
    """Evidence and posterior probability of one number of Keplerians."""

    n_keplerians: int
    ln_z: float
    ln_z_err: float
    probability: float


class Limit(NamedTuple):
    """Limits in one period bin on the last of `n_keplerians`; NaN where there is none."""

    n_keplerians: int
    period_lo: float
    period_hi: float
    a0_limit: float
    mass_limit_mjup: float
    ess: float


class VelocityLimit(NamedTuple):
    """Limits in one period bin from velocities alone, which give no a0 and no true mass."""

    semi_amplitude_limit: float = math.nan  # m/s
    minimum_mass_limit_mjup: float = math.nan


class Density(NamedTuple):
    """Sparse posterior histogram of the period and a0 of the last of `n_keplerians`.

    Cell (i, j) starts at log10(period / d) = i * DENSITY_CELL_DEX and log10(a0 / mas) =
    j * DENSITY_CELL_DEX. `ln_ratio` is the log of the mean likelihood of a companion spread
    evenly over the cell, relative to the evidence of this number of Keplerians: the posterior
    with the prior of period and a0 divided out. With velocities alone, K in m/s stands for a0.
    """

    n_keplerians: int
    period_cell: list[int]
    a0_cell: list[int]
    probability: list[float]
    ln_ratio: list[float]


class Level(NamedTuple):
    """One level of the nested-sampling run, with the posterior share of the shell above it."""

    ln_mass: float
    ln_likelihood: float
    posterior_share: float


@dataclass(frozen=True, eq=False)
class Attempt:
    """The status and the cost of one fit or vetting of a target."""

    target_id: str
    variant: str
    status: Status
    reason: str = ""
    _: KW_ONLY
    cpu_s: float = 0.0
    kimapipe_version: str = ""
    retry: bool = False  # it failed by an accident, so the next run makes it again
    traceback: str = ""


@dataclass(frozen=True, eq=False)
class FitResult(Attempt):
    """Evidence and posterior of one target under one variant. Numbers are NaN unless `ok`."""

    ln_z: float = float("nan")
    ln_z_err: float = float("nan")
    ess: float = float("nan")
    n_calls: int = 0
    flags: tuple[str, ...] = ()
    ln_z_nested: float = float("nan")  # a check of how the nonlinear parameters were sampled
    ln_z_nested_err: float = float("nan")
    max_ln_likelihood: float = float("nan")
    mass_reason: str = ""  # why the orbits have no masses
    parameters: tuple[ParameterSummary, ...] = ()
    multiplicity: tuple[Multiplicity, ...] = ()  # only with a free number of Keplerians
    limits: tuple[Limit, ...] = ()
    densities: tuple[Density, ...] = ()
    levels: tuple[Level, ...] = ()
    draws: dict[str, Floats] = field(default_factory=dict)  # equal weights, in random order
    peaks: tuple[Peak, ...] = ()  # of each orbit that has several, the most probable first
    mass_functions: tuple[MassFunction, ...] = ()  # one for each orbit
    orbit_samples: tuple[OrbitSample, ...] = ()  # of each orbit that has a mass function
    limit_mass_functions: tuple[list[float], ...] = ()  # their `quantiles` in each of `limits`
    a0_limit_errors: tuple[float, ...] = ()  # the Monte Carlo error (mas) of each of `limits`
    velocity_limits: tuple[VelocityLimit, ...] = ()  # for each of `limits`, without astrometry
    distributions: tuple[Distribution, ...] = ()
    elements: tuple[Element, ...] = ()

    @property
    def best_values(self) -> dict[str, float]:
        """The best fit, by the names of the samples' columns."""
        known = (row for row in self.parameters if not math.isnan(row.best))
        return {of_orbit(row.parameter, row.component): row.best for row in known}

    @property
    def samples(self) -> "pd.DataFrame":
        """Posterior samples, one column a parameter; orbits are `period_1`, `period_2`, ..."""
        import pandas as pd

        return pd.DataFrame(self.draws)
