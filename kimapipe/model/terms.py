"""Groups of linear coefficients, and the physical priors that they stand for.

The kernel integrates coefficients out under a Gaussian reference prior. They are then drawn from
their conditional and weighted by the true prior, so the reference leaves no trace in the result.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model._reference import ln_scale_ratio
from kimapipe.model.parameters import TURN
from kimapipe.model.priors import LN_SQRT_2PI, Fixed, Gaussian, ModifiedLogUniform, Prior, Uniform
from kimapipe.model.signal import ELEMENTS, THIELE_INNES, orientation, size_and_tilt

Priors = Mapping[str, Prior]

# The columns that a sample can have for each orbit. Those with an underscore are not reported.
ORBIT_COLUMNS = (
    *ELEMENTS,
    *THIELE_INNES,
    "photocentre_ratio",
    "semi_amplitude",
    *(f"_{name}" for name in THIELE_INNES),
    *("_scale", "_cos_omega", "_sin_omega", "_rv_cos", "_rv_sin"),
)

# How wide a prior must be for its parameter to be integrated out. Narrower ones would waste most
# draws of the coefficients, and are sampled instead, at the cost of more dimensions.
BROAD_AMPLITUDE = 5  # ratio of the 95% to the 5% quantile
BROAD_COS_I = 0.8  # their difference
# The prior of the reference's width. A poor match to the amplitude's own costs only efficiency.
SCALE_PER_AMPLITUDE = 0.7  # an amplitude is about sqrt(2) times the width of each coefficient
SCALE_REACH = 50  # times the largest amplitude, so that the table below is smooth where it is read
# The table of the reference prior. Coarser ones cost less to make, and err by more than 1e-4.
TABLE_EDGE, TABLE_STEP = 1e-7, 0.05  # the share of the prior below it, and its step in ln |beta|
LN_WIDTH_RATIOS = np.arange(-3, 12, 0.25)  # of s to |beta|, over which it is integrated


@lru_cache(maxsize=256)
def bulk(prior: Prior) -> tuple[float, float]:
    """The 5% and 95% quantiles of a `prior`."""
    low, high = prior.quantile(np.array([0.05, 0.95]))
    return float(low), float(high)


def spans(prior: Prior, width: float) -> bool:
    """Whether a `prior` is uniform over this `width`, to the digits that people type."""
    return isinstance(prior, Uniform) and math.isclose(prior.high - prior.low, width, rel_tol=1e-3)


def is_free(prior: Prior) -> bool:
    """Whether a parameter with this `prior` is fitted."""
    return not isinstance(prior, Fixed)


def is_broad(amplitude: Prior) -> bool:
    """Whether the prior of an `amplitude` is wide enough for it to be integrated out."""
    low, high = bulk(amplitude)
    return high > BROAD_AMPLITUDE * low


def reference_gaussian(prior: Prior) -> Gaussian:
    """The Gaussian that stands for a coefficient's `prior` in the kernel."""
    if type(prior) is Gaussian:
        return prior
    low, high = bulk(prior)
    return Gaussian((low + high) / 2, (high - low) / 2)


def scale_prior(amplitude: Prior) -> Prior:
    """A prior for the reference's width under which an `amplitude` roughly follows its prior."""
    low, high = bulk(amplitude)
    knee = amplitude.knee if isinstance(amplitude, ModifiedLogUniform) else low
    top = min(amplitude.support[1], 3 * high)
    return ModifiedLogUniform(SCALE_PER_AMPLITUDE * knee or 1e-3, SCALE_REACH * top or 1)


def wrap_into(prior: Prior, angle: Floats, cycle: float) -> Floats:
    """Each `angle` (rad, any shape), moved by whole `cycle`s to the middle of its `prior`."""
    start = sum(bulk(prior)) / 2 - cycle / 2
    return angle - cycle * np.floor((angle - start) / cycle)


class Term(ABC):
    """`size` coefficients that are integrated out together."""

    size: int

    @abstractmethod
    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        """Turn drawn coefficients into parameters.

        Args:
            coefficients: In the unit of the data, shape (size, samples).
            values: The sample, with columns of shape (samples,). The parameters are added to it.
            priors: Of all parameters, by name.

        Returns:
            The true log prior density of the coefficients, shape (samples,).
        """

    def orient(self, values: Values, priors: Priors, rng: np.random.Generator) -> None:  # noqa: B027
        """Add the angles to weighed `values`, within their `priors`; `rng` settles ambiguities.

        They cost more, and are needed only for the samples that are kept.
        """


@dataclass(frozen=True)
class Coefficient(Term):
    """A parameter that is itself a coefficient."""

    name: str
    size = 1

    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        values[self.name] = coefficients[0]
        return priors[self.name].ln_pdf(coefficients[0])


@lru_cache(maxsize=64)
def _reference_table(size: int, prior: Prior) -> tuple[Floats, Floats]:
    """ln |beta| and ln p(beta) there, for `size` Gaussians whose width s has this `prior`."""
    ends = np.log(prior.quantile(np.array([TABLE_EDGE, 1.0])))
    ln_radius = np.arange(ends[0], ends[1], TABLE_STEP)
    # A smooth integral over ln s, on which the trapezoid rule converges geometrically.
    ln_width = ln_radius[:, None] + LN_WIDTH_RATIOS
    ln_terms = prior.ln_pdf(np.exp(ln_width)) + (1 - size) * ln_width
    ln_sum = np.log(np.exp(ln_terms) @ np.exp(-np.exp(-2 * LN_WIDTH_RATIOS) / 2))
    return ln_radius, ln_sum + math.log(np.diff(LN_WIDTH_RATIOS)[0]) - size * LN_SQRT_2PI


