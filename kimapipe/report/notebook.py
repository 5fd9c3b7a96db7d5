"""The report's figures, for a notebook."""

import base64
import io
from collections.abc import Iterable

from matplotlib.figure import Figure

from kimapipe.drawing.style import Plot
from kimapipe.plots.saving import drawn, styled
from kimapipe.report.html import render

_DPI = 100  # about a notebook's width


class Figures(dict[str, Figure]):
    """Matplotlib figures by name. A notebook shows them all, with their captions."""

    def __init__(self, plots: Iterable[Plot]) -> None:
        """Draw the `plots`."""
        self._plots = list(plots)
        with styled():
            super().__init__({plot.name: drawn(plot) for plot in self._plots})

    def _repr_html_(self) -> str:
        shown = [(plot, _as_png(self[plot.name])) for plot in self._plots if plot.name in self]
        return render("notebook_figures.html", figures=shown)


def _as_png(figure: Figure) -> str:
    """A `figure` in base 64."""
    with styled(), io.BytesIO() as file:
        figure.savefig(file, format="png", dpi=_DPI)
        return base64.b64encode(file.getvalue()).decode()
