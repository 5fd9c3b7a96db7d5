"""Quantiles and warnings from an equally weighted posterior sample."""

import math
from functools import lru_cache

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.components.keplerian import GEOMETRIC
from kimapipe.model.dataset import sees_line_of_sight
from kimapipe.model.parameters import POSITIVE, TURN, Parameter, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.specification import Specification
from kimapipe.model.terms import bulk, is_free, spans
from kimapipe.summary import tuning
from kimapipe.summary.result import ParameterSummary

Draws = dict[Parameter, Floats]  # each of shape (draws,), in its parameter's unit

MASS_FUNCTION = Quantity("mass_function", "solar mass", POSITIVE)
OMEGA, NODE = GEOMETRIC[4:6]

LEVELS = (0.16, 0.5, 0.84)


def quantiles(draws: Floats) -> list[float]:
    """The 16, 50 and 84% quantiles of `draws`, shape (draws,)."""
    return np.sort(draws)[[int(level * len(draws)) for level in LEVELS]].tolist()


def _turns_to_centre(angle: Floats, prior: Prior | None, cycle: float) -> Floats:
    """The whole cycles that bring each `angle` into one peak across the `prior`'s two ends.

    The angles, of shape (draws,), and their `cycle` are in radians.
    """
    turned = angle[: tuning.DIRECTION_DRAWS] * (TURN / cycle)
    cosine, sine = float(np.cos(turned).sum()), float(np.sin(turned).sum())
    if math.hypot(cosine, sine) < tuning.CONCENTRATED * len(turned):
        return np.zeros(len(angle))
    start = sum(bulk(prior)) / 2 - cycle / 2 if prior else 0
    centre = start + (math.atan2(sine, cosine) * cycle / TURN - start) % cycle
    return -cycle * np.rint((angle - centre) / cycle)


def _half_turn_is_symmetry(node: Parameter, omega: Parameter, spec: Specification) -> bool:
    """Whether the prior of a `node` in `spec` covers a half turn after which the model repeats.

    It then repeats with `omega` turned by as much.
    """
    if node.name not in spec.priors:
        return True  # derived from Thiele-Innes constants
    uniform = spans(spec.priors[node.name], math.pi) and spans(spec.priors[omega.name], TURN)
    return uniform and not sees_line_of_sight(spec.datasets)


def unwrapped(draws: Draws, spec: Specification) -> Draws:
    """The `draws` of a model `spec`, with each angle's peak in one piece."""
    draws = dict(draws)
    for each in sorted(draws, key=lambda each: each.quantity != NODE):
        prior, omega = spec.priors.get(each.name), Parameter(OMEGA, each.orbit)
        if each.quantity == NODE and _half_turn_is_symmetry(each, omega, spec):
            turns = _turns_to_centre(draws[each], prior, math.pi)
            draws[each], draws[omega] = draws[each] + turns, draws[omega] + turns
            draws[omega] -= TURN * np.floor(draws[omega] / TURN)
        elif cycle := each.quantity.cycle:
            draws[each] = draws[each] + _turns_to_centre(draws[each], prior, cycle)
    return draws


def summarise(
    draws: Draws, best: dict[Parameter, float], spec: Specification
) -> list[ParameterSummary]:
    """A row for each parameter in `draws` of a model `spec`, with its value in the `best` fit.

    An angle's interval may run past the ends of its prior, so that it stays in one piece.
    """
    # The best fit goes through the same unwrapping, as one more draw.
    joined = {each: np.concatenate([x, [best.get(each, x[0])]]) for each, x in draws.items()}
    rows = []
    for each, column in unwrapped(joined, spec).items():
        q16, q50, q84 = quantiles(column[:-1])
        value, unit = float(column[-1]) if each in best else math.nan, each.quantity.unit
        rows.append(ParameterSummary(each.orbit, each.label, q16, q50, q84, value, unit))
    return rows


@lru_cache(maxsize=256)
def _edges(prior: Prior) -> list[float]:
    """The values that part the two edges of a `prior` from the rest of it."""
    return prior.quantile(np.array([tuning.EDGE, 1 - tuning.EDGE])).tolist()


def _is_against_bound(quantity: Quantity, prior: Prior, draws: Floats) -> bool:
    """Whether `draws` of a `quantity` pile up at a bound which its `prior` sets, and not nature."""
    if isinstance(prior, Gaussian):
        peak = min(max(prior.mean, prior.support[0]), prior.support[1])
        if abs(draws.sum() / len(draws) - peak) > tuning.FAR_TAIL * prior.sd:
            return True
        if type(prior) is Gaussian:
            return False
    cycle = quantity.cycle
    if cycle and (spans(prior, cycle) or (quantity == NODE and spans(prior, math.pi))):
        return False
    natural = [*quantity.domain, *prior.support[1:] * quantity.unbounded_above]
    for bound, edge in zip(prior.support, _edges(prior), strict=True):
        if bound not in natural:
            gap = np.abs(draws - bound)
            is_crowded = np.count_nonzero(gap < abs(edge - bound)) > tuning.CROWDED * len(gap)
            if is_crowded and gap.mean() < tuning.RESOLVED * gap.std():
                return True
    return False


def warnings_of(spec: Specification, draws: Draws) -> set[str]:
    """The flags that the posterior `draws` of a model `spec` call for."""
    flags = {
        f"at_prior_bound:{each.label}"
        for each, column in draws.items()
        if (prior := spec.priors.get(each.name))
        and is_free(prior)
        and _is_against_bound(each.quantity, prior, column)
    }
    values = {each.name: column for each, column in draws.items()}
    return flags.union(*(part.flags(values, spec.datasets_of(part)) for part in spec.components))
