"""A target's compatibility limits over the posterior density that they are taken from."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from kimapipe.data import Floats, Target
from kimapipe.drawing import style
from kimapipe.drawing.style import GREY, PERIOD, RED, colour_bar, label_decades, lay_out
from kimapipe.model.signal import CIRCULAR_SPEED_MS, companion_mass
from kimapipe.summary.result import DENSITY_CELL_DEX, Density
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.detections import Interval, interval
from kimapipe.verdict.sequence import KeplerianSequence


def _mesh(density: Density) -> tuple[Floats, Floats, Floats]:
    """The period and size of the cells' corners, and the probability per square dex."""
    cells = np.array([density.period_cell, density.a0_cell])
    first, last = cells.min(axis=1), cells.max(axis=1)
    values = np.full(last - first + 1, np.nan)
    values[tuple(cells - first[:, None])] = np.array(density.probability) / DENSITY_CELL_DEX**2
    edges = [
        10 ** (np.arange(a, b + 2) * DENSITY_CELL_DEX) for a, b in zip(first, last, strict=True)
    ]
    period, a0 = np.meshgrid(*edges, indexing="ij")
    return period, a0, values


def mark(axes: Axes, points: Sequence[tuple[Interval, Interval]], **looks: Any) -> None:
    """Mark the medians of some `points`, with their 68% intervals."""
    (x16, x, x84), (y16, y, y84) = np.transpose(points, (1, 2, 0))
    axes.errorbar(x, y, [y - y16, y84 - y], [x - x16, x84 - x], ls="", elinewidth=0.8, **looks)


class _View(NamedTuple):
    """One measure of an orbit's size."""

    label: str
    element: str  # of a `Detection`
    corners: Floats  # of the density's cells
    limits: list[float]  # by period bin


def _views(sequence: KeplerianSequence, period: Floats, size: Floats, mass: float) -> list[_View]:
    """The limits of a `sequence` in a0 or K, and in mass if the star has a `mass` (solar).

    `period` and `size` are those of the corners of the density's cells.
    """
    fit, rows = sequence.extra, sequence.limits
    assert fit
    if fit.velocity_limits:
        by_row = dict(zip(fit.limits, fit.velocity_limits, strict=True))
        speeds, masses = np.transpose([by_row[row] for row in rows]).tolist()
        views = [_View(style.SEMI_AMPLITUDE, "semi_amplitude", size, speeds)]
        if mass:  # the shading is that of circular orbits
            least = companion_mass(size * period / CIRCULAR_SPEED_MS, period, 1.0, mass)
            views.append(_View(style.MINIMUM_MASS, "minimum_mass_mjup", least, masses))
        return views
    views = [_View(style.A0, "a0", size, [row.a0_limit for row in rows])]
    if mass and not fit.mass_reason:
        true = companion_mass(size, period, interval(fit, "parallax").q50, mass)
        views.append(_View(style.MASS, "mass_mjup", true, [row.mass_limit_mjup for row in rows]))
    return views


def draw_limits(figure: Figure, assessment: Assessment, target: Target, percentile: float) -> None:
    """Draw a target's limits in a0 or K, and beside them in mass if it has masses."""
    sequence = assessment.sequence
    assert sequence.extra and sequence.density
    period, corners, values = _mesh(sequence.density)
    views = _views(sequence, period, corners, target.star_mass or 0)
    lay_out(figure, 3.7, right=0.95, top=0.65)
    panels = figure.subplots(1, len(views), squeeze=False, gridspec_kw={"wspace": 0.32})[0]
    peak = np.nanmax(values)
    shading = ScalarMappable(LogNorm(peak / 1000, 3 * peak), "Blues")
    edges = [sequence.limits[0].period_lo, *(row.period_hi for row in sequence.limits)]
    for axes, (label, element, size, limits) in zip(panels, views, strict=True):
        axes.pcolormesh(period, size, values, norm=shading.norm, cmap="Blues", rasterized=True)
        axes.stairs(limits, edges, baseline=None, color="k", lw=1.4, label=f"{percentile:g}% limit")
        span = assessment.settings[sequence.extra.variant].resolve(target).time_span
        axes.axvline(span, color=GREY, ls="--", lw=0.8, label="Time span")
        points = [(each.period, getattr(each, element)) for each in assessment.detections]
        if points:
            mark(axes, points, marker="*", ms=10, color=RED, label="Detected")
        shown = [x for x in (*limits, *(y.q50 for _, y in points)) if math.isfinite(x) and x > 0]
        shown = shown or [size.max() / 3]
        periods = [*edges, *(x.q50 * factor for x, _ in points for factor in (0.8, 1.25))]
        axes.set(xscale="log", yscale="log", xlabel=PERIOD, ylabel=label)
        axes.set(xlim=(min(periods), max(periods)), ylim=(min(shown) / 30, max(shown) * 3))
        label_decades(axes.xaxis)
        label_decades(axes.yaxis)
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderpad=0)
    colour_bar(figure, shading, "Posterior density (dex⁻²)")
