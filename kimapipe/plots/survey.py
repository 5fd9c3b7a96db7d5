"""Figures of the whole survey, drawn from its tables."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from kimapipe.config.survey import Thresholds
from kimapipe.drawing import style
from kimapipe.drawing.style import Plot, colour_bar, label_decades, lay_out, plain
from kimapipe.plots.limits import mark
from kimapipe.survey.load import Survey
from kimapipe.survey.tables import read_rows
from kimapipe.verdict.compare import VERDICTS
from kimapipe.verdict.detections import Interval
from kimapipe.verdict.rows import Row
from kimapipe.vetting.result import SEEN_ON_SKY

LINEAR_LN_BF = 10  # the axes are linear up to here, then logarithmic
_WITH_ERROR_BARS = 300  # points, beyond which the bars hide the points
_LOOKS = {
    verdict: {"color": colour, "marker": marker}
    for verdict, colour, marker in zip(
        VERDICTS, (*style.COLOURS[:5], style.GREY), (*style.MARKERS[:5], "."), strict=True
    )
}
_LOOKS = {
    "secure": {"color": style.BLUE, "marker": "o"},
    "velocities only": {"color": style.GREEN, "marker": "s"},
    "with doubts": {"color": style.RED, "marker": "x"},
} | _LOOKS


class _Scatter:
    """Points by verdict. Those that would hide one another are kept once, which bounds memory."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._kept: dict[str, dict[tuple[float, ...], tuple[Any, Any]]] = {}

    def add(self, verdict: str, place: np.ndarray, point: tuple[Any, Any]) -> None:
        """Add a `point` of one `verdict`; its `place` is in units of about a decade of the axes."""
        self.counts[verdict] += 1
        self._kept.setdefault(verdict, {}).setdefault(tuple(np.round(place, 2)), point)

    def groups(self) -> Iterator[tuple[list[tuple[Any, Any]], dict[str, Any]]]:
        """The points of each verdict with their style, the least notable first."""
        for verdict in sorted(self._kept, key=[*_LOOKS, ""].index, reverse=True):
            looks = _LOOKS.get(verdict, _LOOKS["single"])
            label = f"{verdict or 'no verdict'} ({self.counts[verdict]})"
            crowded = self.counts.total() > _WITH_ERROR_BARS
            extras = {"label": label, "ms": 2.5 if crowded else 5, "rasterized": crowded}
            yield list(self._kept[verdict].values()), looks | extras


def survey_plots(survey: Survey) -> Iterator[Plot]:
    """The figures for which the survey has data."""
    folder = survey.folder
    if (factors := _bayes_factors(folder)).counts:
        yield Plot(
            "bayes_factors",
            "Keplerian against scan-angle evidence",
            "The best Keplerian and the best scan-angle variant, each against the single star. "
            "Dashed lines are the detection threshold; between the dotted curves neither beats "
            f"the other. The axes are logarithmic beyond {LINEAR_LN_BF}.",
            partial(_draw_bayes_factors, points=factors, thresholds=survey.config.thresholds),
        )
    shown = 0  # a0 and K get figures only for the sake of companions that have no mass
    sizes = {"mass_mjup": style.MASS, "a0": style.A0, "semi_amplitude": style.SEMI_AMPLITUDE}
    for size, label in sizes.items():
        if (detections := _detections(folder, size)).counts.total() > shown:
            shown = detections.counts.total()
            yield Plot(
                f"detections_{size}",
                "Detected companions",
                "Posterior medians, with 68% intervals if they are few."
                + " Masses assume a dark companion and need the star's mass." * ("mass" in size),
                partial(_draw_detections, points=detections, label=label),
            )
    cells = list(read_rows(folder, "population_limits"))
    if cells[0]["n_targets"]:
        yield Plot(
            "population_limits",
            f"Population limits from {cells[0]['n_targets']} targets",
            f"The share of targets whose {survey.config.limits.percentile:g}% limit excludes a "
            "companion, other than any detected, of this period and mass.",
            partial(_draw_population_limits, cells=cells),
        )
    # The releases before format 3 have no such table.
    cells = list(read_rows(folder, "completeness")) if survey.run.format_version > 2 else []
    if cells and cells[0]["n_targets"]:
        yield Plot(
            "completeness",
            f"Completeness of {cells[0]['n_targets']} targets",
            "The share of targets on which a companion of this period and mass would be detected, "
            "and on which it would also be secure.",
            partial(_draw_completeness, cells=cells),
        )
    if regions := [row for row in read_rows(folder, "occurrence") if row["n_targets"]]:
        curves = list(read_rows(folder, "occurrence_posterior"))
        yield Plot(
            "occurrence",
            "Occurrence rates",
            "The posterior of the share of targets that have a companion in each region, under a "
            "uniform prior. The 68% interval is shaded.",
            partial(_draw_occurrence, regions=regions, curves=curves),
        )


def _bayes_factors(folder: Path) -> _Scatter:
    points = _Scatter()
    columns = ["ln_bf_scan_angle_vs_single", "ln_bf_keplerian_vs_single"]
    for row in read_rows(folder, "comparison", ["verdict", *columns]):
        x, y = (row[column] for column in columns)
        if x is not None and y is not None:
            points.add(row["verdict"], np.arcsinh(np.array([x, y]) / LINEAR_LN_BF), (x, y))
    return points


def _detections(folder: Path, size: str) -> _Scatter:
    points = _Scatter()
    for row in read_rows(folder, "detections"):
        if row.get(f"{size}_q50") and row["verdict"] != "scan_angle":
            x, y = (
                Interval(*(row[f"{n}_{q}"] for q in Interval._fields)) for n in ("period", size)
            )
            kind = row["verdict"] or ""  # for a table of format 1, which has no vetting
            if "secure" in row:
                kind = {"": "secure", SEEN_ON_SKY: "velocities only"}.get(
                    row["doubts"], "with doubts"
                )
            points.add(kind, np.log10([x.q50, y.q50]), (x, y))
    return points


