"""Posterior samples, the number of Keplerians, and how the sampler fared."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kimapipe.data import Floats
from kimapipe.drawing.style import BLUE, GREY, ORANGE, lay_out
from kimapipe.model.components.keplerian import MASS, MINIMUM_MASS
from kimapipe.model.parameters import Quantity, of_orbit
from kimapipe.summary.quantiles import LEVELS
from kimapipe.summary.result import FitResult
from kimapipe.variants.overrides import all_quantities
from kimapipe.verdict.detections import OF_VELOCITIES

FEWEST_SAMPLES = 50  # below this a corner plot shows nothing but noise
_ORBIT = (
    "period",
    "eccentricity",
    "a0",
    "cos_i",
    "semi_amplitude",
    "omega",
    "node",
    "mean_anomaly",
    "mass_mjup",
    "minimum_mass_mjup",
    "photocentre_ratio",
)
_BRIEF = 4  # the time to draw grows as the square of the number of parameters
_SCALES = ("period", "a0", "semi_amplitude", "mass_mjup", "minimum_mass_mjup")
_BINS = 20  # along each parameter; a thousand samples fill no more
_CONTOUR_SHARES = (0.68, 0.95)  # of the samples, within each contour
_SMOOTHING = 0.8  # of the contours, in bins; with less, a thousand samples leave them ragged


def corner_columns(fit: FitResult, component: int, brief: bool) -> dict[str, Floats]:
    """A component's free parameters by axis label, in the samples that have that component."""
    rows = {row.parameter: row for row in fit.parameters if row.component == component}
    columns = {name: of_orbit(name, component) for name in (_ORBIT if component else rows)}
    draws = {name: fit.draws[column] for name, column in columns.items() if column in fit.draws}
    present = np.isfinite(list(draws.values())).all(axis=0)
    if present.sum() < FEWEST_SAMPLES:
        return {}
    draws = {name: x[present] for name, x in draws.items() if np.ptp(x[present]) > 0}
    if "a0" in rows:  # these two then follow from the others
        draws = {name: x for name, x in draws.items() if name not in OF_VELOCITIES}
    astrometry_alone = "semi_amplitude" not in rows
    if astrometry_alone and {"node", "omega"} <= draws.keys() and np.ptp(draws["node"]) <= math.pi:
        # A node that is confined to half a turn wraps together with omega.
        shift = math.pi * np.rint((draws["node"] - rows["node"].q50) / math.pi)
        draws["node"], draws["omega"] = draws["node"] - shift, draws["omega"] - shift
    shown, quantities = {}, all_quantities() | {x.name: x for x in (MASS, MINIMUM_MASS)}
    for name, x in draws.items():
        quantity = quantities.get(name, Quantity(name, ""))
        if cycle := quantity.cycle:
            x = x - cycle * np.rint((x - rows[name].q50) / cycle)
        unit = rows[name].unit.replace("Jupiter mass", "M_Jup")
        symbol = quantity.symbol or name
        if name in _SCALES and np.quantile(x, 0.99) > 10 * np.quantile(x, 0.01) > 0:
            shown[f"log₁₀({symbol} / {unit})"] = np.log10(np.maximum(x, x[x > 0].min()))
        else:
            gap = "\n" if len(symbol) > 8 and "." not in symbol else " "
            symbol = symbol.replace(".", "\n", 1)  # the instrument goes with the unit
            shown[f"{symbol}{gap}({unit})" if unit else symbol] = x
    return dict(list(shown.items())[: _BRIEF if brief else None])


def draw_corner(figure: Figure, columns: dict[str, Floats]) -> None:
    """Draw a corner plot of the samples in `columns`, whose keys are the axis labels."""
    count = len(columns)
    side = max(5.6, 1.4 + 1.05 * count)
    margin = 1.05 if any("\n" in label for label in columns) else 0.9
    lay_out(figure, side + 0.2, side, left=margin, bottom=margin, top=0.45)
    grid = figure.add_gridspec(count, count, wspace=0.05, hspace=0.05)
    labels, samples = list(columns), list(columns.values())
    # `corner.corner` would also make the empty panels, and unlabelled ticks, at twice the cost.
    for column, row in combinations_with_replacement(range(count), 2):
        axes = figure.add_subplot(grid[row, column])
        if row == column:
            _draw_histogram(axes, samples[row])
        else:
            _draw_pair(axes, samples[column], samples[row])
        _label_edge(axes.xaxis, labels[column] if row == count - 1 else "")
        _label_edge(axes.yaxis, labels[row] if row and not column else "")


