"""Rough Bayes factors of faint signals, by linear algebra.

The linear coefficients are integrated out exactly, and their widths and the jitter are summed over
grids. Only an orbit's period, eccentricity and phase are sampled, at evenly spread points that
crowd at the peaks of a periodogram. A loud signal is not integrated well, but its Bayes factor
still comes out large.
"""

import math
from collections.abc import Iterator

import numpy as np

from kimapipe.data import REFERENCE_JD, Floats
from kimapipe.evidence import tuning
from kimapipe.evidence._rough import (
    Orbits,
    fit_linear,
    integrate_linear,
    jitter_groups,
    misfit,
    sum_over_noises,
)
from kimapipe.evidence.sought import Sought, SoughtOrbit
from kimapipe.model.dataset import SkyDataset
from kimapipe.model.priors import Prior
from kimapipe.model.specification import Specification
from kimapipe.model.terms import is_free, reference_gaussian
from kimapipe.sample.stretch import Stretch, even_points


class RoughEvidence:
    """Weighs signals against one single star."""

    def __init__(self, null: Specification, sought: Sought) -> None:
        """Integrate the single star, `null`, and the linear parts of the `sought` signals.

        The null has one dataset, on the sky, whose noise has no parameter but the jitter.
        """
        (dataset,), (of_jitter,) = null.datasets, null.noise_priors.values()
        assert isinstance(dataset, SkyDataset)
        assert dataset.visit is not None
        self._dataset, variance = dataset, dataset.sigma**2
        own, sd, data = _single_star(null)
        self._columns = columns = np.concatenate([own, *sought.columns(dataset), [data]])
        null_widths = np.array(sd + [0.0] * (len(columns) - len(sd) - 1))

        precision = 1 / variance
        squares = fit_linear(columns, null_widths, precision)[-1] ** 2
        jitters, shares = _jitters(of_jitter, variance, squares.max())
        self._weights = weights = 1 / (variance[:, None] + jitters**2)
        self._ln_weights = np.log(weights)
        self.scatter = math.sqrt(squares @ precision / len(data))  # rms, in the stated errors
        # A coefficient's error. The column of a harmonic has a mean square of 1/2.
        error = max(self.scatter, 1) * math.sqrt(2 / precision.sum())
        added, ln_shares = sought.widths(error)
        widths = np.empty((len(added), len(null_widths)))
        widths[:, : len(sd)], widths[:, len(sd) :] = sd, added
        integrals = integrate_linear(columns, weights, widths)
        of_jitters = np.log(shares) + 0.5 * self._ln_weights.sum(axis=0)
        ln_terms, of_sets = sum_over_noises(integrals, ln_shares, of_jitters)

        chi2, best = integrals[0], ln_terms[0].argmax()
        at_best = weights[:, best].copy()
        residuals = fit_linear(columns, null_widths, at_best)[-1]
        # The largest residual is the single star's, in errors.
        of_residuals, self.largest_residual = misfit(residuals, at_best, dataset.visit)
        of_priors = chi2[0, best] - of_residuals  # the part of the chi² that no jitter changes

        linear: list[float] = []
        self._searches: list[list[_Search]] = []
        for sets, orbit in zip(sought.sets, sought.orbits, strict=True):
            if orbit is None:
                linear.append(of_sets[sets].sum())
                continue
            (kept,) = (of_sets[sets] >= tuning.POOR_WIDTHS * of_sets[sets].max()).nonzero()
            parts = (
                self._search(orbit, widths[k], ln_terms[k], np.maximum(chi2[k] - of_priors, 1))
                for k in sets.start + kept
            )
            self._searches.append([search for part in parts for search in part])
        self.of_linear = _ln_largest(linear)  # the best ln Bayes factor without an orbit

    def _search(
        self, orbit: SoughtOrbit, widths: Floats, ln_terms: Floats, chi2: Floats
    ) -> Iterator["_Search"]:
        """The searches for an `orbit` beside linear columns of these `widths`.

        For each jitter, `ln_terms` has the part of the ln Bayes factor without the orbit, and
        `chi2` that of the residuals.
        """
        for k, ln_rewards in jitter_groups(self._ln_weights, ln_terms, chi2):
            weights = self._weights[:, k].copy()
            fit = fit_linear(self._columns, widths, weights)
            step = chi2[k] / tuning.REWARD_STEPS
            yield _Search(orbit, self._dataset, weights, fit, ln_rewards, step)

    def of_orbits(self, count: int) -> float:
        """The best ln Bayes factor of the signals with an orbit, from `count` trial orbits.

        With none, the orbits are taken to be circular.
        """
        return _ln_largest([sum(x.bayes_factor(count) for x in own) for own in self._searches])


