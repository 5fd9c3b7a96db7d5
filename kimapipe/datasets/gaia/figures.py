"""The best solution against the data: on the sky, against scan angle, and in velocity."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kimapipe.data import REFERENCE_JD, Floats, Target
from kimapipe.datasets.gaia import sky
from kimapipe.drawing.solution import Solution
from kimapipe.drawing.style import (
    COLOURS,
    GREY,
    MARKERS,
    SCAN_ANGLE,
    TIME,
    colour_bar,
    lay_out,
    year_of,
)
from kimapipe.model import signal
from kimapipe.model.components.base import Component
from kimapipe.model.components.keplerian import mas_per_au
from kimapipe.model.datasets import RadialVelocities


def _one_turn(orbit: signal.Orbit) -> Floats:
    """Times from one periastron to the next, even in eccentric anomaly to resolve the passage."""
    anomaly = np.linspace(0, 2 * np.pi, 361)
    mean = anomaly - orbit.eccentricity * np.sin(anomaly)
    return REFERENCE_JD + (mean - orbit.mean_anomaly) * orbit.period / (2 * np.pi)


class _Panels:
    """Each panel shows one signal plus the residuals, which is the data less the other signals."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._scans = scans = solution.spec.scans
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
        east, north = signal.orbit_on_sky(orbit, _one_turn(orbit))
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


def draw_phase(figure: Figure, solution: Solution, target: Target) -> None:
    """The sky track, each orbit, each other signal and the residuals, coloured by time."""
    panels, parts = _Panels(solution), [part for part in solution.spec.components if part.title]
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


def draw_velocities(figure: Figure, solution: Solution) -> None:
    """The phase curve of each orbit, and the residuals against time."""
    (rows,) = (each for each in solution.spec.datasets if isinstance(each, RadialVelocities))
    residuals, errors = solution.residuals(rows), rows.errors(solution.values)
    lay_out(figure, 2.2 + 2.3 * len(solution.orbits), left=0.9, top=0.7 if solution.orbits else 0.6)
    ratios = [*[2] * len(solution.orbits), 1]
    panels = figure.subplots(
        len(ratios), squeeze=False, height_ratios=ratios, gridspec_kw={"hspace": 0.45}
    )[:, 0]

    def points(axes: Axes, x: Floats, y: Floats, name: str) -> float:
        large = np.abs(y).max() > 3000
        scale = 1000.0 if large else 1.0
        for index, own in enumerate(rows.instruments.values()):
            axes.errorbar(
                x[own],
                y[own] / scale,
                errors[own] / scale,
                fmt=MARKERS[index % len(MARKERS)],
                color=COLOURS[(index + index // len(COLOURS)) % len(COLOURS)],
                elinewidth=0.8,
            )
        axes.set_ylabel(f"{name} ({'km/s' if large else 'm/s'})")
        return scale

    for axes, (number, orbit) in zip(panels, solution.orbits.items(), strict=False):
        turn, parallax = _one_turn(orbit), mas_per_au(solution.values, number)
        phase = (rows.time_jd - turn[0]) / orbit.period % 1
        measured = rows.orbit_signal(orbit, parallax) + residuals
        scale = points(axes, phase, measured, "Radial velocity")
        curve = signal.radial_velocity(orbit, parallax, turn) / scale
        axes.plot((turn - turn[0]) / orbit.period, curve, color="k", lw=0.9)
        axes.set(xlabel="Orbital phase from periastron", xlim=(-0.02, 1.02))
        axes.set_title(f"Orbit {number}: P = {orbit.period:.5g} d", loc="left")
    panels[-1].axhline(0, color=GREY, lw=0.7)
    points(panels[-1], year_of(rows.time_jd), residuals, "Residual")
    panels[-1].set_xlabel(TIME)
    # Given by hand, or a name that starts with an underscore would be dropped.
    names = list(rows.instruments)
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
    panels[0].legend(panels[0].containers, names, ncols=5, **place)
