"""The kinds of data that a model is fitted to. Each owns its rows, its noise and its digest, and
knows how it sees an orbit.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Astrometry, Floats, Ints, Target, Velocities
from kimapipe.errors import FitError
from kimapipe.model import signal
from kimapipe.model.parameters import (
    ABOVE_ZERO,
    POSITIVE,
    TURN,
    NotApplicableError,
    Parameter,
    PriorChoice,
    Quantity,
)
from kimapipe.model.priors import ModifiedLogUniform, Prior, Uniform

NoiseLaw = Literal["gaussian", "student_t"]

VISIT_GAP_DAYS = 4.0  # Gaia returns to a star for a few days, then stays away for weeks

JITTER = Quantity("jitter", "mas", POSITIVE, "MLU(0.01, 100)", "MLU(0.01, 10)")
VISIT_JITTER = JITTER._replace(name="visit_jitter")
NU = Quantity("nu", "", ABOVE_ZERO, "LU(2, 1000)", unbounded_above=True)
RV_JITTER = Quantity("rv_jitter", "m/s", POSITIVE, per_instrument=True)
RV_NU = NU._replace(name="rv_nu")
NOISE_QUANTITIES = (JITTER, VISIT_JITTER, NU, RV_JITTER, RV_NU)


def visits(time_jd: Floats) -> Ints:
    """The number, from 0, of the visit of each of some rising dates `time_jd`, shape (rows,)."""
    return np.cumsum(np.diff(time_jd, prepend=-np.inf) > VISIT_GAP_DAYS) - 1


class View(IntEnum):
    """Which compiled form of `Dataset.orbit_signal` the kernel uses."""

    ALONG_SCAN = 0
    LINE_OF_SIGHT = 1
    WINDOWS = 2


class Noise(NamedTuple):
    """Consecutive rows of a dataset whose noise has the same parameters."""

    rows: slice
    jitter: Parameter | None = None
    nu: Parameter | None = None  # Student-t degrees of freedom
    visit_jitter: Parameter | None = None  # of an offset that the rows of a visit share
    visit: Ints | None = None  # with that, each row's visit, counted from 0; shape (rows,)

    @property
    def parameters(self) -> list[Parameter]:
        """Those that are present."""
        return [each for each in (self.jitter, self.visit_jitter, self.nu) if each]


class Dataset(ABC):
    """Measurements of one kind. Its arrays have shape (rows,), in the unit of the measurement."""

    view: ClassVar[View]

    @property
    @abstractmethod
    def time_jd(self) -> Floats:
        """Barycentric Julian dates."""

    @property
    @abstractmethod
    def values(self) -> Floats:
        """What was measured."""

    @property
    @abstractmethod
    def sigma(self) -> Floats:
        """The stated errors."""

    @property
    @abstractmethod
    def noise(self) -> Sequence[Noise]:
        """The noise of all rows, in their order."""

    @abstractmethod
    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        """What an orbit adds to the rows, at a `parallax` in mas.

        Elements of shape (samples, 1) give a result of shape (samples, rows).
        """

    @abstractmethod
    def _arrays(self) -> list[np.ndarray]:
        """Every column that a fit reads, each of shape (rows,)."""

    def priors(self, choice: PriorChoice) -> dict[Parameter, Prior]:
        """The priors of the noise's parameters under a `choice` of preset and overrides."""
        return {each: choice.prior(each) for group in self.noise for each in group.parameters}

    def errors(self, values: Mapping[str, float]) -> Floats:
        """Each row's error with the jitter in `values` added in quadrature, shape (rows,)."""
        return np.concatenate(
            [
                np.hypot(self.sigma[g.rows], values[g.jitter.name] if g.jitter else 0)
                for g in self.noise
            ]
        )

    @property
    def orbit_priors(self) -> dict[str, Prior]:
        """By element, the priors that it gives an orbit in place of the preset's."""
        return {}

    def doubtful_orbits(self, orbit: signal.Orbit, time_span: float) -> dict[str, np.ndarray]:
        """By flag, which draws of an `orbit` it measures badly; shape (draws,).

        `time_span` is that of all the data that were fitted, in days.
        """
        return {}

    def check(self) -> None:
        """Raise FitError unless the rows can be fitted."""
        if not (np.isfinite(self._arrays()).all() and (self.sigma > 0).all()):
            raise FitError("the measurements must be finite and their errors positive")

    @cached_property
    def description(self) -> list[Any]:
        """JSON values that differ between datasets whose rows or noise differ."""
        digest = hashlib.sha256(b"".join(each.tobytes() for each in self._arrays())).hexdigest()
        noise = [[each.name for each in group.parameters] for group in self.noise]
        return [type(self).__name__, digest, noise]

    def __len__(self) -> int:
        return len(self.time_jd)


