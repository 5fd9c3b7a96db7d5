"""A target's likelihood under a variant, as the samplers and the summaries use it."""

import math
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model._likelihood import Likelihood
from kimapipe.model.layout import Integrate, Layout
from kimapipe.model.observations import Observations
from kimapipe.model.presets import QUANTITIES, THIELE_INNES
from kimapipe.model.priors import LN_SQRT_2PI
from kimapipe.model.signal import orientation, size_and_tilt
from kimapipe.model.terms import Priors, spans, wrap_into
from kimapipe.simd._blocks import LANES

# Student-t noise gives the coefficients heavier tails than a Gaussian; so must their proposal.
HEAVY_TAIL_DOF = 20


class Completion(NamedTuple):
    """Points of the unit cube with their integrated coefficients drawn."""

    ln_surrogate: Floats  # the likelihood under the reference priors
    ln_estimate: Floats  # an unbiased estimate of the one under the true priors
    values: Values  # also `_ln_likelihood`, that of the drawn parameters


@cache
def split_name(name: str) -> tuple[str, int]:
    """`period_2` is the period of component 2; what is not of an orbit has component 0."""
    stem, _, number = name.rpartition("_")
    return (stem, int(number)) if number.isdigit() and "." not in name else (name, 0)


def cycle_of(name: str) -> float | None:
    quantity = QUANTITIES.get(split_name(name)[0])
    return quantity.cycle if quantity else None


class Model:
    """`orbits` orbits, of which those after the first `known` share their priors."""

    def __init__(
        self,
        observations: Observations,
        priors: Priors,
        orbits: int,
        known: int = 0,
        integrate: Integrate = Integrate.BROAD,
    ) -> None:
        layout = Layout(observations, priors, orbits, integrate)
        self.observations, self.orbits, self.known = observations, orbits, min(known, orbits)
        self.priors, self.axes, self.terms = layout.priors, layout.axes, layout.terms
        self.likelihood = Likelihood(layout)
        self._names, self._integrated = layout.names, layout.integrated
        self.parameter_names = [name for name in priors if not split_name(name)[1]]
        self._thiele_innes = [n for n in range(1, orbits + 1) if f"thiele_a_{n}" in priors]
        self._heavy_tails = any(group.nu for group in observations.noise)

    @property
    def periodic(self) -> list[bool]:
        cycles = [cycle_of(name) for name in self.axes]
        return [
            cycle is not None and spans(self.priors[name], cycle)
            for name, cycle in zip(self.axes, cycles, strict=True)
        ]

    def axes_of(self, component: int) -> list[int]:
        return [i for i, name in enumerate(self.axes) if split_name(name)[1] == component]

    @property
    def relabellings(self) -> list[list[int]]:
        """The orders of the axes that merely exchange orbits."""
        free = [self.axes_of(n) for n in range(self.known + 1, self.orbits + 1)]
        rest = list(range(len(self.axes) - sum(map(len, free))))
        return [rest + [axis for orbit in order for axis in orbit] for order in permutations(free)]

    def complete(self, unit: Floats, rng: np.random.Generator | None) -> Completion:
        """Draw the coefficients at each point; without `rng` take their most probable values."""
        size, count = self._integrated, len(unit)
        shape = (-(-count // LANES), size, LANES)
        normals = rng.standard_normal(shape) if rng else np.zeros(shape)
        if rng and self._heavy_tails:
            dof = HEAVY_TAIL_DOF
            normals *= np.sqrt(dof / rng.chisquare(dof, (shape[0], 1, LANES)))
        distance2 = np.einsum("ijk,ijk->ik", normals, normals).ravel()[:count]
        if rng and self._heavy_tails:
            ln_height = math.lgamma((dof + size) / 2) - math.lgamma(dof / 2)
            ln_height -= size / 2 * math.log(math.pi * dof)
            ln_proposal = ln_height - (dof + size) / 2 * np.log1p(distance2 / dof)
        else:
            ln_proposal = -0.5 * distance2 - size * LN_SQRT_2PI

        sampled, coefficients, (ln_surrogate, ln_likelihood, ln_jacobian) = (
            self.likelihood.complete(unit, normals)
        )
        values = dict(zip(self._names, sampled, strict=True))
        ln_estimate = ln_likelihood + ln_jacobian - ln_proposal
        start = 0
        with np.errstate(all="ignore"):
            for term in self.terms:
                ln_estimate += term.weigh(
                    coefficients[start : start + term.size], values, self.priors
                )
                start += term.size
            for n in self._thiele_innes:
                constants = (values[f"{name}_{n}"] for name in THIELE_INNES)
                values[f"a0_{n}"], values[f"cos_i_{n}"] = size_and_tilt(*constants)
        ln_estimate[~np.isfinite(ln_estimate + ln_surrogate)] = -np.inf
        values["_ln_likelihood"] = np.where(ln_estimate > -np.inf, ln_likelihood, -np.inf)
        return Completion(ln_surrogate, ln_estimate, values)

    def orient(self, values: Values, rng: np.random.Generator) -> Values:
        """Add the angles to completed values."""
        values = dict(values)
        for term in self.terms:
            term.orient(values, self.priors, rng)
        for n in self._thiele_innes:
            constants = (values[f"{name}_{n}"] for name in THIELE_INNES)
            values[f"omega_{n}"], values[f"node_{n}"] = orientation(*constants)
        return values

    def unit_of(self, name: str, value: Floats) -> Floats:
        """The coordinate in the unit cube of a parameter's values."""
        prior, cycle = self.priors[name], cycle_of(name)
        return prior.cdf(wrap_into(prior, value, cycle) if cycle else value)
