"""The signals that the screen seeks: their columns, widths and trial orbits, for any star.

As in the search model, every linear coefficient has a Gaussian prior. Those of a harmonic, or of an
orbit, share a width whose prior stands for that of the amplitude.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product, zip_longest
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.evidence import tuning
from kimapipe.model.components.base import Component
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.dataset import Dataset
from kimapipe.model.parameters import Parameter
from kimapipe.model.periodogram import trial_periods
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.terms import scale_prior

Signal = dict[Component, dict[Parameter, Prior]]  # what a variant adds to the single star

_WIDTHS = tuning.LEAST_WIDTH * tuning.WIDTH_FACTOR ** np.arange(tuning.ORBIT_WIDTHS, dtype=float)


@cache
def _ladder(prior: Prior, power: int) -> tuple[Floats, Floats]:
    """The widths (mas) for an error of ROUNDING to a `power`, and their shares of a `prior`."""
    widths = _WIDTHS * tuning.ROUNDING**power
    shares = np.exp(prior.ln_pdf(widths)) * widths * math.log(tuning.WIDTH_FACTOR)
    shares[0] = prior.cdf(widths[:1] * math.sqrt(tuning.WIDTH_FACTOR))[0]
    return widths, shares


def _rounded(value: float) -> int:
    """The power of ROUNDING that is nearest to a `value`, under which stars share their grids."""
    return round(math.log(value, tuning.ROUNDING))


@cache
def _circles(prior: Prior, power: int) -> tuple[Floats, Floats]:
    """`SoughtOrbit.circles` under a period's `prior`, for a span of ROUNDING to a `power` days."""
    inner = prior.cdf(trial_periods(prior, tuning.ROUNDING**power))[1:-1]
    edges = np.unique(np.concatenate([[0], inner, [1]]))
    timing = np.zeros((3, len(edges)))
    timing[0] = prior.quantile(np.clip(edges, edges[1] / 2, (1 + edges[-2]) / 2))
    return edges, timing


class SoughtOrbit(NamedTuple):
    """The priors of an orbit. `width` is that of the sd of A, B, F and G."""

    period: Prior
    eccentricity: Prior
    width: Prior

    def widths(self, error: float) -> tuple[Floats, Floats]:
        """The widths (mas) to try if a constant has this `error` (mas), and their probabilities."""
        return _ladder(self.width, _rounded(error))

    def circles(self, time_span: float) -> tuple[Floats, Floats]:
        """The periodogram of data that have this `time_span` (days).

        Returns the edges of its cells, as shares of the period's prior, and the timing of a
        circular orbit at each, shape (3, edges).
        """
        return _circles(self.period, _rounded(tuning.SPAN_SHARE * time_span))


class _Term(NamedTuple):
    """Linear columns whose coefficients share a width."""

    part: Component
    prior: Prior  # of its size
    point: Values  # at which the part's signal is each column; shapes (columns, 1)


class Sought:
    """Some signals. Each is a sum over sets of widths of the linear columns, with any orbit."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        """Each of the `signals` has at most one Keplerian, and all have the same amplitude priors.

        A linear component has coefficients with Gaussian priors about 0, and amplitudes that are
        each followed by their phase.
        """
        self.orbits = [_orbit(signal) for signal in signals]
        linear = [{part: own for part, own in each.items() if part.is_linear} for each in signals]
        # A term is a coefficient, with one column, or an amplitude, with two.
        self._terms = {
            each: _Term(part, own[each], _unit_point(each, following))
            for signal in linear
            for part, own in signal.items()
            for each, following in zip_longest(own, list(own)[1:])
            if not each.quantity.cycle
        }

        # A set gives each of its terms a rung of the ladder of widths. The first set has none.
        self._rungs: list[dict[Parameter, int]] = [{}]
        self.sets: list[slice] = []  # of each signal
        for signal in linear:
            terms = [each for own in signal.values() for each in own if each in self._terms]
            is_fixed = (isinstance(self._terms[each].prior, Gaussian) for each in terms)
            counts = (1 if each else tuning.LINEAR_WIDTHS for each in is_fixed)
            start = len(self._rungs)
            self._rungs += [dict(zip(terms, x, strict=True)) for x in product(*map(range, counts))]
            self.sets.append(slice(start, len(self._rungs)))
        self._tables: dict[int, tuple[Floats, Floats]] = {}

    def columns(self, dataset: Dataset) -> list[Floats]:
        """Each term's signal in a `dataset` per unit of its coefficients, shape (columns, rows)."""
        return [term.part.signal(term.point, dataset) for term in self._terms.values()]

    def widths(self, error: float) -> tuple[Floats, Floats]:
        """The sets of widths for coefficients of this `error`, and their log prior probabilities.

        The shapes are (sets, columns) and (sets,).
        """
        if (power := _rounded(error)) not in self._tables:
            widths, shares = [np.empty((0, len(self._rungs)))], np.ones(len(self._rungs))
            for key, (_, prior, point) in self._terms.items():
                if isinstance(prior, Gaussian):
                    ladder, of_rung = np.array([prior.sd]), np.ones(1)
                else:
                    ladder, of_rung = _ladder(scale_prior(prior), power)
                # A set without the term has a width of 0 for certain.
                rungs = [each.get(key, -1) for each in self._rungs]
                widths += [np.append(ladder, 0)[rungs]] * len(point[key.name])
                shares *= np.append(of_rung, 1)[rungs]
            self._tables[power] = np.vstack(widths).T, np.log(shares)
        return self._tables[power]


def _orbit(signal: Signal) -> SoughtOrbit | None:
    """The priors of a `signal`'s orbit, if it has one."""
    for part, own in signal.items():
        if isinstance(part, Keplerian):
            priors = {each.label: prior for each, prior in own.items()}
            return SoughtOrbit(priors["period"], priors["eccentricity"], scale_prior(priors["a0"]))
    return None


def _unit_point(size: Parameter, following: Parameter | None) -> Values:
    """A `size` of 1, at two phases a quarter of a cycle apart if the `following` is its phase."""
    if following and (cycle := following.quantity.cycle):
        return {size.name: np.ones((2, 1)), following.name: np.array([[0], [cycle / 4]])}
    return {size.name: np.ones((1, 1))}