class SkyDataset(Dataset):
    """Measurements of the motion across the sky."""

    @abstractmethod
    def motion_columns(self, power: int) -> dict[str, Floats]:
        """The signal per unit of the two coefficients of t^power / power!, with t in years."""


class LinearFit(NamedTuple):
    """The least-squares five-parameter solution of a star."""

    values: dict[str, float]  # mas and mas/yr
    errors: dict[str, float]  # scaled up to a reduced chi² of 1
    track: Floats  # the along-scan positions that it gives, mas; shape (rows,)


@dataclass(frozen=True, eq=False)
class AlongScan(SkyDataset):
    """Gaia's along-scan positions in mas: binned transits or single CCDs, in time order."""

    table: Astrometry
    n_transits: int
    law: NoiseLaw = "gaussian"
    visit_noise: bool = False

    view = View.ALONG_SCAN

    @classmethod
    def of(
        cls, target: Target, per_ccd: bool = False, law: NoiseLaw = "gaussian", shared: bool = False
    ) -> Self:
        """A `target`'s rows, `per_ccd` or binned, and a noise `law`, also `shared` by visits."""
        if not target.transits:
            raise NotApplicableError("the target has no epoch astrometry")
        table = target.ccds if per_ccd else target.transits
        if table is None:
            raise NotApplicableError("the input is already binned, so single CCDs cannot be fitted")
        return cls(table, len(target.transits), law, shared)

    @property
    def time_jd(self) -> Floats:
        return self.table.time_jd

    @property
    def values(self) -> Floats:
        return self.table.w_mas

    @property
    def sigma(self) -> Floats:
        return self.table.sigma_mas

    @property
    def psi(self) -> Floats:
        """The scan angles, in radians."""
        return self.table.psi_rad

    @property
    def years(self) -> Floats:
        """Julian years since the reference epoch."""
        return (self.time_jd - REFERENCE_JD) / DAYS_PER_YEAR

    @cached_property
    def visit(self) -> Ints:
        """The number of each row's visit, counted from 0."""
        return visits(self.time_jd)

    @cached_property
    def noise(self) -> Sequence[Noise]:
        nu = Parameter(NU) if self.law == "student_t" else None
        shared = (Parameter(VISIT_JITTER), self.visit) if self.visit_noise else (None, None)
        return [Noise(slice(0, len(self)), Parameter(JITTER), nu, *shared)]

    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        return signal.along_scan(signal.orbit_on_sky(orbit, self.time_jd), self.psi)

    def doubtful_orbits(self, orbit: signal.Orbit, time_span: float) -> dict[str, np.ndarray]:
        # Within half a resolution element of a year an orbit trades against the parallax.
        beats = np.abs(1 / orbit.period - 1 / DAYS_PER_YEAR) * time_span
        return {"period_near_one_year": beats < 0.5}

    def _arrays(self) -> list[np.ndarray]:
        factors = (self.table.parallax_factor, self.table.radial_factor, self.table.colour_factor)
        given = (each for each in factors if each is not None)
        return [self.time_jd, self.values, self.sigma, self.psi, *given]

    def motion_columns(self, power: int) -> dict[str, Floats]:
        term = self.years**power / math.factorial(power)
        east, north = signal.SKY_MOTION[power]
        return {east: term * np.sin(self.psi), north: term * np.cos(self.psi)}

    @cached_property
    def baseline_columns(self) -> dict[str, Floats]:
        """The signal per unit of each of the five parameters of a single star."""
        parallax = {"parallax": self.table.parallax_factor}
        return parallax | self.motion_columns(0) | self.motion_columns(1)

    @cached_property
    def _baseline_solver(self) -> tuple[Floats, Floats]:
        """Those columns, shape (5, rows), and their coefficients' covariance, shape (5, 5)."""
        design = np.array(list(self.baseline_columns.values()))
        normal = design / self.sigma**2 @ design.T
        # The ridge, a prior of 1e6 mas, keeps a star of too few transits solvable.
        ridge = np.diag(1e-12 + 1e-14 * normal.diagonal())
        return design, np.linalg.inv(normal + ridge)

    def less_baseline(self, signals: Floats) -> Floats:
        """What a five-parameter fit leaves of `signals` (mas), shape (..., rows)."""
        design, covariance = self._baseline_solver
        fitted = signals.reshape(-1, len(self)) @ (design / self.sigma**2).T @ covariance @ design
        return signals - fitted.reshape(signals.shape)

    def chi2_gains(self, templates: Floats, values: Floats, errors: Floats, width: float) -> Floats:
        """By how much each of some linear models lowers chi², beside the five parameters.

        Args:
            templates: Their columns, shape (models, columns, rows).
            values: What they are fitted to, in mas; shape (rows,).
            errors: mas, shape (rows,).
            width: The sd of a prior on every coefficient, in mas, which keeps them solvable.
        """
        columns = self.less_baseline(templates) / errors
        overlap = columns @ (self.less_baseline(values) / errors)
        normal = columns @ columns.swapaxes(1, 2) + np.eye(columns.shape[1]) / width**2
        return np.einsum("ki,ki->k", overlap, np.linalg.solve(normal, overlap[..., None])[..., 0])

    @cached_property
    def linear_fit(self) -> LinearFit:
        """The five-parameter solution."""
        design, covariance = self._baseline_solver
        best = covariance @ (design @ (self.values / self.sigma**2))
        track = best @ design
        chi2 = float(np.sum(((self.values - track) / self.sigma) ** 2))
        errors = np.sqrt(max(1.0, chi2 / max(len(self) - 5, 1)) * covariance.diagonal())
        values, widths = (
            dict(zip(self.baseline_columns, each.tolist(), strict=True)) for each in (best, errors)
        )
        return LinearFit(values, widths, track)

    def with_rows(self, kept: np.ndarray) -> Self:
        """The same dataset with only the rows that `kept`, a mask or indices, selects."""
        columns: dict[str, Any] = {
            name: column[kept] for name, column in vars(self.table).items() if column is not None
        }
        return replace(self, table=Astrometry(**columns))


