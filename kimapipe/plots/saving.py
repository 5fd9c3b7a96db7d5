"""The look that all figures share, and how they are saved."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure

from kimapipe.config.outputs import PlotSettings
from kimapipe.drawing.style import Plot
from kimapipe.plots.quick import QuickFigure, is_usable
from kimapipe.survey.owned import OwnedFolder, refuse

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