def _legend_beside(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)


def _draw_bayes_factors(figure: Figure, points: _Scatter, thresholds: Thresholds) -> None:
    lay_out(figure, 4.6, right=1.6, top=0.4)
    axes = figure.subplots()
    low, high = -LINEAR_LN_BF, 2 * LINEAR_LN_BF
    for group, looks in points.groups():
        axes.plot(*np.transpose(group), ls="", **looks)
        low, high = min(low, 1.2 * np.min(group)), max(high, 1.3 * np.max(group))
    margin = np.log(thresholds.detection)
    line = np.geomspace(margin, max(high, margin), 200)
    guide: dict[str, Any] = {"color": "k", "lw": 0.7, "zorder": 3}
    axes.plot([low, margin, margin], [margin, margin, low], ls="--", **guide)
    axes.plot(line, line - margin, line - margin, line, ls=":", **guide)
    ticks = np.outer(10.0 ** np.arange(1, 7), (1, 3) if high > 2000 else (1, 2, 5)).ravel()
    for axis, set_scale in ((axes.xaxis, axes.set_xscale), (axes.yaxis, axes.set_yscale)):
        set_scale("symlog", linthresh=LINEAR_LN_BF, linscale=0.6)
        axis.set_ticks([*-ticks[::-1], -5, 0, 5, *ticks])
        axis.set_major_formatter(FuncFormatter(plain))
    axes.set(xlim=(low, high), ylim=(low, high))
    axes.set_xlabel("ln Bayes factor, scan angle against single star")
    axes.set_ylabel("ln Bayes factor, Keplerian against single star")
    _legend_beside(axes)


def _draw_detections(figure: Figure, points: _Scatter, label: str) -> None:
    lay_out(figure, 4.0, left=0.85, right=1.6, top=0.4)
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log", xlabel=style.PERIOD, ylabel=label)
    for group, looks in points.groups():
        if points.counts.total() > _WITH_ERROR_BARS:
            axes.plot(*np.array(group)[:, :, 1].T, ls="", **looks)
        else:
            mark(axes, group, **looks)
    (x_low, x_high), (y_low, y_high) = axes.get_xlim(), axes.get_ylim()
    axes.set(xlim=(min(x_low, 10), max(x_high, 1e4)), ylim=(y_low / 2, y_high * 2))
    label_decades(axes.xaxis)
    label_decades(axes.yaxis)
    _legend_beside(axes)


def _shade(axes: Axes, cells: list[Row], column: str, start: float) -> QuadMesh:
    """Draw one `column` of some `cells` on `axes`; each begins `start` steps from its mass."""
    periods = np.unique([[cell["period_lo"], cell["period_hi"]] for cell in cells])
    masses = np.unique([cell["mass_mjup"] for cell in cells])
    fraction = np.array([cell[column] for cell in cells], float).reshape(-1, len(masses))
    masses = masses[0] * (masses[1] / masses[0]) ** (start + np.arange(len(masses) + 1))
    mesh = axes.pcolormesh(periods, masses, fraction.T, vmin=0, vmax=1, cmap="cividis")
    mesh.set_rasterized(True)
    axes.set(xscale="log", yscale="log", xlabel=style.PERIOD, ylabel=style.MASS)
    label_decades(axes.xaxis)
    label_decades(axes.yaxis)
    return mesh


def _draw_population_limits(figure: Figure, cells: list[Row]) -> None:
    lay_out(figure, 4.0, right=0.95, top=0.4)
    # A cell starts at its mass: what a limit excludes, it excludes for all heavier companions.
    mesh = _shade(figure.subplots(), cells, "fraction_excluding", 0)
    colour_bar(figure, mesh, "Share of targets that exclude the companion")


def _draw_completeness(figure: Figure, cells: list[Row]) -> None:
    lay_out(figure, 4.0, right=0.95, top=0.6)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name in zip(panels, ("detected", "secure"), strict=True):
        mesh = _shade(axes, cells, f"fraction_{name}", -0.5)
        axes.set_title(name.capitalize(), loc="left")
        axes.label_outer()
    colour_bar(figure, mesh, "Share of targets")


def _draw_occurrence(figure: Figure, regions: list[Row], curves: list[Row]) -> None:
    height = 0.5 + 1.25 * len(regions) + 0.4
    lay_out(figure, height, top=0.6)
    panels = figure.subplots(len(regions), squeeze=False, gridspec_kw={"hspace": 0.7})[:, 0]
    for axes, row in zip(panels, regions, strict=True):
        own = [(c["rate"], c["density"]) for c in curves if c["region"] == row["region"]]
        rate, density = np.transpose(own)
        axes.plot(rate, density, color=style.BLUE)
        central = np.linspace(row["rate_q16"], row["rate_q84"])
        axes.fill_between(central, np.interp(central, rate, density), color=style.SKY, alpha=0.5)
        axes.set(xlim=(0, min(1, 1.5 * row["rate_q975"])), ylim=(0, None), ylabel="Density")
        axes.set_title(
            f"{row['region']}: {row['period_lo']:g}\N{EN DASH}{row['period_hi']:g} d, "
            f"{row['mass_lo_mjup']:g}\N{EN DASH}{row['mass_hi_mjup']:g} Jupiter masses; "
            f"{row['n_detected']} detected among {row['n_targets']} targets",
            loc="left",
        )
    panels[-1].set_xlabel("Occurrence rate (share of targets)")