@dataclass(frozen=True, eq=False)
class RadialVelocities(Dataset):
    """A star's radial velocities in m/s, one instrument after another."""

    table: Velocities
    law: NoiseLaw = "gaussian"

    view = View.LINE_OF_SIGHT

    @classmethod
    def of(cls, target: Target, law: NoiseLaw = "gaussian") -> Self:
        """A target's velocities, with noise of a `law`."""
        given = target.velocities
        if not given:
            raise NotApplicableError("no radial velocities; name an rv_file in the target sheet")
        if not (np.ptp(given.rv_ms) and np.ptp(given.time_jd)):
            raise NotApplicableError("the radial velocities need two different times and values")
        order = np.argsort(given.instrument, kind="stable")
        rows = (given.time_jd[order], given.rv_ms[order], given.sigma_ms[order])
        return cls(Velocities(*rows, given.instrument[order], given.instruments), law)

    @property
    def time_jd(self) -> Floats:
        return self.table.time_jd

    @property
    def values(self) -> Floats:
        return self.table.rv_ms

    @property
    def sigma(self) -> Floats:
        return self.table.sigma_ms

    @property
    def half_range(self) -> float:
        """Half the range of the velocities, in m/s: the scale of the paper's priors."""
        return float(np.ptp(self.values)) / 2

    @cached_property
    def instruments(self) -> dict[str, slice]:
        """The rows of each instrument, by name."""
        names = self.table.instruments
        ends = np.searchsorted(self.table.instrument, np.arange(len(names) + 1)).tolist()
        return {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(names)}

    @cached_property
    def noise(self) -> Sequence[Noise]:
        nu = Parameter(RV_NU) if self.law == "student_t" else None
        return [
            Noise(rows, Parameter(RV_JITTER, instrument=name), nu)
            for name, rows in self.instruments.items()
        ]

    def priors(self, choice: PriorChoice) -> dict[Parameter, Prior]:
        top = self.half_range / 10 if choice.preset == "paper" else 10_000
        defaults = {RV_JITTER: ModifiedLogUniform(1, top)}
        return {
            each: choice.prior(each, defaults.get(each.quantity))
            for group in self.noise
            for each in group.parameters
        }

    def with_rows(self, kept: np.ndarray) -> Self:
        """The same dataset with only the rows that the mask `kept` selects."""
        *columns, instruments = vars(self.table).values()
        time, rv, sigma, instrument = (column[kept] for column in columns)
        return replace(self, table=Velocities(time, rv, sigma, instrument, instruments))

    @property
    def orbit_priors(self) -> dict[str, Prior]:
        return {"node": Uniform(0, TURN)}  # velocities tell the two nodes apart

    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        return signal.radial_velocity(orbit, parallax, self.time_jd)

    def _arrays(self) -> list[np.ndarray]:
        return [self.time_jd, self.values, self.sigma, self.table.instrument]


def has_velocities(datasets: Sequence[Dataset]) -> bool:
    """Whether any of the `datasets` sees motion along the line of sight."""
    return any(each.view is View.LINE_OF_SIGHT for each in datasets)


def row_slices(datasets: Sequence[Dataset]) -> list[slice]:
    """Where each of the `datasets` lies when their rows are put end to end."""
    ends = accumulate(map(len, datasets), initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]
