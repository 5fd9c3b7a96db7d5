"""Draw plots in the common style, and save them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from kimapipe.config.outputs import PlotSettings
from kimapipe.drawing.style import Plot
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
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_LONGEST_TITLE = 85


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
        for plot in plots:
            figure = drawn(plot)
            for suffix in settings.formats:
                with folder.writing(f"{plot.name}.{suffix}") as partial:
                    figure.savefig(partial, format=suffix, dpi=_dpi(suffix, settings))
    return [folder.path / name for name in names]


def _dpi(suffix: str, settings: PlotSettings) -> int:
    """The resolution of a file. The rasterised parts of a vector file must bear printing."""
    return settings.dpi if suffix == "png" else max(settings.dpi, 300)


def _one_line(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = _LONGEST_TITLE // 2
    return text if len(text) <= _LONGEST_TITLE else f"{text[:half]}…{text[-half:]}"