def _ln_scale_ratio(coefficients: Floats, scale: Floats, prior: Prior) -> Floats:
    """ln r(s | beta) / p(s), which takes the auxiliary width s out of the integral.

    Any normalised r does. With the conditional p(beta | s) p(s) / p(beta), the weights do not
    depend on s.

    Args:
        coefficients: beta, shape (size, samples).
        scale: s, in the same unit, shape (samples,).
        prior: p, the prior under which s was sampled.
    """
    nodes, table = _reference_table(len(coefficients), prior)
    return ln_scale_ratio(coefficients, scale, table, nodes[0], TABLE_STEP)


@dataclass(frozen=True)
class Polar(Term):
    """The pair a cos(k phase), a sin(k phase), with a uniform phase."""

    amplitude: str
    phase: str
    scale: str
    harmonic: int = 1
    size = 2

    def is_integrable(self, priors: Priors) -> bool:
        """Whether the `priors`, by name, are broad enough to be restored by weighting."""
        return is_broad(priors[self.amplitude]) and spans(priors[self.phase], TURN / self.harmonic)

    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        amplitude = np.sqrt(coefficients[0] ** 2 + coefficients[1] ** 2)
        values[self.amplitude] = amplitude
        values[f"_cos_{self.phase}"], values[f"_sin_{self.phase}"] = coefficients
        ln_prior = priors[self.amplitude].ln_pdf(amplitude) - np.log(TURN * amplitude)
        return ln_prior + _ln_scale_ratio(coefficients, values[self.scale], priors[self.scale])

    def orient(self, values: Values, priors: Priors, rng: np.random.Generator) -> None:
        angle = np.arctan2(values[f"_sin_{self.phase}"], values[f"_cos_{self.phase}"])
        values[self.phase] = wrap_into(
            priors[self.phase], angle / self.harmonic, TURN / self.harmonic
        )


@dataclass(frozen=True)
class Ellipse(Term):
    """The Thiele-Innes constants of an orbit whose priors are geometric, with uniform angles.

    In the search model with velocities, two more coefficients free the velocity curve from the
    astrometry. They stand for a0 sin i times cos omega and sin omega.
    """

    number: int
    size: int = 4

    @property
    def scale(self) -> str:
        """The name of the width of the constants' reference prior."""
        return f"_scale_{self.number}"

    def is_integrable(self, priors: Priors) -> bool:
        """Whether the `priors`, by name, are broad enough to be restored by weighting."""
        a0, omega, node, cos_i = (
            priors[f"{name}_{self.number}"] for name in ("a0", "omega", "node", "cos_i")
        )
        low, high = bulk(cos_i)
        uniform_angles = spans(omega, TURN) and (spans(node, math.pi) or spans(node, TURN))
        return uniform_angles and is_broad(a0) and high - low > BROAD_COS_I

    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        n = self.number
        a0, cos_i = size_and_tilt(*coefficients[:4])
        values[f"a0_{n}"], values[f"cos_i_{n}"] = a0, cos_i
        values.update(
            {f"_{name}_{n}": row for name, row in zip(THIELE_INNES, coefficients, strict=False)}
        )
        if self.size > 4:
            values[f"_rv_cos_{n}"], values[f"_rv_sin_{n}"] = coefficients[4:]
        # |d(A, B, F, G) / d(a0, omega, node, cos i)| = a0^3 sin^2 i, with the node on half a turn.
        ln_prior = priors[f"a0_{n}"].ln_pdf(a0) + priors[f"cos_i_{n}"].ln_pdf(cos_i)
        ln_prior -= np.log(TURN * math.pi * a0 * a0 * a0 * (1 - cos_i * cos_i))
        return ln_prior + _ln_scale_ratio(coefficients, values[self.scale], priors[self.scale])

    def orient(self, values: Values, priors: Priors, rng: np.random.Generator) -> None:
        n = self.number
        omega, node = orientation(*(values[f"_{name}_{n}"] for name in THIELE_INNES))
        # Astrometry cannot tell an orbit from the one with both angles half a turn on.
        if spans(priors[f"node_{n}"], TURN):
            turned = node + math.pi * rng.integers(2, size=len(node))
        else:
            turned = wrap_into(priors[f"node_{n}"], node, math.pi)
        values[f"node_{n}"] = wrap_into(priors[f"node_{n}"], turned, TURN)
        values[f"omega_{n}"] = wrap_into(priors[f"omega_{n}"], omega + turned - node, TURN)


@dataclass(frozen=True)
class Geometry(Term):
    """The geometric elements of an orbit whose Thiele-Innes constants have priors of their own."""

    number: int
    size = 0

    def _constants(self, values: Values) -> list[Floats]:
        """A, B, F and G (mas) among a sample's `values`."""
        return [values[f"{name}_{self.number}"] for name in THIELE_INNES]

    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        n = self.number
        values[f"a0_{n}"], values[f"cos_i_{n}"] = size_and_tilt(*self._constants(values))
        return np.zeros(coefficients.shape[1])

    def orient(self, values: Values, priors: Priors, rng: np.random.Generator) -> None:
        n = self.number
        values[f"omega_{n}"], values[f"node_{n}"] = orientation(*self._constants(values))


@dataclass(frozen=True)
class Series(Term):
    """`size` coefficients that are Gaussians about 0, whose sd is the parameter `width`."""

    width: str
    size: int
    kept: bool = True  # whether samples have the coefficients, as `width`_0, `width`_1, ...

    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        if self.kept:
            values.update({f"{self.width}_{i}": row for i, row in enumerate(coefficients)})
        width = values[self.width]
        chi2 = np.einsum("ij,ij->j", coefficients, coefficients) / width**2
        return -0.5 * chi2 - self.size * (np.log(width) + LN_SQRT_2PI)
