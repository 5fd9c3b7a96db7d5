"""Guesses at an orbit, from the likelihood of the search model as the period varies."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.model.dataset import sees_sky
from kimapipe.model.fourier import sinusoid_gains
from kimapipe.model.guesses import PEAKS_KEPT, Guesses, Probe
from kimapipe.model.layout import LEAST_ROUGH_PARALLAX
from kimapipe.model.parameters import TURN, of_orbit
from kimapipe.model.priors import Prior
from kimapipe.model.signal import ELEMENTS
from kimapipe.model.terms import bulk

if TYPE_CHECKING:
    from kimapipe.model.specification import Specification

OVERSAMPLING = 4  # trial frequencies per 1 / time span; a peak then loses under 5% of its height
MOST_FREQUENCIES = (
    1_000_000  # bounds the time and memory of a prior that reaches very short periods
)
# Of more trial periods than twice this, the likelihood is worked out for this many of the longest,
# and for as many of the others, which a fast periodogram picks.
SHORTLIST = 1024
MANY_PERIODS = 2 * SHORTLIST
LONG_PERIODS = 25  # further trials, even in the prior, where even frequencies are too sparse
EDGE = 1e-9  # of the period's prior, left unscanned at each end
MARGIN = 0.02  # of a prior, at each end, where its bound would trap a guess
SHORTEST_PERIOD = 0.2  # days, for a prior that merely reaches down to zero
PEAKS_REFINED = 24  # get the eccentric templates; more cost time, fewer lose eccentric orbits
# Eccentricity and mean anomaly. The scan uses the first; the others catch e up to about 0.95.
TEMPLATES = np.array([(0.1, 0.0), *((0.7, phase * math.pi / 4) for phase in range(8))])
ECCENTRIC = (0.5, 0.95)  # the range in which a loud orbit's neighbourhood is tried ...
NEARBY_TRIALS, NEARBY_KEPT = 2048, 6  # ... at this many points, of which the best are annealed
MODERATE_ECCENTRICITY = 0.3  # of the guesses that no peak suggests
# A guess's spread. Wider ones take longer to settle; narrower ones stop short of their mode.
PERIOD_WIDTH = 0.2  # of the resolution of the time span ...
WIDEST_PERIOD = 0.4  # ... and at most this share of the period
SIZE_WIDTH = 0.9  # as a share of the size
# For an orbit that is already located: the share of those two widths, and the widths of its shape.
CLOSE, CLOSE_ECCENTRICITY, CLOSE_PHASE = 0.055, 0.012, 0.11
LOUD_GAIN = 20  # in ln Z, above which an orbit's modes are too narrow to be found by chance

SIZE = "_scale"  # the width of the reference prior, which stands for a0 in the search model


def trial_periods(prior: Prior, time_span: float) -> Floats:
    """Days within a `prior`, rising: even in frequency, and closer near a `time_span` (days)."""
    # However little of the prior lies at the shortest periods, a loud orbit may be there.
    shortest, longest = prior.quantile(np.array([EDGE, 1 - EDGE]))
    shortest = max(shortest, min(SHORTEST_PERIOD, bulk(prior)[0]))
    cycles = time_span * (1 / shortest - 1 / longest)
    count = min(int(OVERSAMPLING * cycles), MOST_FREQUENCIES)
    in_prior = prior.quantile(np.linspace(MARGIN, 1 - MARGIN, LONG_PERIODS))
    return np.sort(np.concatenate([1 / np.linspace(1 / longest, 1 / shortest, count), in_prior]))


def _peak_width(probe: Probe, period: Floats | float) -> Floats:
    """How far a guess at each `period` (days) reaches in a `probe`, as a share of that period."""
    return np.minimum(PERIOD_WIDTH * period / probe.spec.time_span, WIDEST_PERIOD)


def _noise_as_size(probe: Probe, periods: Floats) -> Floats:
    """The a0 (mas) or K (m/s) of orbits of these `periods` (days) as large as a `probe`'s noise."""
    if not sees_sky(probe.spec.datasets):
        return np.full(len(periods), probe.spec.errors(probe.point).min())
    parallax = max(probe.point["parallax"], LEAST_ROUGH_PARALLAX)
    largest = np.zeros(len(periods))
    for dataset in probe.spec.datasets:
        per_mas = np.asarray(dataset.signal_per_mas(periods, parallax))
        size = dataset.errors(probe.point).min() / np.where(per_mas > 0, per_mas, np.inf)
        largest = np.maximum(largest, size)
    return largest


def orbit_guesses(
    probe: Probe,
    number: int,
    timing: Sequence[Floats | float],
    size: float | None = None,
    is_close: bool = False,
    kept: int = PEAKS_KEPT,
) -> Guesses:
    """Guesses at an orbit.

    Args:
        probe: The model.
        number: Which of its orbits.
        timing: The periods (days), shape (guesses,), with the eccentricities and the mean
            anomalies (rad), which broadcast against them.
        size: Roughly a0 (mas), or K (m/s) if nothing sees the sky; by default that of the scatter.
        is_close: Whether the shape is known too, so that the guesses are narrow.
        kept: As in `Guesses`.
    """
    period, e, phase = np.broadcast_arrays(*timing)
    a0 = _noise_as_size(probe, period) if size is None else np.full(len(period), size)
    values = {"period": period, "eccentricity": e, "mean_anomaly": phase, SIZE: a0}
    widths = {"period": period * _peak_width(probe, period), SIZE: SIZE_WIDTH * a0}
    if is_close:
        widths = {label: CLOSE * width for label, width in widths.items()}
        widths["eccentricity"] = np.full(len(period), CLOSE_ECCENTRICITY)
        widths["mean_anomaly"] = np.full(len(period), CLOSE_PHASE)
    values, widths = ({of_orbit(x, number): d[x] for x in d} for d in (values, widths))
    return Guesses(values, widths, kept)


