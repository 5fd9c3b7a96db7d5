"""The best solution against the data: on the sky, against scan angle, and in velocity."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Floats, Target
from kimapipe.model import signal
from kimapipe.plots import sky
from kimapipe.plots.solution import Solution
from kimapipe.plots.style import COLOURS, GREY, MARKERS, colour_bar, lay_out

TIME = "Time (Julian year)"


def _year(time_jd: Floats) -> Floats:
    return 2017.5 + (time_jd - REFERENCE_JD) / DAYS_PER_YEAR


def _one_turn(orbit: signal.Orbit) -> Floats:
    """Times from one periastron to the next, even in eccentric anomaly to resolve the passage."""
    anomaly = np.linspace(0, 2 * np.pi, 361)
    mean = anomaly - orbit.eccentricity * np.sin(anomaly)
    return REFERENCE_JD + (mean - orbit.mean_anomaly) * orbit.period / (2 * np.pi)


class _Panels:
    """Each panel shows one signal plus the residuals, which is the data less the other signals."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        data = solution.observations.astrometry
        self._time, self._psi = data.time_jd, data.psi_rad
        self._residuals = solution.residuals[solution.on_sky]
        self._errors = solution.errors[solution.on_sky]

    def _points(self, axes: Axes, x: Floats, y: Floats, dx: Floats, dy: Floats) -> Any:
        year, crowded = _year(self._time), len(x) > 300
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

    def harmonics(self, axes: Axes) -> None:
        values, psi = self._solution.values, np.linspace(0, 2 * np.pi, 721)
        axes.plot(np.degrees(psi), signal.scan_angle_signal(values, psi), color="k", lw=0.8)
        measured = signal.scan_angle_signal(values, self._psi) + self._residuals
        self._points(axes, np.degrees(self._psi) % 360, measured, 0 * measured, self._errors)
        axes.set(xlabel="Scan angle ψ (deg)", ylabel="Along-scan signal (mas)")
        axes.set(xlim=(0, 360), xticks=range(0, 361, 90), title="Scan-angle signal")

    def residuals(self, axes: Axes) -> Any:
        axes.axhline(0, color=GREY, lw=0.7)
        axes.set(xlabel=TIME, ylabel="Along-scan\nresidual (mas)")
        return self._points(axes, _year(self._time), self._residuals, 0 * self._time, self._errors)


def draw_phase(figure: Figure, solution: Solution, target: Target) -> None:
    """The sky track, each orbit, the scan-angle signal and the residuals, coloured by time."""
    panels, has_harmonics = _Panels(solution), bool(solution.observations.harmonics)
    count = 1 + len(solution.orbits) + has_harmonics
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
    if has_harmonics:
        panels.harmonics(figure.add_subplot(next(cells)))
    points = panels.residuals(figure.add_subplot(grid[-1, :]))
    colour_bar(figure, points, TIME)


def draw_velocities(figure: Figure, solution: Solution) -> None:
    """The phase curve of each orbit, and the residuals against time."""
    rows, residuals = solution.observations, solution.residuals
    lay_out(figure, 2.2 + 2.3 * len(solution.orbits), left=0.9, top=0.7 if solution.orbits else 0.6)
    ratios = [*[2] * len(solution.orbits), 1]
    panels = figure.subplots(
        len(ratios), squeeze=False, height_ratios=ratios, gridspec_kw={"hspace": 0.45}
    )[:, 0]

    def points(axes: Axes, x: Floats, y: Floats, name: str) -> float:
        large = np.abs(y[solution.in_velocity]).max() > 3000
        scale = 1000.0 if large else 1.0
        for index, group in enumerate(rows.noise[1:]):
            axes.errorbar(
                x[group.rows],
                y[group.rows] / scale,
                solution.errors[group.rows] / scale,
                fmt=MARKERS[index % len(MARKERS)],
                color=COLOURS[(index + index // len(COLOURS)) % len(COLOURS)],
                elinewidth=0.8,
                label=group.jitter.partition(".")[2],
            )
        axes.set_ylabel(f"{name} ({'km/s' if large else 'm/s'})")
        return scale

    for axes, (number, orbit) in zip(panels, solution.orbits.items(), strict=False):
        turn = _one_turn(orbit)
        phase = (rows.time_jd - turn[0]) / orbit.period % 1
        measured = solution.velocity(orbit, rows.time_jd) + residuals
        scale = points(axes, phase, measured, "Radial velocity")
        curve = solution.velocity(orbit, turn) / scale
        axes.plot((turn - turn[0]) / orbit.period, curve, color="k", lw=0.9)
        axes.set(xlabel="Orbital phase from periastron", xlim=(-0.02, 1.02))
        axes.set_title(f"Orbit {number}: P = {orbit.period:.5g} d", loc="left")
    panels[-1].axhline(0, color=GREY, lw=0.7)
    points(panels[-1], _year(rows.time_jd), residuals, "Residual")
    panels[-1].set_xlabel(TIME)
    # Given by hand, or a name that starts with an underscore would be dropped.
    names = [group.jitter.partition(".")[2] for group in rows.noise[1:]]
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
    panels[0].legend(panels[0].containers, names, ncols=5, **place)
