"""One star's measurements of one kind, as a fit sees them. Each kind of data is a subclass."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Floats, Ints, Target, Values
from kimapipe.errors import FitError
from kimapipe.model import signal
from kimapipe.model._orbits import NumpyView, OrbitView
from kimapipe.model.kind import DataKind
from kimapipe.model.orbit_columns import check_orbit_signal, orbit_columns
from kimapipe.model.parameters import (
    ABOVE_ZERO,
    NotApplicableError,
    Parameter,
    PriorChoice,
    Quantity,
)
from kimapipe.model.priors import Prior

if TYPE_CHECKING:
    from kimapipe.drawing.style import Plot
    from kimapipe.model.components.base import Component
    from kimapipe.model.components.keplerian import Keplerian
    from kimapipe.model.guesses import Guesses, Probe
    from kimapipe.model.solution import Solution
    from kimapipe.model.specification import Specification

NoiseLaw = Literal["gaussian", "student_t"]

NU = Quantity("nu", "", ABOVE_ZERO, "LU(2, 1000)", unbounded_above=True)


class Noise(NamedTuple):
    """Consecutive rows of a dataset whose noise has the same parameters."""

    rows: slice
    jitter: Parameter | None = None
    nu: Parameter | None = None  # Student-t degrees of freedom
    visit_jitter: Parameter | None = None  # of an offset that the rows of a visit share
    visit: Ints | None = None  # with that, each row's visit, counted from 0; shape (rows,)

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters that this noise has."""
        return [each for each in (self.jitter, self.visit_jitter, self.nu) if each]


class Unexplained(NamedTuple):
    """What a model leaves of a dataset. Both have shape (rows,), in the dataset's unit."""

    residuals: Floats
    errors: Floats  # with the jitter


class Rival(NamedTuple):
    """Something other than an orbit that could have made a signal."""

    components: Sequence[Component]
    ln_prior: float = 0.0  # of this one, among all that its test stands for


class Misfit(NamedTuple):
    """A measure of what an orbit leaves unexplained, and the most that a secure orbit may leave."""

    test: str
    statistic: float
    limit: float
    suggests_orbit: bool = False  # a further orbit could account for it


class TestedOrbit(NamedTuple):
    """An orbit that is being vetted, as one dataset sees it."""

    signal: Floats  # the orbit's own, shape (rows,)
    residuals: Floats  # of the fit that detected it, shape (rows,)
    draws: Values  # of its posterior, equally weighted
    noise_limit: float  # the setting `vetting.residuals`


