"""The best solution against the position and the motion that Hipparcos measured."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from kimapipe.datasets.anomaly.windows import WINDOW_YEARS
from kimapipe.datasets.hipparcos.dataset import Hipparcos
from kimapipe.drawing.style import BLUE, GREY, RED, SKY, TIME, Plot, lay_out, year_of
from kimapipe.model import signal
from kimapipe.model.solution import Solution

MARGIN_DAYS = 1000  # drawn beyond the two missions
STEPS = 3000  # enough for a smooth curve down to periods of half a year
LABELS = ("Δ\N{GREEK SMALL LETTER ALPHA}* (mas)", "Δδ (mas)")


def hipparcos_plot(tie: Hipparcos, solution: Solution) -> Plot:
    """The figure of a star's `tie` to Hipparcos against the best `solution`."""
    caption = (
        "The star's offset from the straight track of its centre of mass, with perspective and the "
        "frame's spin taken out. The line through Hipparcos's position shows its measured motion."
    )
    return Plot("hipparcos", "", caption, partial(draw_tie, tie=tie, solution=solution))


def draw_tie(figure: Figure, tie: Hipparcos, solution: Solution) -> None:
    """Draw the offsets that a `solution` gives from 1990 on, with the measurements of the `tie`."""
    spec, values = solution.spec, solution.values
    moving = [x for x in spec.components if x.family != "single" and x.applies_to(Hipparcos)]
    model = tie.as_pairs(spec.signal(values, moving)[spec.rows_of(tie)])
    position, motion = model + tie.as_pairs(solution.residuals(tie))
    epochs = spec.datasets[0].time_jd[[0, -1]]
    time = np.linspace(tie.time_jd.min() - MARGIN_DAYS, epochs[1] + MARGIN_DAYS, STEPS)
    size, angle = values.get("acceleration", 0.0), values.get("acceleration_angle", 0.0)
    pull = {
        "accel_ra": values.get("accel_ra", 0.0) + size * np.sin(angle),
        "accel_dec": values.get("accel_dec", 0.0) + size * np.cos(angle),
    }
    path = np.array(signal.sky_motion(pull, time))
    for orbit in solution.orbits.values():
        path += signal.orbit_on_sky(orbit, time)
    lay_out(figure, 4.4, left=0.85, top=0.65)
    panels = figure.subplots(2, sharex=True, gridspec_kw={"hspace": 0.1})
    window = WINDOW_YEARS[0] * np.array([-0.5, 0.5])
    for axis, axes in enumerate(panels):
        year, error = year_of(tie.time_jd)[axis], tie.table.error[0, axis]
        axes.axvspan(*year_of(epochs), color=SKY, alpha=0.2, lw=0, label="Gaia")
        axes.plot(year_of(time), path[axis], color=GREY, lw=0.8, label="Best fit")
        axes.errorbar(year, position[axis], error, fmt="o", color=BLUE, lw=0.8, label="Hipparcos")
        axes.plot(year + window, position[axis] + motion[axis] * window, color=BLUE, lw=0.8)
        axes.plot(year, model[0, axis], "x", color=RED, ms=7, zorder=4, label="Best fit, averaged")
        axes.set_ylabel(LABELS[axis])
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderpad=0)
    panels[1].set_xlabel(TIME)