def periods_of(probe: Probe, number: int) -> Floats:
    """The trial periods (days) of orbit `number` of a `probe`, rising."""
    return trial_periods(probe.priors[of_orbit("period", number)], probe.spec.time_span)


def timing_of(probe: Probe, number: int) -> list[float]:
    """The period (days), eccentricity and mean anomaly (rad) of orbit `number` at a `probe`."""
    return [probe.point[of_orbit(label, number)] for label in ELEMENTS[:3]]


def size_of(probe: Probe, number: int) -> float | None:
    """The size (mas) of orbit `number` at a `probe`; None under Thiele-Innes priors."""
    return probe.point.get(of_orbit(SIZE, number))


def highest_peaks(power: Floats, count: int) -> Ints:
    """The indices of the `count` highest local maxima of `power`, shape (trials,), best first."""
    padded = np.concatenate([[-np.inf], power, [-np.inf]])
    tops = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]))
    return tops[np.argsort(-power[tops], kind="stable")[:count]]


def shortlist(spec: "Specification", periods: Floats, left: Floats, errors: Floats) -> np.ndarray:
    """Which of some rising trial `periods` (days) of a further orbit deserve a likelihood call.

    Decades of velocities resolve a hundred thousand periods. The fast periodogram ignores the other
    terms of the model `spec`, with which only long periods are confused. `left` is what those terms
    leave, in units of the `errors`; both have shape (rows,).
    """
    chosen = np.ones(len(periods), bool)
    gains = np.zeros(len(periods) - SHORTLIST)
    for dataset in spec.datasets:
        rows = spec.rows_of(dataset)
        for factors in dataset.projections / errors[rows]:
            gains += sinusoid_gains(dataset.time_jd, left[rows], factors, periods[:-SHORTLIST])
    chosen[np.argpartition(-gains, SHORTLIST)[SHORTLIST:]] = False
    return chosen


def periodogram_peaks(probe: Probe, number: int) -> Guesses:
    """The best periods of a nearly circular orbit `number` of a `probe`, each in several shapes.

    An eccentric orbit can lose to an alias until its shape is allowed for.
    """
    periods, size, spec = periods_of(probe, number), of_orbit(SIZE, number), probe.spec
    tried = np.ones(len(periods), bool)
    if len(periods) > MANY_PERIODS and size in probe.sampled:
        (left,) = probe.residuals({size: np.zeros(1)})
        tried = shortlist(spec, periods, left, spec.errors(probe.point))
    circles = orbit_guesses(probe, number, (periods[tried], *TEMPLATES[0]))
    power = np.full(len(periods), -np.inf)
    power[tried] = probe.ln_likelihood(circles.values)
    best = periods[highest_peaks(power, PEAKS_REFINED)]
    e, phase = np.tile(TEMPLATES, (len(best), 1)).T
    return orbit_guesses(probe, number, (best.repeat(len(TEMPLATES)), e, phase))


def hidden_periods(probe: Probe, number: int) -> Iterator[Guesses]:
    """Periods that a periodogram does not show, if orbit `number` is the last of a `probe`.

    They are another orbit's period or half of it, where two can share one signal, and a very long
    period.
    """
    *others, last = (each.number for each in probe.spec.orbits)
    if number == last:
        periods = [timing_of(probe, n)[0] / k for n in others for k in (1, 2)]
        periods.append(bulk(probe.priors[of_orbit("period", number)])[1])
        yield orbit_guesses(probe, number, (np.array(periods), MODERATE_ECCENTRICITY, 0.0))


def other_passages(probe: Probe, number: int) -> Iterator[Guesses]:
    """Guesses close to the period of orbit `number` of a `probe`, if that is loud and eccentric.

    Such an orbit has a mode for each way of placing its periastron passages among the
    measurements, and annealing stops at the first that it meets.
    """
    period, e, _ = timing_of(probe, number)
    if probe.gain > LOUD_GAIN and e >= ECCENTRIC[0]:
        shift, shape, phase = probe.rng.random((3, NEARBY_TRIALS))
        periods = period * (1 + _peak_width(probe, period) * (2 * shift - 1))
        timing = periods, np.interp(shape, (0, 1), ECCENTRIC), TURN * phase
        yield orbit_guesses(probe, number, timing, size_of(probe, number), True, NEARBY_KEPT)


def guesses_at(probe: Probe, number: int, start: Mapping[str, float]) -> Iterator[Guesses]:
    """Guesses at orbit `number` of a `probe`, which another fit has located at the point `start`.

    One is narrow, to keep a loud orbit's shape, and one is as broad as a periodogram's.
    """
    size = next(each.size for each in probe.spec.orbits if each.number == number)
    *timing, a0 = (start[of_orbit(label, number)] for label in (*ELEMENTS[:3], size))
    close, broad = (
        orbit_guesses(probe, number, np.array(timing)[:, None].tolist(), a0, is_close)
        for is_close in (True, False)
    )
    # At the probe the noise still stands for the orbit, and would let the guess drift away.
    names = (each.name for each in probe.spec.noise_priors if each.name in start)
    yield close._replace(values=close.values | {name: np.array([start[name]]) for name in names})
    yield broad