def _draw_histogram(axes: Axes, x: Floats) -> None:
    """Draw the distribution of samples `x`, with their quantiles."""
    counts, edges = np.histogram(x, _BINS, _shown_range(x))
    top = 1.1 * counts.max()
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, top))
    axes.stairs(counts, edges, color=BLUE)
    axes.vlines(np.quantile(x, LEVELS), 0, top, color=BLUE, ls="--")


def _draw_pair(axes: Axes, x: Floats, y: Floats) -> None:
    """Draw the samples of two parameters, `x` and `y`, with their contours."""
    from corner import hist2d  # it imports pyplot, which no other figure needs

    hist2d(
        x,
        y,
        ax=axes,
        bins=_BINS,
        range=[_shown_range(x), _shown_range(y)],
        levels=_CONTOUR_SHARES,
        smooth=_SMOOTHING,
        color=BLUE,
        plot_density=False,
        no_fill_contours=True,
        data_kwargs={"ms": 1.8, "alpha": 0.3},
        contour_kwargs={"colors": "k", "linewidths": 0.8},
        quiet=True,
    )


def _label_edge(axis: Axis, label: str) -> None:
    """Give an `axis` of a corner plot its `label` and a few ticks, or hide it if it has none."""
    axis.set_visible(bool(label))
    if label:
        axis.set_label_text(label)
        axis.set_major_locator(MaxNLocator(3, prune="lower"))
        axis.set_tick_params(labelrotation=45)


def _shown_range(x: Floats) -> tuple[float, float]:
    """The range of samples `x` without the far tails, which would squeeze the rest into one bin."""
    low, high = np.quantile(x, [0.005, 0.995])
    margin = 0.2 * (high - low) or np.ptp(x)
    return max(low - margin, x.min()), min(high + margin, x.max())


def draw_multiplicity(figure: Figure, evidences: Sequence[tuple[float, float]]) -> None:
    """Draw the probability of each number of Keplerians, with its ln BF against one fewer."""
    ln_z, error = np.transpose(evidences)
    probability = np.exp(ln_z - np.logaddexp.reduce(ln_z))
    lay_out(figure, 2.7, top=0.4)
    axes = figure.subplots()
    bars = axes.bar(range(len(ln_z)), probability, width=0.6, color=BLUE)
    steps = zip(np.diff(ln_z), np.hypot(error[1:], error[:-1]), strict=True)
    labels = [
        f"ln BF = {step:+.2f} ± {err:.2f}".replace("-", "\N{MINUS SIGN}") for step, err in steps
    ]
    axes.bar_label(bars, ["", *labels], padding=3, fontsize=7.5)
    axes.set(xlabel="Number of Keplerians", ylabel="Posterior probability")
    axes.set(xticks=range(len(ln_z)), ylim=(0, 1.15), yticks=np.linspace(0, 1, 5))


def draw_levels(figure: Figure, fit: FitResult) -> None:
    """Draw the nested-sampling levels, and where among them the posterior lies."""
    ln_mass, ln_likelihood, share = np.transpose(fit.levels)
    lay_out(figure, 3.9, left=0.9)
    upper, lower = figure.subplots(2, sharex=True, gridspec_kw={"hspace": 0.08})
    finite = np.abs(ln_likelihood) < 1e100  # the first level is the whole prior
    depth = ln_likelihood[finite] - ln_likelihood[-1]
    upper.plot(ln_mass[finite], depth, "o-", color=BLUE, ms=3)
    if finite.any() and depth.min() < -100:
        upper.set_ylim(-100, 5)
    upper.set_ylabel("ln L below\nthe top level")
    upper.set_title(
        f"ln Z = {fit.ln_z:.2f} ± {fit.ln_z_err:.2f} (levels alone: {fit.ln_z_nested:.2f} ± "
        f"{fit.ln_z_nested_err:.2f}), {fit.ess:.0f} effective samples"
    )
    lower.axhline(0, color=GREY, lw=0.7)
    lower.plot(ln_mass, share, "o-", color=ORANGE, ms=3)
    lower.set(xlabel="ln X, the enclosed mass of the sampler's prior", ylabel="Posterior share")