class Dataset(DataKind, ABC):
    """Measurements of one kind. Subclass it to add a kind of data.

    A subclass sets `name` and `unit`, and gives `orbit_signal`. Everything else has a default. The
    arrays `time_jd`, `values` and `sigma`, and those in `table`, have shape (rows,).
    """

    def __init__(self, table: Any) -> None:
        """Hold the `table` of one star, which by default has its columns by name."""
        self.table = table

    @classmethod
    def of(cls, target: Target, variant: Any) -> Self:
        """A `target`'s rows as a `variant` fits them. Raises NotApplicableError if it has none."""
        if not cls.is_in(target):
            raise NotApplicableError(f"no {cls.name} data; name a {cls.name}_file in the sheet")
        return cls(target.data[cls.name])

    @property
    def time_jd(self) -> Floats:
        """Barycentric Julian dates."""
        return self.table["time_jd"]

    @property
    def years(self) -> Floats:
        """Julian years since the reference epoch."""
        return (self.time_jd - REFERENCE_JD) / DAYS_PER_YEAR

    @property
    def values(self) -> Floats:
        """What was measured."""
        return self.table["value"]

    @property
    def sigma(self) -> Floats:
        """The stated errors."""
        return self.table["error"]

    def _arrays(self) -> list[np.ndarray]:
        """Every column that a fit reads, each of shape (rows,)."""
        return [self.table[name] for name in sorted(self.table)]

    def with_rows(self, kept: np.ndarray) -> Self:
        """A copy of the dataset with only the rows that `kept`, a mask or indices, selects."""
        return type(self)({name: column[kept] for name, column in self.table.items()})

    def check(self) -> None:
        """Raise FitError unless the rows can be fitted."""
        if not (np.isfinite(self._arrays()).all() and (self.sigma > 0).all()):
            raise FitError("the measurements must be finite and their errors positive")

    def require_enough_rows(self, spec: Specification) -> None:
        """Raise NotApplicableError if the rows are too few for a model `spec`."""

    @cached_property
    def description(self) -> list[Any]:
        """JSON values that differ between datasets whose rows or noise differ."""
        digest = hashlib.sha256(b"".join(each.tobytes() for each in self._arrays())).hexdigest()
        noise = [[each.name for each in group.parameters] for group in self.noise]
        return [self.name, digest, noise]

    def __len__(self) -> int:
        return len(self.time_jd)

    # The noise.

    @property
    def noise(self) -> Sequence[Noise]:
        """The noise of all rows, in their order."""
        return [Noise(slice(0, len(self)), Parameter(self.jitter) if self.jitter else None)]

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
    def visit(self) -> Ints | None:
        """The number, from 0, of each row's visit: a group of rows that can go wrong together.

        None if no row may be left out.
        """
        return np.arange(len(self))

    def visit_jitter(self, values: Mapping[str, float]) -> float:
        """The size, in `values`, of the noise that the rows of a visit share; 0 if it has none."""
        return next((values[g.visit_jitter.name] for g in self.noise if g.visit_jitter), 0.0)

    def deviance(self, residuals: Floats, values: Mapping[str, float]) -> Floats:
        """-2 ln L of each visit, less a constant, for Gaussian noise; shape (visits,).

        The `residuals` have shape (rows,), and `values` has the jitters.
        """
        visit = np.arange(len(self)) if self.visit is None else self.visit
        weight, shared = self.errors(values) ** -2, self.visit_jitter(values) ** 2
        own = np.bincount(visit, weight * residuals**2 - np.log(weight))
        total, spread = np.bincount(visit, weight * residuals), np.bincount(visit, weight)
        return own - shared * total**2 / (1 + shared * spread) + np.log1p(shared * spread)

    # An orbit.

    @abstractmethod
    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        """What an orbit adds to the rows, at a `parallax` in mas.

        Elements of shape (samples, 1) give a result of shape (samples, rows). It must be linear in
        the star's displacement, as positions, velocities and light travel times are.
        """

    def orbit_view(self) -> OrbitView:
        """The form of `orbit_signal` that the kernel calls. A compiled one is much faster."""
        check_orbit_signal(self)
        return NumpyView(partial(orbit_columns, self))

    def signal_per_mas(self, period: Floats, parallax: float) -> Floats | float:
        """Roughly the amplitude of the signal of an orbit with an a0 of 1 mas.

        The result has the shape of `period`, in days. The `parallax` is in mas.
        """
        orbit = signal.Orbit(period[..., None], 0.0, 0.0, 1.0, 1.0, 1.0, 0.0)
        return np.abs(self.orbit_signal(orbit, parallax)).max(axis=-1)

    @property
    def projections(self) -> Floats:
        """The factors by which the rows see a circular orbit, shape (directions, rows).

        Its signal is a sinusoid in time for each direction, times these. They serve only to pick
        the periods that are worth trying.
        """
        return np.ones((1, len(self)))

    def doubtful_orbits(self, orbit: signal.Orbit, time_span: float) -> dict[str, np.ndarray]:
        """By flag, which draws of an `orbit` these data measure badly; shape (draws,).

        `time_span` is that of all the data that were fitted, in days.
        """
        return {}

    def guesses(self, part: Keplerian, probe: Probe) -> Iterable[Guesses]:
        """Where these rows alone suggest that an orbit lies; see `Component.guesses`."""
        return ()

    def neighbours(self, part: Keplerian, probe: Probe) -> Iterable[Guesses]:
        """Other orbits that these rows confuse with the best one; see `Component.neighbours`."""
        return ()

    # Vetting.

    def for_vetting(self) -> Self:
        """The rows on which an orbit is tested."""
        return self

    def sound_rows(self, columns: Floats, residuals: Floats) -> NDArray[np.bool_]:
        """Which rows are no outliers, shape (rows,).

        They are judged by the `residuals` of the best fit, shape (rows,), which the `columns` of
        shape (parameters, rows) may still adjust.
        """
        return np.ones(len(self), bool)

    def rivals(self, null: Specification, unexplained: Unexplained) -> dict[str, list[Rival]]:
        """The things that could make what a `null` leaves `unexplained`, by their tests' names.

        The evidences of a test's several rivals are added up.
        """
        return {}

    def misfits(self, orbit: TestedOrbit) -> Iterable[Misfit]:
        """The tests that what an `orbit` leaves of these rows looks like noise."""
        return ()

    # Figures. The caller puts the star and the variant before their names and titles.

    def plots(self, solution: Solution, target: Target) -> Iterable[Plot]:
        """The figures of the rows against the best `solution` for a `target`."""
        from kimapipe.drawing.series import series_plot

        left = solution.residuals(self)
        rows = self.time_jd, self.values, self.errors(solution.values), left
        return [series_plot(self.name, self.unit, *rows)]

    def vetting_plots(self, solution: Solution, target: Target, vetting: Any) -> Iterable[Plot]:
        """The figures of the `vetting`, if any, of the orbits in a `target`'s best `solution`."""
        return ()


class SkyDataset(Dataset):
    """Measurements of the motion across the sky, in which an acceleration shows."""

    @abstractmethod
    def motion_columns(self, power: int) -> dict[str, Floats]:
        """The signal per unit of the two coefficients of t^power / power!, with t in years."""

    def signal_per_mas(self, period: Floats, parallax: float) -> float:
        return 1.0


def sees_line_of_sight(datasets: Iterable[Dataset | type[DataKind]]) -> bool:
    """Whether any of the `datasets` sees motion along the line of sight."""
    return any(each.sees_line_of_sight for each in datasets)


def sees_sky(datasets: Iterable[Dataset | type[DataKind]]) -> bool:
    """Whether any of the `datasets` sees motion across the sky, and so an orbit's inclination."""
    return not all(each.sees_line_of_sight for each in datasets)


def row_slices(datasets: Sequence[Dataset]) -> list[slice]:
    """Where each of the `datasets` lies when their rows are put end to end."""
    ends = accumulate(map(len, datasets), initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]
