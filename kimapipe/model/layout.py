"""Lay a model out for the kernel: which parameters are sampled, and which integrated out."""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from kimapipe.data import REFERENCE_JD, Floats
from kimapipe.model._signals import NonlinearSignal, NumpySignal
from kimapipe.model.dataset import Dataset, Noise, row_slices, sees_line_of_sight, sees_sky
from kimapipe.model.priors import Fixed, Gaussian, Prior, Uniform
from kimapipe.model.signal import ELEMENTS, THIELE_INNES
from kimapipe.model.terms import (
    Coefficient,
    Ellipse,
    Geometry,
    Polar,
    Priors,
    Series,
    Term,
    is_free,
    reference_gaussian,
    scale_prior,
)

# The structs of _likelihood.pyx and _orbits.pxd.
PARAMETER = np.dtype([("family", "i4"), ("axis", "i4"), ("constants", "f8", 4)])
COLUMN = np.dtype(
    [(name, "i4") for name in ("scale", "amplitude", "phase")]
    + [(name, "f8") for name in ("mean", "sd", "harmonic", "lag", "centre")]
)
ORBIT = np.dtype(
    [(name, "i4") for name in (*ELEMENTS[:3], "cos_i", "node", "parallax", "photocentre_ratio")]
    + [("is_sized_by_speed", "i4")]
    + [("sky_columns", "i4", 4), ("velocity_columns", "i4", 2)]
)
NOISE = np.dtype([(name, "i4") for name in ("start", "stop", "jitter", "nu")])

IDLE = "_idle"  # the axis of a model that would otherwise have none
_NO_REFERENCE = Gaussian(0, 1)  # fills the record of a column that has none
LEAST_ROUGH_PARALLAX = 0.1  # mas; it divides the velocities of the search model


class Integrate(Enum):
    """Which linear coefficients the kernel integrates out."""

    ALL = auto()  # whatever their priors: the search model, which only locates modes
    BROAD = auto()  # those whose priors are broad enough to be restored by weighting
    GAUSSIAN = auto()  # those that need no weighting
    NONE = auto()


class _Column(NamedTuple):
    """The signal per unit of one coefficient, and where that coefficient comes from."""

    values: Floats | None  # shape (rows,); None if an orbit fills it
    reference: Gaussian | None = None  # integrated with a fixed prior ...
    scale: int = -1  # ... or one whose width is this parameter
    amplitude: int = -1  # not integrated: amplitude * cos(harmonic * phase - lag)
    phase: int = -1
    harmonic: int = 0
    lag: float = 0


