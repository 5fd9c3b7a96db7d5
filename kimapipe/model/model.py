"""A specification's likelihood on the unit cube, as the samplers and the summaries use it."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model._likelihood import Likelihood
from kimapipe.model.components.base import Component
from kimapipe.model.layout import Integrate, Layout
from kimapipe.model.parameters import Parameter
from kimapipe.model.priors import LN_SQRT_2PI, Gaussian
from kimapipe.model.specification import Specification
from kimapipe.model.terms import spans, wrap_into
from kimapipe.simd._blocks import LANES, in_blocks
from kimapipe.simd._deviates import standard_normals

# Student-t noise gives the coefficients heavier tails than a Gaussian; so must their proposal.
# Fewer degrees of freedom are safer, and waste more draws.
HEAVY_TAIL_DOF = 20
NO_WIDTH = 1e-9  # on the axis of a reference prior's width, at which its signal vanishes


def _ln_deviates(distance2: Floats, size: int, dof: int | None) -> Floats:
    """The log density of `size` deviates whose squares sum to `distance2`, shape (points,).

    They are standard normal, or Student-t with `dof` degrees of freedom.
    """
    if not dof:
        return -0.5 * distance2 - size * LN_SQRT_2PI
    ln_height = math.lgamma((dof + size) / 2) - math.lgamma(dof / 2)
    ln_height -= size / 2 * math.log(math.pi * dof)
    return ln_height - (dof + size) / 2 * np.log1p(distance2 / dof)


class Completion(NamedTuple):
    """Points of the unit cube with their integrated coefficients drawn; shapes are (points,)."""

    ln_approximate: Floats  # the likelihood under the reference priors
    ln_estimate: Floats  # an unbiased estimate of the one under the true priors
    values: Values  # also `_ln_likelihood`, that of the drawn parameters


class Model:
    """The compiled likelihood of a specification with a fixed number of orbits."""

    def __init__(self, spec: Specification, integrate: Integrate = Integrate.BROAD) -> None:
        """Lay out the components of `spec`; `integrate` says which coefficients are not sampled."""
        needed = [name for part in spec.components for name in part.needs(spec.datasets_of(part))]
        layout = Layout(spec.datasets, spec.priors, integrate, needed)
        self._own_axes: dict[Component, list[int]] = {}
        for part in spec.components:
            if not part.is_linear:
                layout.ensure_an_axis()  # here, so that a further component only appends axes
            before = len(layout.axes)
            part.lay_out(layout, spec.datasets_of(part))
            self._own_axes[part] = list(range(before, len(layout.axes)))
        layout.ensure_an_axis()
        layout.finish()
        self.spec, self.priors, self.axes = spec, layout.priors, layout.axes
        self.likelihood, self.as_in_search = Likelihood(layout), layout.as_in_search
        self._terms, self._names, self._integrated = layout.terms, layout.names, layout.integrated

    def _cycle(self, name: str) -> float | None:
        """The cycle (rad) of the parameter `name`, if it is an angle."""
        parameter = self.spec.parameters.get(name)
        return parameter.quantity.cycle if parameter else None

    @cached_property
    def periodic(self) -> list[bool]:
        """For each axis, whether its two ends meet."""
        cycles = map(self._cycle, self.axes)
        return [
            cycle is not None and spans(self.priors[name], cycle)
            for name, cycle in zip(self.axes, cycles, strict=True)
        ]

    def axes_of(self, component: Component) -> list[int]:
        """The indices of the axes that a `component` adds."""
        return self._own_axes[component]

    def parts(self, components: Iterable[Component]) -> list[list[int]]:
        """For each of some `components`, the axes that depend on each other in its posterior.

        One with a Gaussian prior is not among them, since that prior mostly decides it.
        """
        free = [not isinstance(self.priors[name], Gaussian) for name in self.axes]
        groups = ([axis for axis in self.axes_of(each) if free[axis]] for each in components)
        return list(filter(None, groups))

    @property
    def plain_jitters(self) -> list[int]:
        """The axes of the jitters that are the only parameter of their rows' noise."""
        groups = (group for dataset in self.spec.datasets for group in dataset.noise)
        names = {x.jitter.name for x in groups if x.jitter and not (x.nu or x.visit_jitter)}
        return [axis for axis, name in enumerate(self.axes) if name in names]

    @property
    def relabellings(self) -> list[list[int]]:
        """The orders of the axes that merely exchange orbits."""
        free = [self.axes_of(orbit) for orbit in self.spec.blind_orbits]
        rest = list(range(len(self.axes) - sum(map(len, free))))
        return [rest + [axis for orbit in order for axis in orbit] for order in permutations(free)]

    @property
    def last_coefficients(self) -> int:
        """How many integrated coefficients the last term has."""
        return self._terms[-1].size

    def complete(
        self, unit: Floats, rng: np.random.Generator | None, chosen: Floats | None = None
    ) -> Completion:
        """Draw the integrated coefficients.

        Args:
            unit: Points of the unit cube, shape (points, axes).
            rng: Without one the coefficients take their most probable values.
            chosen: Standard deviates to use for the last few, shape (points, those coefficients).
        """
        size, count = self._integrated, len(unit)
        shape = (-(-count // LANES), size, LANES)
        normals = standard_normals(rng, shape) if rng else np.zeros(shape)
        if chosen is not None:
            normals[:, size - chosen.shape[1] :] = in_blocks(chosen)
        dof = HEAVY_TAIL_DOF if rng and self.likelihood.student else None
        if rng and dof:
            normals *= np.sqrt(dof / rng.chisquare(dof, (shape[0], 1, LANES)))
        sampled, coefficients, (ln_approximate, ln_likelihood, ln_jacobian, distance2) = (
            self.likelihood.complete(unit, normals)
        )
        values = dict(zip(self._names, sampled, strict=True))
        ln_estimate = ln_likelihood + ln_jacobian - _ln_deviates(distance2, size, dof)
        start = 0
        with np.errstate(all="ignore"):
            for term in self._terms:
                ln_estimate += term.weigh(
                    coefficients[start : start + term.size], values, self.priors
                )
                start += term.size
        ln_estimate[~np.isfinite(ln_estimate + ln_approximate)] = -np.inf
        values["_ln_likelihood"] = np.where(ln_estimate > -np.inf, ln_likelihood, -np.inf)
        return Completion(ln_approximate, ln_estimate, values)

    def orient(self, values: Values, rng: np.random.Generator) -> Values:
        """Completed `values`, shape (points,), with their angles; `rng` settles ambiguities."""
        values = dict(values)
        for term in self._terms:
            term.orient(values, self.priors, rng)
        return values

    def reported(self, values: Values, rng: np.random.Generator) -> dict[Parameter, Floats]:
        """`values` as users see them: oriented by `rng`, with what is derived, no auxiliaries."""
        values, spec = self.orient(values, rng), self.spec
        shown = {each: values[name] for name, each in spec.parameters.items() if name in values}
        for part in spec.components:
            shown |= part.derived(values, spec.datasets_of(part))
        return dict(sorted(shown.items(), key=lambda item: item[0].orbit))

    def unit_of(self, name: str, value: Floats) -> Floats:
        """The coordinate in the unit cube of each `value`, in its own unit, of parameter `name`."""
        prior, cycle = self.priors[name], self._cycle(name)
        return prior.cdf(wrap_into(prior, value, cycle) if cycle else value)
