"""Quantiles and warnings from an equally weighted posterior sample."""

import math

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, Floats, Values
from kimapipe.fit.derived import UNITS
from kimapipe.fit.result import ParameterSummary
from kimapipe.model.model import Model, cycle_of, split_name
from kimapipe.model.presets import QUANTITIES, quantity_of
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.terms import TURN, Priors, bulk, is_free, spans

LEVELS = np.array([0.16, 0.5, 0.84])
CONCENTRATED = 0.3  # length of the mean direction above which an angle has a centre
EDGE = 0.01  # the share of the prior next to a bound ...
CROWDED = 0.05  # ... and the share of the posterior there that is a pile-up
FAR_TAIL = 4  # standard deviations of a Gaussian prior


def _turns_to_centre(angle: Floats, prior: Prior | None, cycle: float) -> Floats:
    """What to add to each angle so that a peak across the prior's two ends is in one piece."""
    direction = np.exp(angle[:400] * (1j * TURN / cycle)).mean()
    if abs(direction) < CONCENTRATED:
        return np.zeros_like(angle)
    start = sum(bulk(prior)) / 2 - cycle / 2 if prior else 0
    centre = start + (np.angle(direction) * cycle / TURN - start) % cycle
    return -cycle * np.rint((angle - centre) / cycle)


def _half_turn_is_symmetry(node: str, draws: Values, priors: Priors) -> bool:
    """Whether the node's prior covers the half turn after which, with omega, the model repeats."""
    if node not in priors:
        return True  # derived from Thiele-Innes constants
    with_velocities = node.replace("node", "semi_amplitude") in draws
    omega = priors[node.replace("node", "omega")]
    return spans(priors[node], math.pi) and spans(omega, TURN) and not with_velocities


def _unwrapped(draws: Values, priors: Priors) -> Values:
    draws = dict(draws)
    for name in sorted(draws, key=lambda name: not name.startswith("node")):
        prior, cycle = priors.get(name), cycle_of(name)
        if name.startswith("node") and _half_turn_is_symmetry(name, draws, priors):
            turns = _turns_to_centre(draws[name], prior, math.pi)
            omega = name.replace("node", "omega")
            draws[name], draws[omega] = draws[name] + turns, (draws[omega] + turns) % TURN
        elif cycle:
            draws[name] = draws[name] + _turns_to_centre(draws[name], prior, cycle)
    return draws


def summarise(draws: Values, best: dict[str, float], priors: Priors) -> list[ParameterSummary]:
    """An angle's interval may run past the ends of its prior, so that it stays in one piece."""
    # The best fit goes through the same unwrapping, as one more sample.
    joined = {name: np.append(x, best.get(name, x[0])) for name, x in draws.items()}
    rows = []
    for name, column in _unwrapped(joined, priors).items():
        stem, component = split_name(name)
        unit = UNITS[stem] if stem in UNITS else QUANTITIES[quantity_of(stem)].unit
        q16, q50, q84 = np.sort(column[:-1])[(LEVELS * (len(column) - 1)).astype(int)].tolist()
        value = float(column[-1]) if name in best else math.nan
        rows.append(ParameterSummary(component, stem, q16, q50, q84, value, unit))
    return rows


def _is_against_bound(name: str, prior: Prior, draws: Floats) -> bool:
    """Whether the posterior piles up at a bound which the prior sets and nature does not."""
    if isinstance(prior, Gaussian):
        peak = min(max(prior.mean, prior.support[0]), prior.support[1])
        if abs(float(draws.mean()) - peak) > FAR_TAIL * prior.sd:
            return True
        if type(prior) is Gaussian:
            return False
    stem, cycle = split_name(name)[0], cycle_of(name)
    if cycle and (spans(prior, cycle) or (stem == "node" and spans(prior, math.pi))):
        return False
    natural = list(QUANTITIES[quantity_of(stem)].domain)
    if stem in ("nu", "rv_nu"):
        natural.append(prior.support[1])  # it stands for Gaussian noise
    inner = prior.quantile(np.array([EDGE, 1 - EDGE]))
    for bound, edge in zip(prior.support, inner, strict=True):
        if bound not in natural:
            gap = np.abs(draws - bound)
            if np.mean(gap < abs(edge - bound)) > CROWDED and gap.mean() < 3 * gap.std():
                return True
    return False


def warnings_of(model: Model, draws: Values) -> list[str]:
    flags = [
        f"at_prior_bound:{split_name(name)[0]}"
        for name, column in draws.items()
        if name in model.priors
        and is_free(model.priors[name])
        and _is_against_bound(name, model.priors[name], column)
    ]
    span = float(np.ptp(model.observations.time_jd))
    for n in range(1, model.orbits + 1):
        period = draws[f"period_{n}"]
        # Within half a resolution element of a year an orbit trades against the parallax.
        if np.mean(np.abs(1 / period - 1 / DAYS_PER_YEAR) * span < 0.5) > 0.5:
            flags.append("period_near_one_year")
        if np.mean(period > span) > 0.5:
            flags.append("period_beyond_span")
    return flags
