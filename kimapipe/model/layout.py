"""Lay a model out for the kernel: which parameters are sampled, and which integrated out."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from kimapipe.data import REFERENCE_JD, Floats
from kimapipe.model.observations import Observations
from kimapipe.model.presets import ELEMENTS, THIELE_INNES
from kimapipe.model.priors import Fixed, Gaussian, Prior, Uniform
from kimapipe.model.terms import (
    Coefficient,
    Ellipse,
    Polar,
    Priors,
    Term,
    is_free,
    reference_gaussian,
    scale_prior,
)

# The structs of _likelihood.pyx.
PARAMETER = np.dtype([("family", "i4"), ("axis", "i4"), ("constants", "f8", 4)])
COLUMN = np.dtype(
    [(name, "i4") for name in ("scale", "amplitude", "phase")]
    + [(name, "f8") for name in ("mean", "sd", "harmonic", "lag", "centre")]
)
ORBIT = np.dtype(
    [(name, "i4") for name in (*ELEMENTS[:3], "cos_i", "node", "parallax")]
    + [("sky_columns", "i4", 4), ("velocity_columns", "i4", 2)]
)
NOISE = np.dtype([(name, "i4") for name in ("start", "stop", "jitter", "nu")])


class Integrate(Enum):
    """Which linear coefficients the kernel integrates out."""

    SCOUT = auto()  # all, whatever their priors: a loose model that only locates modes
    BROAD = auto()  # those whose priors are broad enough to be restored by weighting
    GAUSSIAN = auto()  # those that need no weighting
    NONE = auto()


class _Column(NamedTuple):
    values: Floats | None  # None if an orbit fills it
    reference: Gaussian | None = None  # integrated with a fixed prior ...
    scale: int = -1  # ... or one whose width is this parameter
    amplitude: int = -1  # not integrated: amplitude * cos(harmonic * phase - lag)
    phase: int = -1
    harmonic: int = 0
    lag: float = 0


class Layout:
    """Arrays for the kernel. An orbit's axes follow those of everything before it."""

    def __init__(
        self, observations: Observations, priors: Priors, orbits: int, integrate: Integrate
    ) -> None:
        self.priors = dict(priors)
        self.names: list[str] = []  # of the kernel's parameters, fixed ones included
        self.terms: list[Term] = []
        self._integrate = integrate
        self._columns: list[_Column] = []
        self._with_velocities = observations.velocities is not None

        self.time = observations.time_jd - REFERENCE_JD
        self.variance = observations.variance
        self.psi = observations.astrometry.psi_rad
        self.noises = np.array(
            [
                (g.rows.start, g.rows.stop, self._slot(g.jitter), self._slot(g.nu) if g.nu else -1)
                for g in observations.noise
            ],
            dtype=NOISE,
        )
        if orbits and self._with_velocities and integrate is not Integrate.SCOUT:
            self._slot("parallax")  # it scales the velocities, so it is no longer linear
        for name, values in observations.columns.items():
            self._add_coefficient(name, values)
        for k, pair in observations.harmonics.items():
            self._add_polar(Polar(f"scan{k}_amplitude", f"scan{k}_phase", f"_scan{k}", k), pair)
        if not any(is_free(self.priors[name]) for name in self.names):
            self._slot("_idle", Uniform(0, 1))  # the samplers need one axis
        self._finish(observations.values, [self._add_orbit(n + 1) for n in range(orbits)])

    def _slot(self, name: str, prior: Prior | None = None) -> int:
        """The index of a sampled or fixed parameter, which is added if new."""
        if name not in self.names:
            self.names.append(name)
            if prior:
                self.priors[name] = prior
        return self.names.index(name)

    def _add_column(self, column: _Column) -> int:
        self._columns.append(column)
        return len(self._columns) - 1

    def _add_coefficient(self, name: str, values: Floats | None) -> int:
        prior = self.priors[name]
        integrated = {
            Integrate.NONE: False,
            Integrate.GAUSSIAN: type(prior) is Gaussian,
        }.get(self._integrate, is_free(prior))
        if integrated and name not in self.names:
            self.terms.append(Coefficient(name))
            return self._add_column(_Column(values, reference_gaussian(prior)))
        return self._add_column(_Column(values, amplitude=self._slot(name)))

    def _can_integrate(self, term: Polar | Ellipse) -> bool:
        return self._integrate is Integrate.SCOUT or (
            self._integrate is Integrate.BROAD and term.is_integrable(self.priors)
        )

    def _add_polar(self, term: Polar, pair: tuple[Floats | None, Floats | None]) -> list[int]:
        if self._can_integrate(term):
            self.terms.append(term)
            scale = self._slot(term.scale, scale_prior(self.priors[term.amplitude]))
            return [self._add_column(_Column(values, scale=scale)) for values in pair]
        amplitude, phase = self._slot(term.amplitude), self._slot(term.phase)
        return [
            self._add_column(_Column(values, None, -1, amplitude, phase, term.harmonic, lag))
            for values, lag in zip(pair, (0, math.pi / 2), strict=True)
        ]

    def _add_orbit(self, n: int) -> tuple[list[int], list[int]]:
        """The parameters of an ORBIT record, and its six columns."""
        timing = [self._slot(f"{name}_{n}") for name in ELEMENTS[:3]]
        if f"thiele_a_{n}" in self.priors:
            columns = [self._add_coefficient(f"{name}_{n}", None) for name in THIELE_INNES]
            return [*timing, -1, -1, -1], [*columns, 0, 0]
        ellipse = Ellipse(n, 6 if self._with_velocities else 4)
        scouting = self._integrate is Integrate.SCOUT
        if scouting or (not self._with_velocities and self._can_integrate(ellipse)):
            self.terms.append(ellipse)
            scale = self._slot(ellipse.scale, scale_prior(self.priors[f"a0_{n}"]))
            columns = [self._add_column(_Column(None, scale=scale)) for _ in range(ellipse.size)]
            parallax = self._slot("_rough_parallax", Fixed(1)) if self._with_velocities else -1
            return [*timing, -1, -1, parallax], [*columns, 0, 0][:6]
        # In a given plane the orbit is linear in a0 cos(omega) and a0 sin(omega), velocities too.
        plane = [self._slot(f"cos_i_{n}"), self._slot(f"node_{n}")]
        columns = self._add_polar(Polar(f"a0_{n}", f"omega_{n}", ellipse.scale), (None, None))
        parallax = self._slot("parallax") if self._with_velocities else -1
        return [*timing, *plane, parallax], columns * 3

    def _finish(self, data: Floats, orbits: list[tuple[list[int], list[int]]]) -> None:
        order = sorted(range(len(self._columns)), key=lambda i: self._columns[i].amplitude >= 0)
        columns = [self._columns[i] for i in order]
        self.integrated = sum(term.size for term in self.terms)
        blank = np.zeros(len(data))
        self.design = np.array([blank if c.values is None else c.values for c in columns])
        centre = self._rough_solution(columns, data)
        self.data = data - centre @ self.design
        references = [c.reference or Gaussian(0, 1) for c in columns]
        self.columns = np.array(
            [
                (c.scale, c.amplitude, c.phase, ref.mean, ref.sd, c.harmonic, c.lag, middle)
                for c, ref, middle in zip(columns, references, centre, strict=True)
            ],
            dtype=COLUMN,
        )
        if "_rough_parallax" in self.names:
            parallax = centre[order.index(0)]  # the first column
            self.priors["_rough_parallax"] = Fixed(max(float(parallax), 0.1))
        self.orbits = np.array(
            [
                (*slots, [order.index(i) for i in used[:4]], [order.index(i) for i in used[4:]])
                for slots, used in orbits
            ],
            dtype=ORBIT,
        )
        self.axes = [name for name in self.names if is_free(self.priors[name])]
        self.parameters = np.array(
            [
                (
                    self.priors[name].code,
                    self.axes.index(name) if name in self.axes else -1,
                    (*self.priors[name].constants, 0, 0, 0)[:4],
                )
                for name in self.names
            ],
            dtype=PARAMETER,
        )

    def _rough_solution(self, columns: list[_Column], data: Floats) -> Floats:
        """A linear fit to take out of the data, or chi² would be a difference of huge numbers."""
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
            scaled, unit * (weighted @ (data - mean @ self.design))
        )
