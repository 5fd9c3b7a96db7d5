"""What a fit returns."""

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

from kimapipe.data import Floats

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


class MassFunction(NamedTuple):
    """m^3 / (M + m)^2 of one orbit, in solar masses, from which any M gives its mass."""

    component: int
    best: float
    quantiles: list[float]  # at `masses.STORED_LEVELS`; none without a significant parallax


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


class Density(NamedTuple):
    """Sparse posterior histogram of the period and a0 of the last of `n_keplerians`.

    Cell (i, j) starts at log10(period / d) = i * DENSITY_CELL_DEX and log10(a0 / mas) =
    j * DENSITY_CELL_DEX. `ln_ratio` is the log of the mean likelihood of a companion spread
    evenly over the cell, relative to the evidence of this number of Keplerians: the posterior
    with the prior of period and a0 divided out.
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
    """How some work on one target went."""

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
    mass_functions: tuple[MassFunction, ...] = ()  # one for each orbit
    limit_mass_functions: tuple[list[float], ...] = ()  # their `quantiles` in each of `limits`

    @property
    def samples(self) -> "pd.DataFrame":
        """Posterior samples, one column a parameter; orbits are `period_1`, `period_2`, ..."""
        import pandas as pd

        return pd.DataFrame(self.draws)