class _Search:
    """The integral over an orbit's timing, under one set of weights."""

    def __init__(
        self,
        sought: SoughtOrbit,
        dataset: SkyDataset,
        weights: Floats,
        fit: Floats,
        ln_rewards: Floats,
        step: float,
    ) -> None:
        """Make the periodogram of a `sought` orbit in a `dataset`. The rest is as for `Orbits`."""
        days = dataset.time_jd - REFERENCE_JD
        edges, circles = sought.circles(days[-1] - days[0])
        instant = min(tuning.SAME_PHASE * circles[0, 0], tuning.SAME_ANGLE_DAYS)
        self._sought = sought
        self._orbits = Orbits(days, dataset.projections, weights, fit, instant, ln_rewards, step)
        # The column of each of A, B, F and G has a mean square of 1/4.
        self._widths = sought.widths(math.sqrt(4 / weights.sum()))
        # Every other width is enough for a periodogram.
        power = 2 * self._orbits.bayes_factors(circles, *(x[::2] for x in self._widths))
        self._edges, self._of_cells = edges, (power[1:] + power[:-1]) * (edges[1:] - edges[:-1]) / 2

    def bayes_factor(self, count: int) -> float:
        """This search's part of the Bayes factor, from at least `count` trial orbits.

        With none, it is that of the periodogram's circular orbits.
        """
        if not count:
            return float(self._of_cells.sum())
        shares = self._of_cells**tuning.PERIOD_POWER
        periods = Stretch(self._edges, shares / shares.sum())
        count = max(count, count * len(shares) // tuning.USUAL_PERIODS)
        timing = even_points(count, 3).T.copy()
        unit, cell = periods.place(timing[0])
        timing[0] = self._sought.period.quantile(unit)
        timing[1] = self._sought.eccentricity.quantile(timing[1])
        factors = self._orbits.bayes_factors(timing, *self._widths)
        return float((factors / periods.density[cell]).sum()) / count


def _single_star(null: Specification) -> tuple[list[Floats], list[float], Floats]:
    """The columns of a `null`, the sd of their priors, and the data less the priors' means."""
    (dataset,), columns, sd = null.datasets, [], []
    data = dataset.values
    for part, priors in null.components.items():
        own, means = part.columns(dataset), {}
        for each, prior in priors.items():
            gaussian = reference_gaussian(prior) if is_free(prior) else None
            if mean := gaussian.mean if gaussian else prior.support[0]:
                means[each.name] = mean
            sd.append(gaussian.sd if gaussian else 0.0)
            columns.append(own[each.name])
        data = data - part.signal(means, dataset)
    return columns, sd, data


def _ln_largest(factors: list[float]) -> float:
    """The logarithm of the largest of some Bayes `factors`: -inf if none, and NaN if any is."""
    return float(np.log(np.array(factors).max(initial=0)))


def _jitters(prior: Prior, variance: Floats, most: float) -> tuple[Floats, Floats]:
    """The rising jitters to sum over, and their probabilities under a `prior`.

    They suit rows of this `variance`. A jitter is unlikely if its square exceeds the `most` of any
    residual, so the last stands for all that are larger.
    """
    low = prior.support[0] ** 2
    least, step = variance.min() + low, tuning.JITTER_STEP * math.sqrt(2 / len(variance))
    ln_growth = np.arange(0, math.log1p(most / least) + 2 * step, step)
    below = prior.cdf(np.sqrt(low + least * np.expm1(ln_growth)))
    below[0], below[-1] = 0, 1
    shares = below[1:] - below[:-1]
    return prior.quantile((below[1:] - shares / 2)[shares > 0]), shares[shares > 0]
