"""The best solution against the epochs: on the sky, and against the scan angle."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kimapipe.data import Floats, Target
from kimapipe.datasets.gaia import sky
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.drawing.style import (
    GREY,
    SCAN_ANGLE,
    TIME,
    Plot,
    colour_bar,
    lay_out,
    year_of,
)
from kimapipe.model import signal
from kimapipe.model.components.base import Component
from kimapipe.model.solution import Solution


class _Panels:
    """Each panel shows one signal plus the residuals, which is the data less the other signals."""

    def __init__(self, scans: AlongScan, solution: Solution) -> None:
        self._scans, self._solution = scans, solution
        self._time, self._psi = scans.time_jd, scans.psi
        self._residuals, self._errors = solution.residuals(scans), scans.errors(solution.values)

    def _points(self, axes: Axes, x: Floats, y: Floats, dx: Floats, dy: Floats) -> Any:
        year, crowded = year_of(self._time), len(x) > 300
        colour: dict[str, Any] = {"cmap": "viridis", "norm": Normalize(year[0], year[-1])}
        ends = np.transpose([[x - dx, x + dx], [y - dy, y + dy]])
        bars = LineCollection(list(ends), array=year, linewidths=0.3 if crowded else 0.7, **colour)
        bars.set(alpha=0.7, zorder=1)  # under the model, which weak signals' bars would hide
        axes.add_collection(bars)
        return axes.scatter(x, y, c=year, s=3 if crowded else 10, linewidths=0, zorder=3, **colour)

    def _on_sky(self, axes: Axes, east: Floats, north: Floats) -> None:
        """Gaia measures along the scan only, so across it each point is put on the model."""
        sin, cos = np.sin(self._psi), np.cos(self._psi)
        x, y = east + self._residuals * sin, north + self._residuals * cos
        self._points(axes, x, y, self._errors * sin, self._errors * cos)
        axes.set(xlabel="Δ\N{GREEK SMALL LETTER ALPHA}* (mas)", ylabel="Δδ (mas)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=5)
        axes.invert_xaxis()

    def track(self, axes: Axes, position: tuple[float, float] | None) -> None:
        values = self._solution.values

        def path(time_jd: Floats) -> Floats:
            parallactic = sky.parallax_factors(position, time_jd) if position else 0
            return signal.sky_motion(values, time_jd) + values["parallax"] * np.array(parallactic)

        axes.plot(*path(np.linspace(self._time[0], self._time[-1], 400)), color="k", lw=0.7)
        self._on_sky(axes, *path(self._time))
        axes.set_title(
            "Parallax and proper motion" if position else "Proper motion (parallax removed)"
        )

    def orbit(self, axes: Axes, number: int) -> None:
        orbit = self._solution.orbits[number]
        east, north = signal.orbit_on_sky(orbit, signal.one_turn(orbit))
        axes.plot(east, north, color="k", lw=0.8)
        axes.plot([0, east[0]], [0, north[0]], color="k", ls=":", lw=0.8, zorder=4)
        axes.plot(0, 0, "k+", ms=7, zorder=4)
        self._on_sky(axes, *signal.orbit_on_sky(orbit, self._time))
        axes.set_title(f"Orbit {number}: P = {orbit.period:.5g} d, e = {orbit.eccentricity:.2f}")

    def component(self, axes: Axes, part: Component) -> None:
        values = self._solution.values
        model = part.signal(values, self._scans)
        if part.plotted_against == "scan_angle":
            # The first row over and over, at every angle.
            rows, psi = self._scans.with_rows(np.zeros(721, int)), np.linspace(0, 2 * np.pi, 721)
            turned = replace(rows, table=replace(rows.table, psi_rad=psi))
            axes.plot(np.degrees(psi), part.signal(values, turned), color="k", lw=0.8)
            axes.set(xlabel=SCAN_ANGLE, xlim=(0, 360), xticks=range(0, 361, 90))
            x = np.degrees(self._psi) % 360
        else:  # it may depend on the angle too, so it is known only at the transits
            x = year_of(self._time)
            axes.plot(x, model, "k_", ms=6, mew=0.8, zorder=4)
            axes.set(xlabel=TIME)
            axes.locator_params(axis="x", nbins=5)
        self._points(axes, x, model + self._residuals, 0 * model, self._errors)
        axes.set(ylabel="Along-scan signal (mas)", title=part.title)

    def residuals(self, axes: Axes) -> Any:
        axes.axhline(0, color=GREY, lw=0.7)
        axes.set(xlabel=TIME, ylabel="Along-scan\nresidual (mas)")
        return self._points(
            axes, year_of(self._time), self._residuals, 0 * self._time, self._errors
        )


def phase_plot(scans: AlongScan, solution: Solution, target: Target) -> Plot:
    """The figure of a `target`'s `scans` against the best `solution`."""
    caption = (
        "The best solution. Each panel has the other signals removed. Gaia measures along the "
        "scan only, so points on the sky are the model plus the along-scan residual. Error "
        "bars include the jitter."
    )
    if solution.orbits:
        caption += " A cross marks the centre of mass, a dotted line the periastron."
    draw = partial(draw_phase, scans=scans, solution=solution, target=target)
    return Plot("phase", "", caption, draw)


def draw_phase(figure: Figure, scans: AlongScan, solution: Solution, target: Target) -> None:
    """The sky track, each orbit, each other signal and the residuals, coloured by time."""
    panels = _Panels(scans, solution)
    parts = [x for x in solution.spec.components if x.title and x.applies_to(AlongScan)]
    count = 1 + len(solution.orbits) + len(parts)
    rows = math.ceil(count / 2)
    lay_out(figure, 2.2 + 3.1 * rows, left=0.85, right=0.95)
    grid = figure.add_gridspec(
        rows + 1, 2, height_ratios=[*[2.2] * rows, 1], hspace=0.38, wspace=0.34
    )
    # With an odd number of panels the track takes a whole row.
    track = figure.add_subplot(grid[0, :] if count % 2 else grid[0, 0])
    panels.track(track, sky.position_of(target))
    cells = (grid[divmod(place, 2)] for place in range(1 + count % 2, 2 * rows))
    for number in solution.orbits:
        panels.orbit(figure.add_subplot(next(cells)), number)
    for part in parts:
        panels.component(figure.add_subplot(next(cells)), part)
    points = panels.residuals(figure.add_subplot(grid[-1, :]))
    colour_bar(figure, points, TIME)
