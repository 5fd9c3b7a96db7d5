"""The best solution against the three proper motions of the Hipparcos-Gaia catalogue."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from kimapipe.data import DAYS_PER_YEAR
from kimapipe.datasets.anomaly.dataset import ProperMotions
from kimapipe.datasets.anomaly.windows import WINDOW_YEARS
from kimapipe.drawing.style import BLUE, GREY, RED, TIME, Plot, lay_out, year_of
from kimapipe.model import signal
from kimapipe.model.solution import Solution

MARGIN_DAYS = 1000  # drawn beyond the two missions
STEPS = 2000  # enough for a smooth curve down to periods of a year
LABELS = ("μ\N{GREEK SMALL LETTER ALPHA}*", "μδ")


def anomaly_plot(motions: ProperMotions, solution: Solution) -> Plot:
    """The figure of a star's proper `motions` against the best `solution`."""
    caption = (
        "The proper motions of Hipparcos, of Gaia and between them, less that of the centre of "
        "mass. Horizontal bars span the time over which each is averaged."
    )
    return Plot("anomaly", "", caption, partial(draw_anomaly, motions=motions, solution=solution))


def draw_anomaly(figure: Figure, motions: ProperMotions, solution: Solution) -> None:
    """The proper motions less the centre of mass's, with the `solution` and its window averages."""
    values = solution.values
    table, centre = motions.table, np.array([values["pmra"], values["pmdec"]])
    measured = table.motion - centre
    model = measured - motions.as_pairs(solution.residuals(motions))
    time = np.linspace(
        motions.time_jd.min() - MARGIN_DAYS, motions.time_jd.max() + MARGIN_DAYS, STEPS
    )
    path = np.array(signal.sky_motion(values, time))
    for orbit in solution.orbits.values():
        path += signal.orbit_on_sky(orbit, time)
    speed = np.gradient(path, time / DAYS_PER_YEAR, axis=1) - centre[:, None]
    years = year_of(motions.time_jd).reshape(3, 2)
    lay_out(figure, 4.4, left=0.85, top=0.65)
    panels = figure.subplots(2, sharex=True, gridspec_kw={"hspace": 0.1})
    for axis, axes in enumerate(panels):
        reach = np.array([WINDOW_YEARS[0], np.ptp(table.epoch[:, axis]), WINDOW_YEARS[1]]) / 2
        x, error = years[:, axis], table.error[:, axis]
        axes.plot(year_of(time), speed[axis], color=GREY, lw=0.8, label="Best fit")
        axes.errorbar(
            x, measured[:, axis], error, reach, fmt="o", color=BLUE, lw=0.8, label="Measured"
        )
        axes.plot(x, model[:, axis], "x", color=RED, ms=7, zorder=4, label="Best fit, averaged")
        axes.set_ylabel(f"Δ{LABELS[axis]} (mas/yr)")
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderpad=0)
    panels[1].set_xlabel(TIME)
