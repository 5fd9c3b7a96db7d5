"""Draw plots in the common style, and save them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FixedLocator, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import blended_transform_factory

from kimapipe.config.outputs import PlotSettings
from kimapipe.drawing.style import Plot
from kimapipe.survey.owned import OwnedFolder, refuse

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "text.hinting": "no_hinting",  # which would take a seventh of the time to draw
    "font.size": 8.5,
    "axes.titley": 1.0,  # or Matplotlib measures every axis to place a title, even an empty one
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_LONGEST_TITLE = 85
_EDGE = 0.08  # inches between the figure's edge and the title or an outer label
_PNG_COMPRESSION = 1  # a quarter quicker than the default of 6, for a file a twelfth larger
_MOST_INTERVALS = 6  # between the ticks of an axis, which still marks each year of the mission
_ROUNDING = 1e-9  # of an axis's length, by which a tick at its end may lie beyond it


@contextmanager
def styled() -> Iterator[None]:
    """A context in which figures are drawn and saved in the common style."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names come in any script
        yield


def drawn(plot: Plot) -> Figure:
    """A new figure with a `plot` and its title drawn in it."""
    figure = Figure()
    plot.draw(figure)
    figure.suptitle(_one_line(plot.title), y=1 - _EDGE / figure.get_figheight())
    for axes in figure.axes:
        _place_labels(axes, figure)
    return figure


def _place_labels(axes: Axes, figure: Figure) -> None:
    """Put any outer labels of some `axes` at the edge of the `figure`, where they line up.

    Matplotlib would measure all the tick labels to place each label, even an empty one.
    """
    cell, inches = axes.get_subplotspec(), figure.dpi_scale_trans
    x, y = axes.xaxis, axes.yaxis
    if not axes.get_xlabel() or (cell and cell.is_last_row() and x.get_label_position() != "top"):
        x.set_label_coords(0.5, _EDGE, blended_transform_factory(axes.transAxes, inches))
        x.label.set_verticalalignment("bottom")
    if not axes.get_ylabel() or (
        cell and cell.is_first_col() and y.get_label_position() != "right"
    ):
        y.set_label_coords(_EDGE, 0.5, blended_transform_factory(inches, axes.transAxes))
        y.label.set_verticalalignment("top")


def _thin_ticks(axis: Axis) -> None:
    """Give a finished `axis` only a few ticks, and none out of view. They cost most of the time."""
    locator = axis.get_major_locator()
    if not (axis.get_visible() and isinstance(locator, MaxNLocator | LogLocator)):
        return
    if isinstance(locator, AutoLocator):
        locator.set_params(nbins=min(axis.get_tick_space(), _MOST_INTERVALS) or 1)
    low, high = sorted(axis.get_view_interval())
    slack = _ROUNDING * (high - low)
    major, minor = (
        [tick for tick in ticks if low - slack <= tick <= high + slack]
        for ticks in (axis.get_majorticklocs(), axis.get_minorticklocs())
    )
    axis.set_major_locator(FixedLocator(major))
    axis.set_minor_locator(FixedLocator(minor) if minor else NullLocator())


def save(plots: Iterable[Plot], folder: OwnedFolder, settings: PlotSettings) -> list[Path]:
    """Draw the `plots` into a `folder`, in every format of the `settings`; return the files."""
    plots = list(plots)
    names = [f"{plot.name}.{suffix}" for plot in plots for suffix in settings.formats]
    refuse(folder.foreign(names))
    with styled():
        for plot in plots:
            figure = drawn(plot)
            for axes in figure.axes:
                axes.apply_aspect()  # which may widen the view
                _thin_ticks(axes.xaxis)
                _thin_ticks(axes.yaxis)
            for suffix in settings.formats:
                with folder.writing(f"{plot.name}.{suffix}") as partial:
                    figure.savefig(partial, format=suffix, **_options(suffix, settings))
    return [folder.path / name for name in names]


def _options(suffix: str, settings: PlotSettings) -> dict[str, Any]:
    """How to save a file with this `suffix`, under the `settings`."""
    if suffix == "png":
        return {"dpi": settings.dpi, "pil_kwargs": {"compress_level": _PNG_COMPRESSION}}
    return {"dpi": max(settings.dpi, 300)}  # the rasterised parts must bear printing


def _one_line(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = _LONGEST_TITLE // 2
    return text if len(text) <= _LONGEST_TITLE else f"{text[:half]}…{text[-half:]}"
