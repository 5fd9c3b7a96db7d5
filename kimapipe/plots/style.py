"""The look that all figures share, and how they are saved."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from kimapipe.output_settings import PlotSettings
from kimapipe.plots.quick import QuickFigure, is_usable
from kimapipe.survey.owned import OwnedFolder, refuse

# Okabe and Ito's colours, which stay apart under every common colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, ORANGE, GREEN, RED, PINK, SKY = COLOURS
GREY = "#777777"
MARKERS = "os^DvP"
WIDTH = 7.2  # inches: two columns of a journal

PERIOD, MASS, A0 = "Period (d)", "Companion mass (Jupiter masses)", "a₀ (mas)"

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "axes.titley": 1.0,  # or every title's place is searched for
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_LONGEST_TITLE = 85

AnyFigure = TypeVar("AnyFigure", bound=Figure)


class Plot(NamedTuple):
    """A figure that has yet to be drawn."""

    name: str  # the stem of its files
    title: str
    caption: str
    draw: Callable[[Figure], None]


@contextmanager
def styled() -> Iterator[None]:
    """Within this, figures are drawn and saved in the common look."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names come in any script
        yield


def drawn(plot: Plot, figure: AnyFigure) -> AnyFigure:
    """An empty `figure`, once a `plot` has been drawn in it."""
    plot.draw(figure)
    figure.suptitle(_one_line(plot.title), y=1 - 0.08 / figure.get_figheight())
    figure.align_xlabels()
    figure.align_ylabels()
    return figure


def save(plots: Iterable[Plot], folder: OwnedFolder, settings: PlotSettings) -> list[Path]:
    """Draw the `plots` into a `folder`, in every format of the `settings`; return the files."""
    plots = list(plots)
    names = [f"{plot.name}.{suffix}" for plot in plots for suffix in settings.formats]
    refuse(folder.foreign(names))
    with styled():
        is_quick = is_usable()
        for plot in plots:
            figure = None
            for suffix in settings.formats:
                with folder.writing(f"{plot.name}.{suffix}") as partial:
                    if suffix == "png" and is_quick:
                        partial.write_bytes(drawn(plot, QuickFigure(dpi=settings.dpi)).png())
                    else:
                        figure = figure or drawn(plot, Figure())
                        figure.savefig(partial, format=suffix, dpi=_dpi(suffix, settings))
    return [folder.path / name for name in names]


def _dpi(suffix: str, settings: PlotSettings) -> int:
    """In a vector file it is the resolution of the rasterised parts, which must bear printing."""
    return settings.dpi if suffix == "png" else max(settings.dpi, 300)


def _one_line(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = _LONGEST_TITLE // 2
    return text if len(text) <= _LONGEST_TITLE else f"{text[:half]}…{text[-half:]}"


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
    """Set the size and margins in inches. Automatic layout would double the time to draw."""
    figure.set_size_inches(width, height)
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)


def colour_bar(figure: Figure, colours: ScalarMappable, label: str) -> None:
    """A bar as tall as the panels, in the right margin."""
    margins = figure.subplotpars
    place = (margins.right + 0.02, margins.bottom, 0.016, margins.top - margins.bottom)
    bar = figure.colorbar(colours, figure.add_axes(place), format=FuncFormatter(plain), label=label)
    bar.minorticks_off()


def upright_lines(axes: Axes, places: ArrayLike, **looks: Any) -> None:
    """Lines of a panel's whole height at some `places`. One artist is quicker than `vlines`."""
    x = np.repeat(places, 3)
    heights = np.resize([0, 1, np.nan], len(x))
    axes.add_artist(Line2D(x, heights, transform=axes.get_xaxis_transform(), **looks))


def plain(value: float, _position: int | None = None) -> str:
    """A tick's label, with powers of ten only for what is very large or small."""
    if value == 0 or 1e-4 <= abs(value) < 1e5:
        return f"{value:g}".replace("-", "\N{MINUS SIGN}")
    digits, power = f"{value:.0e}".replace("-", "\N{MINUS SIGN}", int(value < 0)).split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digits}\N{MULTIPLICATION SIGN}10{raised}".replace("1\N{MULTIPLICATION SIGN}", "")


def label_decades(axis: Axis) -> None:
    """Plain labels for a logarithmic axis whose limits are set."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5), numticks=12))
    axis.set_major_formatter(FuncFormatter(plain))
    axis.set_minor_locator(LogLocator(subs=(2, 5)))
    axis.set_minor_formatter(NullFormatter())
