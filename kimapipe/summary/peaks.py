"""The separate peaks of an orbit's posterior, which one median and interval would misdescribe."""

from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.summary import tuning
from kimapipe.summary.masses import stored_quantiles
from kimapipe.summary.quantiles import MASS_FUNCTION, Draws, quantiles
from kimapipe.summary.result import Peak


class Peaks(NamedTuple):
    """The separate peaks of one orbit's draws, and the flags that they call for."""

    members: list[Ints]  # the draws of each peak, the most probable first
    flags: set[str]
    median_is_between: bool  # that of the period or of the inclination lies in a valley


def _split(x: Floats, members: Ints, window: int) -> list[Ints]:
    """The `members` of each peak of `x`, shape (draws,), for a `window` of that many draws."""
    ranked = np.sort(x.take(members))
    spans = ranked[window:] - ranked[:-window]  # inversely as the density
    if len(spans) < 3 or not spans.any():
        return [members]
    densest = [np.minimum.accumulate(spans), np.minimum.accumulate(spans[::-1])[::-1]]
    depth = spans / np.maximum(np.maximum(*densest), 1e-300)
    start = int(depth.argmax())
    if depth[start] < tuning.VALLEY:
        return [members]
    members = members[x.take(members).argsort()]
    cut = start + 1 + int(np.diff(ranked[start : start + window + 1]).argmax())
    return _split(x, members[:cut], window) + _split(x, members[cut:], window)


def _is_between(x: Floats, groups: list[Ints]) -> bool:
    """Whether the median of `x`, shape (draws,), is outside the central 95% of all its `groups`."""
    median = quantiles(x)[1]
    below, above = x < median, x > median
    return all(
        max(side[each].mean() for side in (below, above)) > tuning.OUTSIDE for each in groups
    )


def find_peaks(period: Floats, cos_i: Floats, ess: float, heaviest: float = 0) -> Peaks:
    """The peaks in equally weighted draws of `period` (days) and `cos_i`, shape (draws,).

    `ess` is the effective size of the sample that they were drawn from, and `heaviest` the largest
    share of its weight that one point has.
    """
    window = int(
        len(period)
        * max(tuning.WINDOW_SHARE, tuning.WINDOW_ESS / ess, tuning.WINDOW_HEAVIEST * heaviest)
    )
    periods = _split(np.log(period), np.arange(len(period)), window)
    tilts = [_split(cos_i, members, window) for members in periods]
    peaks = sorted((members for own in tilts for members in own), key=len, reverse=True)
    flags = {"several_periods": len(periods) > 1, "several_inclinations": len(peaks) > len(periods)}
    between = len(peaks) > 1 and (_is_between(period, peaks) or _is_between(cos_i, peaks))
    return Peaks(peaks[: tuning.MOST_PEAKS], {flag for flag in flags if flags[flag]}, between)


def describe(orbit: int, draws: Draws, members: Ints) -> Peak:
    """The peak that some `members` of the `draws` of one `orbit` make up."""
    own = {parameter.label: column[members] for parameter, column in draws.items()}
    function = stored_quantiles(own[MASS_FUNCTION.name]) if MASS_FUNCTION.name in own else []
    share = len(members) / len(next(iter(draws.values())))
    period, eccentricity, a0, cos_i = (
        quantiles(own[name]) if name in own else [np.nan] * 3 for name in Peak._fields[2:6]
    )
    return Peak(orbit, share, period, eccentricity, a0, cos_i, [np.nan] * 3, function)
