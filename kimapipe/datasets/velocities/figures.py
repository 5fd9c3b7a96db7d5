"""The best solution against the radial velocities."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kimapipe.data import Floats
from kimapipe.datasets.velocities.dataset import RadialVelocities
from kimapipe.drawing.style import COLOURS, GREY, MARKERS, TIME, Plot, lay_out, year_of
from kimapipe.model import signal
from kimapipe.model.components.keplerian import mas_per_au
from kimapipe.model.solution import Solution


def velocity_plot(rows: RadialVelocities, solution: Solution) -> Plot:
    """The figure of a star's velocities, `rows`, against the best `solution`."""
    caption = (
        "Radial velocities less the zero points, the trend and any other orbits, with the best "
        "solution. Error bars include the jitter."
    )
    return Plot("rv", "", caption, partial(draw_velocities, rows=rows, solution=solution))


def draw_velocities(figure: Figure, rows: RadialVelocities, solution: Solution) -> None:
    """The phase curve of each orbit, and the residuals against time."""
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
        turn, parallax = signal.one_turn(orbit), mas_per_au(solution.values, number)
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
