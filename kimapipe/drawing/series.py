"""The figure of any time series against a fit."""

from matplotlib.figure import Figure

from kimapipe.data import Floats
from kimapipe.drawing.style import BLUE, GREY, RED, TIME, Plot, lay_out, year_of


def series_plot(
    name: str, unit: str, time_jd: Floats, values: Floats, errors: Floats, residuals: Floats
) -> Plot:
    """The figure, called `name`, of some `values` and `errors` in a `unit` at the dates `time_jd`.

    The best solution leaves these `residuals`. All arrays have shape (rows,).
    """

    def draw(figure: Figure) -> None:
        lay_out(figure, 4.4, left=0.85, top=0.65)
        above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        years, in_unit = year_of(time_jd), f" ({unit})" if unit else ""
        above.errorbar(years, values, errors, fmt="o", color=BLUE, lw=0.8, label="Measured")
        above.plot(years, values - residuals, "x", color=RED, zorder=4, label="Best fit")
        above.set_ylabel(name + in_unit)
        above.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0)
        below.axhline(0, color=GREY, lw=0.7)
        below.errorbar(years, residuals, errors, fmt="o", color=BLUE, lw=0.8)
        below.set(xlabel=TIME, ylabel=f"Residual{in_unit}")

    caption = f"The {name} data and the best solution. Error bars include any jitter."
    return Plot(name, "", caption, draw)
