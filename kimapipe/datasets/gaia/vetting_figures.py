"""What the tests of an orbit saw: the periodogram, and the residuals of it and its best rival."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from kimapipe.data import Floats
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.datasets.gaia.templates import Family, on_sky, sinusoids
from kimapipe.drawing.style import (
    BLUE,
    GREY,
    ORANGE,
    PERIOD,
    RED,
    SCAN_ANGLE,
    TIME,
    Plot,
    label_decades,
    lay_out,
    year_of,
)
from kimapipe.model.solution import Solution

if TYPE_CHECKING:
    from kimapipe.vetting.result import Residuals, Vetting

OVERSAMPLING = 8  # frequencies per 1 / time span, so that the peaks look smooth
PERIODS = (10.0, 10_000.0)  # days, widened to hold any orbit of the solution
MOST_FREQUENCIES = 20_000


def vetting_plots(scans: AlongScan, solution: Solution, vetting: Vetting | None) -> Iterator[Plot]:
    """The periodogram of a star's binned `scans` and `solution`, and any `vetting`'s residuals."""
    yield Plot(
        "periodogram",
        "periodogram",
        "The share of χ² that a circular orbit explains: in the data, and in what the detected "
        "orbits leave of them. Dotted lines mark those orbits' periods.",
        partial(draw_periodogram, solution=solution, scans=scans),
    )
    if vetting:
        tested = scans.with_rows(np.array(vetting.rows, int))
        for residuals in vetting.residuals:
            yield Plot(
                f"rival{residuals.component}",
                f"orbit {residuals.component} against its best rival",
                "What the orbit leaves of the transits that were tested, and what the rival with "
                "the highest evidence leaves in its place. Error bars are the stated ones.",
                partial(draw_rival, scans=tested, residuals=residuals),
            )


def periodograms(scans: AlongScan, series: Sequence[Floats], periods: Floats) -> Iterator[Floats]:
    """The share of chi² that a circular orbit takes out of each `series` (mas), shape (rows,).

    It is given for each of the `periods` (days), and beside the five parameters of a single star.
    """
    circles = Family(on_sky(scans), sinusoids(scans, 1 / periods))
    for values in series:
        left = scans.less_baseline(values)
        gains, _ = circles.best_fits(scans, values, scans.sigma, 1e3 * left.std())
        yield gains / np.sum((left / scans.sigma) ** 2)


def draw_periodogram(figure: Figure, solution: Solution, scans: AlongScan) -> None:
    """The periodogram of a star's `scans`, and of what the `solution` leaves of them."""
    found = [float(orbit.period) for orbit in solution.orbits.values()]
    low, high = min(PERIODS[0], *(0.8 * p for p in found)), max(PERIODS[1], *found)
    count = min(int(OVERSAMPLING * np.ptp(scans.time_jd) / low), MOST_FREQUENCIES)
    periods = np.unique([*1 / np.linspace(1 / high, 1 / low, count), *np.geomspace(low, high, 200)])
    spec = solution.spec.with_dataset(scans)
    left = spec.residuals(solution.values)[spec.rows_of(scans)]
    lay_out(figure, 3.6, top=0.4)
    panels = figure.subplots(2, sharex=True, sharey=True, gridspec_kw={"hspace": 0.1})
    shares = periodograms(scans, (scans.values, left), periods)
    for axes, share, name in zip(panels, shares, ("Data", "Residuals"), strict=True):
        axes.plot(periods, share, color=BLUE, lw=0.7)
        axes.vlines(found, 0, 1, transform=axes.get_xaxis_transform(), color=RED, ls=":", lw=0.9)
        axes.set(xscale="log", xlim=(low, high), ylim=(0, 1), ylabel=f"{name}:\nshare of χ²")
    panels[0].xaxis.set_visible(False)
    panels[1].set_xlabel(PERIOD)
    label_decades(panels[1].xaxis)


def draw_rival(figure: Figure, scans: AlongScan, residuals: Residuals) -> None:
    """The `residuals` of the `scans` that were tested, against time and against scan angle."""
    lay_out(figure, 4.0, left=0.85, top=0.4)
    spacing = {"hspace": 0.1, "wspace": 0.06}
    panels = figure.subplots(2, 2, sharex="col", sharey=True, gridspec_kw=spacing)
    models = (
        (f"Orbit {residuals.component}", residuals.of_orbit, BLUE),
        (f"Rival: {residuals.rival}", residuals.of_rival, ORANGE),
    )
    for row, (name, left, colour) in zip(panels, models, strict=True):
        for axes, x in zip(row, (year_of(scans.time_jd), np.degrees(scans.psi) % 360), strict=True):
            axes.axhline(0, color=GREY, lw=0.7)
            bars = np.array(left)[:, None] + np.outer(scans.sigma, [-1, 1, np.nan])
            axes.plot(x.repeat(3), bars.ravel(), lw=0.7, solid_capstyle="butt", color=colour)
            axes.plot(x, left, "o", ms=2.5, color=colour)
        row[0].set_ylabel(f"{name}\nresidual (mas)")
        row[1].yaxis.set_visible(False)
    for axes in panels[0]:
        axes.xaxis.set_visible(False)
    panels[1, 0].set_xlabel(TIME)
    panels[1, 1].set(xlabel=SCAN_ANGLE, xlim=(0, 360), xticks=range(0, 361, 90))