class Layout:
    """Arrays for the kernel. Components add to it in turn, and `finish` completes it.

    A slot is the index of a parameter that the kernel samples or holds fixed. The free ones are
    the axes of the unit cube, in the order in which they were added.
    """

    def __init__(
        self, datasets: Sequence[Dataset], priors: Priors, integrate: Integrate, needed: list[str]
    ) -> None:
        """Begin with the noise.

        Args:
            datasets: Their rows are put end to end.
            priors: Of all parameters, by name.
            integrate: Which coefficients to integrate out.
            needed: Coefficients on which a nonlinear signal depends, so that they must be sampled.
        """
        self.datasets, self.priors = datasets, dict(priors)
        self.names: list[str] = []  # by slot
        self.terms: list[Term] = []
        self.signals: list[NonlinearSignal] = []
        self._integrate = integrate
        self._columns: list[_Column] = []
        self._coefficients: dict[str, int] = {}  # the column of each parameter that has one
        self._orbits: list[tuple[list[int], list[int]]] = []
        self._rough: list[str] = []
        self._rows = dict(zip(datasets, row_slices(datasets), strict=True))
        self._sees_depth, self.sees_sky = sees_line_of_sight(datasets), sees_sky(datasets)
        # Whether the result is what Integrate.ALL would give.
        self.as_in_search = integrate is Integrate.BROAD and not (needed or self._sees_depth)

        self.time = np.concatenate([each.time_jd for each in datasets]) - REFERENCE_JD
        self.variance = np.concatenate([each.sigma for each in datasets], dtype=float) ** 2
        self.data = np.concatenate([each.values for each in datasets])
        self.visit_jitter, self.visit_starts = -1, np.zeros(1, np.intc)
        self.noises = np.array([self._noise(d, g) for d in datasets for g in d.noise], NOISE)
        for name in needed if integrate is not Integrate.ALL else ():
            self.slot(name)

    @property
    def axes(self) -> list[str]:
        """The names of the axes of the unit cube."""
        return [name for name in self.names if is_free(self.priors[name])]

    def rows_of(self, dataset: Dataset) -> slice:
        """Where a `dataset` lies among the rows."""
        return self._rows[dataset]

    def slot(self, name: str, prior: Prior | None = None) -> int:
        """The slot of the parameter `name`, which is added if new; `prior` if it has none yet."""
        if name not in self.names:
            self.names.append(name)
            if prior:
                self.priors[name] = prior
        return self.names.index(name)

    def needed_slot(self, name: str) -> int:
        """The slot of `name`, one of `needed`. The search model holds it at a rough value."""
        if self._integrate is not Integrate.ALL:
            return self.slot(name)
        self._rough.append(name)
        return self.slot(f"_rough_{name}", Fixed(1))  # until `finish` knows better

    def ensure_an_axis(self) -> None:
        """The samplers need one, even if every parameter so far is fixed or integrated out."""
        if not self.axes:
            self.slot(IDLE, Uniform(0, 1))

    def subtract(self, dataset: Dataset, known: Floats) -> None:
        """Take out of a `dataset` a `known` signal without parameters, of shape (its rows,)."""
        self.data[self._rows[dataset]] -= known

    def add_columns(self, dataset: Dataset, columns: Mapping[str, Floats]) -> None:
        """Add the `columns` of a `dataset`, each of shape (its rows,), that have a prior by name.

        A name that comes again has the same coefficient.
        """
        for name, values in columns.items():
            if name in self._coefficients:
                earlier = self._columns[self._coefficients[name]].values
                assert earlier is not None
                earlier[self._rows[dataset]] += values
            elif name in self.priors:
                self._add_coefficient(name, self._spread(dataset, values))

    def add_polar(self, term: Polar, columns: Mapping[Dataset, Sequence[Floats]]) -> None:
        """Add a `term` with its cosine and sine `columns` in some datasets, of shape (rows,)."""
        spread = [[self._spread(dataset, x) for x in pair] for dataset, pair in columns.items()]
        cosine, sine = np.sum(spread, axis=0)
        self._add_polar(term, (cosine, sine))

    def add_series(self, width: str, dataset: Dataset, terms: Floats, kept: bool = True) -> None:
        """Add a `dataset`'s `terms`, shape (terms, rows); `width` and `kept` are `Series`'s."""
        self.terms.append(Series(width, len(terms), kept))
        for values in terms:
            self._add_column(_Column(self._spread(dataset, values), scale=self.slot(width)))

    def add_numpy_signal(
        self,
        dataset: Dataset,
        function: Callable[[Mapping[str, Floats], Any], Floats],
        own: Sequence[str],
        needed: Sequence[str],
    ) -> None:
        """Add a nonlinear signal that is computed in NumPy.

        Args:
            dataset: Where it is.
            function: From parameters of shape (points, 1), by name, and the dataset, to the signal
                of shape (points, rows).
            own: The names of its parameters.
            needed: Those of other components that it reads.
        """
        slots = {name: self.slot(name) for name in own}
        slots |= {name: self.needed_slot(name) for name in needed}
        self.signals.append(NumpySignal(function, dataset, slots, self._rows[dataset]))

    def add_orbit(self, n: int, thiele_innes: bool, luminous: bool) -> None:
        """Add orbit `n` to every dataset.

        It is `thiele_innes` if its priors are on A, B, F and G, and `luminous` if it has a
        photocentre ratio. The search model frees every orbit's velocities, and needs no ratio.
        """
        timing = [self.slot(f"{name}_{n}") for name in ELEMENTS[:3]]
        ellipse = Ellipse(n, 6 if self._sees_depth else 4)
        plane, ratio = [-1, -1], -1
        if thiele_innes:
            columns = [self._add_coefficient(f"{name}_{n}", None) for name in THIELE_INNES]
            self.terms.append(Geometry(n))
        elif self._integrate is Integrate.ALL or (
            not self._sees_depth and self._can_integrate(ellipse)
        ):
            self.terms.append(ellipse)
            scale = self.slot(ellipse.scale, scale_prior(self.priors[f"a0_{n}"]))
            columns = [self._add_column(_Column(None, scale=scale)) for _ in range(ellipse.size)]
        else:
            # In a given plane an orbit is linear in a0 cos(omega) and a0 sin(omega), in all data.
            plane = [self.slot(f"cos_i_{n}"), self.slot(f"node_{n}")]
            ratio = self.slot(f"photocentre_ratio_{n}") if luminous else -1
            term = Polar(f"a0_{n}", f"omega_{n}", ellipse.scale)
            columns = 3 * self._add_polar(term, (None, None))
        parallax = self.needed_slot("parallax") if self._sees_depth else -1
        self._orbits.append(([*timing, *plane, parallax, ratio, False], [*columns, 0, 0][:6]))

    def add_spectroscopic_orbit(self, n: int) -> None:
        """Add orbit `n`, which is linear in K cos(omega) and K sin(omega), to every dataset."""
        timing = [self.slot(f"{name}_{n}") for name in ELEMENTS[:3]]
        edge_on = self.slot("_zero", Fixed(0))
        term = Polar(f"semi_amplitude_{n}", f"omega_{n}", Ellipse(n).scale)
        columns = 3 * self._add_polar(term, (None, None))
        self._orbits.append(([*timing, edge_on, edge_on, -1, -1, False], columns))

    def add_sampled_orbit(self, names: Sequence[str], is_sized_by_speed: bool) -> None:
        """Add to every dataset an orbit whose seven elements, of these `names`, are all sampled.

        They are in the order of `signal.Orbit`. If it `is_sized_by_speed`, K stands for a0.
        """
        *timing, size, omega, node, cos_i = map(self.slot, names)
        pair = (_Column(None, None, -1, size, omega, 1, lag) for lag in (0, math.pi / 2))
        parallax = self.needed_slot("parallax") if is_sized_by_speed or self._sees_depth else -1
        slots = [*timing, cos_i, node, parallax, -1, is_sized_by_speed]
        self._orbits.append((slots, 3 * [*map(self._add_column, pair)]))

    def _spread(self, dataset: Dataset, values: Floats) -> Floats:
        """The `values` of one `dataset`, shape (its rows,), with zeros for all other rows."""
        spread = np.zeros(len(self.time))
        spread[self._rows[dataset]] = values
        return spread

    def _noise(self, dataset: Dataset, noise: Noise) -> tuple[int, int, int, int]:
        """Add one group of a `dataset`'s `noise`, and return its NOISE record."""
        start, stop = (self._rows[dataset].start + x for x in (noise.rows.start, noise.rows.stop))
        jitter = self.slot(noise.jitter.name) if noise.jitter else self.slot("_zero", Fixed(0))
        nu = self.slot(noise.nu.name) if noise.nu else -1
        shared = noise.visit_jitter.name if noise.visit_jitter else ""
        if noise.visit is None or self.priors[shared] == Fixed(0):
            return start, stop, jitter, nu
        if noise.nu:
            # No identity takes the offsets out of Student-t noise, so each is a coefficient.
            visits = noise.visit == np.arange(noise.visit[-1] + 1)[:, None]
            self.add_series(shared, dataset, visits.astype(float), kept=False)
        else:
            starts = start + np.flatnonzero(np.diff(noise.visit, prepend=-1, append=-1))
            self.visit_jitter, self.visit_starts = self.slot(shared), starts.astype(np.intc)
        return start, stop, jitter, nu

    def _add_column(self, column: _Column) -> int:
        """Append a `column`, and return its index."""
        self._columns.append(column)
        return len(self._columns) - 1

    def _add_coefficient(self, name: str, values: Floats | None) -> int:
        """Add the parameter `name` with its column's `values`, and return that column's index."""
        prior = self.priors[name]
        integrated = {
            Integrate.NONE: False,
            Integrate.GAUSSIAN: type(prior) is Gaussian,
        }.get(self._integrate, is_free(prior))
        if integrated and name not in self.names:
            self.terms.append(Coefficient(name))
            column = _Column(values, reference_gaussian(prior))
        else:
            column = _Column(values, amplitude=self.slot(name))
        self._coefficients[name] = self._add_column(column)
        return self._coefficients[name]

    def _can_integrate(self, term: Polar | Ellipse) -> bool:
        """Whether the coefficients of a `term` are integrated out."""
        is_broad = self._integrate is Integrate.BROAD and term.is_integrable(self.priors)
        self.as_in_search &= is_broad
        return is_broad or self._integrate is Integrate.ALL

    def _add_polar(self, term: Polar, pair: tuple[Floats | None, Floats | None]) -> list[int]:
        """Add a `term` with the values of its `pair` of columns, and return their indices."""
        if self._can_integrate(term):
            self.terms.append(term)
            scale = self.slot(term.scale, scale_prior(self.priors[term.amplitude]))
            return [self._add_column(_Column(values, scale=scale)) for values in pair]
        amplitude, phase = self.slot(term.amplitude), self.slot(term.phase)
        return [
            self._add_column(_Column(values, None, -1, amplitude, phase, term.harmonic, lag))
            for values, lag in zip(pair, (0, math.pi / 2), strict=True)
        ]

    def finish(self) -> None:
        """Make the arrays that the kernel reads, with the integrated columns first."""
        order = sorted(range(len(self._columns)), key=lambda i: self._columns[i].amplitude >= 0)
        columns = [self._columns[i] for i in order]
        self.integrated = sum(term.size for term in self.terms)
        # The integrated columns before the first orbit's, which are the same at every point.
        self.fixed = [*(c.values is None for c in columns[: self.integrated]), True].index(True)
        blank = np.zeros(len(self.data))
        self.design = np.array([blank if c.values is None else c.values for c in columns])
        # Under a sampled width, which may be tiny, (centre / width)² would swamp chi² in rounding.
        centre = self._rough_solution(columns) * [c.scale < 0 for c in columns]
        self.data = self.data - centre @ self.design
        references = [c.reference or _NO_REFERENCE for c in columns]
        self.columns = np.array(
            [
                (c.scale, c.amplitude, c.phase, ref.mean, ref.sd, c.harmonic, c.lag, middle)
                for c, ref, middle in zip(columns, references, centre, strict=True)
            ],
            dtype=COLUMN,
        )
        for name in self._rough:
            least = LEAST_ROUGH_PARALLAX if name == "parallax" else -math.inf
            value = float(centre[order.index(self._coefficients[name])])
            self.priors[f"_rough_{name}"] = Fixed(max(value, least))
        self.orbits = np.array(
            [
                (*slots, [order.index(i) for i in used[:4]], [order.index(i) for i in used[4:]])
                for slots, used in self._orbits
            ],
            dtype=ORBIT,
        )
        axes = self.axes
        self.parameters = np.array(
            [
                (
                    self.priors[name].code,
                    axes.index(name) if name in axes else -1,
                    (*self.priors[name].constants, 0, 0, 0)[:4],
                )
                for name in self.names
            ],
            dtype=PARAMETER,
        )

    def _rough_solution(self, columns: list[_Column]) -> Floats:
        """A linear fit to take out of the data, or chi² would be a difference of huge numbers.

        Returns a coefficient for each of the `columns`, in the order of `design`.
        """
        mean, precision = np.zeros(len(columns)), np.ones(len(columns))
        for i, column in enumerate(columns):
            if column.values is None:
                continue  # an orbit's column changes from call to call, so nothing is taken out
            if column.reference:
                mean[i], precision[i] = column.reference.mean, column.reference.sd**-2
            elif column.phase < 0 and column.amplitude >= 0:
                prior = self.priors[self.names[column.amplitude]]
                mean[i] = prior.quantile(np.array([0.5]))[0]
                precision[i] = reference_gaussian(prior).sd ** -2 if is_free(prior) else 1e30
        weighted = self.design / self.variance
        normal = weighted @ self.design.T + np.diag(precision)
        unit = normal.diagonal() ** -0.5
        scaled = normal * unit * unit[:, None] + 1e-12 * np.eye(len(unit))
        return mean + unit * np.linalg.solve(
            scaled, unit * (weighted @ (self.data - mean @ self.design))
        )
