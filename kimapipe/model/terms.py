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
from kimapipe.model.presets import THIELE_INNES
from kimapipe.model.priors import Fixed, Gaussian, ModifiedLogUniform, Prior, Uniform
from kimapipe.model.signal import orientation, size_and_tilt

Priors = Mapping[str, Prior]

TURN = 2 * math.pi


@lru_cache(maxsize=256)
def bulk(prior: Prior) -> tuple[float, float]:
    """The 5% and 95% quantiles."""
    low, high = prior.quantile(np.array([0.05, 0.95]))
    return float(low), float(high)


def spans(prior: Prior, width: float) -> bool:
    """Whether a prior is uniform over this width, to the digits that people type."""
    return isinstance(prior, Uniform) and math.isclose(prior.high - prior.low, width, rel_tol=1e-3)


def is_broad(amplitude: Prior) -> bool:
    low, high = bulk(amplitude)
    return high > 5 * low


def reference_gaussian(prior: Prior) -> Gaussian:
    if type(prior) is Gaussian:
        return prior
    low, high = bulk(prior)
    return Gaussian((low + high) / 2, (high - low) / 2)


def scale_prior(amplitude: Prior) -> Prior:
    """A prior for the reference's width under which amplitudes roughly follow their own prior."""
    low, high = bulk(amplitude)
    knee = amplitude.knee if isinstance(amplitude, ModifiedLogUniform) else low
    top = min(amplitude.support[1], 3 * high)
    # Beyond 50 times the largest amplitude lies under 2e-4 of the conditional of the width.
    return ModifiedLogUniform(0.7 * knee or 1e-3, 50 * top or 1)


def wrap_into(prior: Prior, angle: Floats, cycle: float) -> Floats:
    """The equivalent angle that is nearest to the middle of the prior."""
    start = sum(bulk(prior)) / 2 - cycle / 2
    return start + np.remainder(angle - start, cycle)


class Term(ABC):
    """`size` coefficients that are integrated out together."""

    size: int

    @abstractmethod
    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        """Add the parameters to `values`, and return the true log prior of the coefficients."""

    def orient(self, values: Values, priors: Priors, rng: np.random.Generator) -> None:  # noqa: B027
        """Add the angles, which cost more and are needed only for the samples that are kept."""


@dataclass(frozen=True)
class Coefficient(Term):
    """A parameter that is itself a coefficient."""

    name: str
    size = 1

    def weigh(self, coefficients: Floats, values: Values, priors: Priors) -> Floats:
        values[self.name] = coefficients[0]
        return priors[self.name].ln_pdf(coefficients[0])


def _ln_scale_ratio(coefficients: Floats, scale: Floats, prior: Prior) -> Floats:
    """ln r(s | beta) / p(s), which takes the auxiliary width s out of the integral.

    Any normalised r does; this one, the conditional under a 1/s prior, cancels the Gaussian.
    """
    half_size = len(coefficients) / 2
    x = np.einsum("ij,ij->j", coefficients, coefficients) / (2 * scale**2)
    ln_r = np.log(2 * x**half_size / scale) - x - math.lgamma(half_size)
    return ln_r - prior.ln_pdf(scale)


@dataclass(frozen=True)
class Polar(Term):
    """The pair a cos(k phase), a sin(k phase), with a uniform phase."""

    amplitude: str
    phase: str
    scale: str
    harmonic: int = 1
    size = 2

    def is_integrable(self, priors: Priors) -> bool:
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

    While scouting with velocities, two more coefficients free the velocity curve from the
    astrometry. They stand for a0 sin i times cos omega and sin omega.
    """

    number: int
    size: int = 4

    @property
    def scale(self) -> str:
        return f"_scale_{self.number}"

    def is_integrable(self, priors: Priors) -> bool:
        a0, omega, node, cos_i = (
            priors[f"{name}_{self.number}"] for name in ("a0", "omega", "node", "cos_i")
        )
        low, high = bulk(cos_i)
        uniform_angles = spans(omega, TURN) and (spans(node, math.pi) or spans(node, TURN))
        return uniform_angles and is_broad(a0) and high - low > 0.8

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


def is_free(prior: Prior) -> bool:
    return not isinstance(prior, Fixed)
