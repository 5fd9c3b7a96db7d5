"""The look that all figures share."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, REFERENCE_YEAR, Floats

# Okabe and Ito's colours, which stay apart under every common colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, ORANGE, GREEN, RED, PINK, SKY = COLOURS
GREY = "#777777"
MARKERS = "os^DvP"
WIDTH = 7.2  # inches: two columns of a journal
PERIOD, MASS, A0 = "Period (d)", "Companion mass (Jupiter masses)", "a₀ (mas)"
SEMI_AMPLITUDE, MINIMUM_MASS = "K (m/s)", "Minimum mass (Jupiter masses)"


class Plot(NamedTuple):
    """A figure that has yet to be drawn."""

    name: str  # the stem of its files
    title: str
    caption: str
    draw: Callable[[Figure], None]


def lay_out(
    figure: Figure,
    height: float,
    width: float = WIDTH,
    *,
    left: float = 0.75,
    right: float = 0.2,
    top: float = 0.55,
    bottom: float = 0.5,
) -> None:
    """Set a figure's size and margins, in inches."""
    figure.set_size_inches(width, height)
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)


def colour_bar(figure: Figure, colours: ScalarMappable, label: str) -> None:
    """Draw a colour bar as tall as the panels, in the right margin."""
    margins = figure.subplotpars
    place = (margins.right + 0.02, margins.bottom, 0.016, margins.top - margins.bottom)
    bar = figure.colorbar(colours, figure.add_axes(place), format=FuncFormatter(plain), label=label)
    bar.minorticks_off()


def plain(value: float, _position: int | None = None) -> str:
    """A tick's label, with powers of ten only for what is very large or small."""
    if value == 0 or 1e-4 <= abs(value) < 1e5:
        return f"{value:g}".replace("-", "\N{MINUS SIGN}")
    digits, power = f"{value:.0e}".replace("-", "\N{MINUS SIGN}", int(value < 0)).split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digits}\N{MULTIPLICATION SIGN}10{raised}".replace("1\N{MULTIPLICATION SIGN}", "")


def label_decades(axis: Axis) -> None:
    """Give plain tick labels to a logarithmic axis whose limits are set."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5), numticks=12))
    axis.set_major_formatter(FuncFormatter(plain))
    axis.set_minor_locator(LogLocator(subs=(2, 5)))
    axis.set_minor_formatter(NullFormatter())


TIME, SCAN_ANGLE = "Time (Julian year)", "Scan angle ψ (deg)"


def year_of(time_jd: Floats) -> Floats:
    """The Julian years of the dates `time_jd`."""
    return REFERENCE_YEAR + (time_jd - REFERENCE_JD) / DAYS_PER_YEAR
