"""The corner plot of posterior samples."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kimapipe.data import Floats
from kimapipe.drawing.style import BLUE, lay_out, upright_lines

BINS = 20
SMOOTHING = 0.8  # of the contours, in bins
QUANTILES = (0.16, 0.5, 0.84)
SHARES = (0.95, 0.68)  # of the samples, within each contour


def draw_corner(figure: Figure, columns: dict[str, Floats]) -> None:
    """The histogram of each of the `columns`, by axis label, and the samples of each pair."""
    count, labels, samples = len(columns), list(columns), list(columns.values())
    side = max(5.6, 1.4 + 1.05 * count)
    lay_out(figure, side + 0.2, side, left=1.15, bottom=1.1, top=0.45)
    grid = figure.add_gridspec(count, count, wspace=0.1, hspace=0.1)
    edges = [np.linspace(*_shown_range(x), BINS + 1) for x in samples]
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        axes = figure.add_subplot(grid[row, column], xlim=edges[column][[0, -1]])
        axes.xaxis.set_major_locator(MaxNLocator(3, prune="lower"))
        axes.tick_params(labelrotation=45, labelbottom=row == count - 1, labelleft=column == 0)
        if row == count - 1:
            axes.set_xlabel(labels[column])
        if row == column:
            _draw_histogram(axes, samples[row], edges[row])
            continue
        axes.set_ylim(edges[row][0], edges[row][-1])
        axes.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
        if column == 0:
            axes.set_ylabel(labels[row])
        x, y = samples[column], samples[row]
        axes.plot(x, y, "o", color=BLUE, ms=1.8, mec="none", alpha=0.3, rasterized=True, zorder=1)
        _draw_contours(axes, x, y, (edges[column], edges[row]))


def _shown_range(x: Floats) -> tuple[float, float]:
    """All but the far tails of `x`, which would squeeze the rest into one bin."""
    low, high = np.quantile(x, [0.005, 0.995])
    margin = 0.2 * (high - low) or np.ptp(x)
    return max(low - margin, x.min()), min(high + margin, x.max())


def _draw_histogram(axes: Axes, x: Floats, edges: Floats) -> None:
    """That of `x` in bins with these `edges`, and its quantiles."""
    counts = np.histogram(x, edges)[0]
    axes.set_ylim(0, 1.1 * counts.max())
    axes.set_yticks([])
    axes.plot(edges.repeat(2), np.r_[0, counts.repeat(2), 0], color=BLUE, lw=1)
    upright_lines(axes, np.quantile(x, QUANTILES), color=BLUE, ls="--")


def contour_levels(density: Floats) -> Floats:
    """The values above which a `density` on a grid holds the `SHARES`, rising."""
    ranked = np.sort(density, axis=None)[::-1]
    within = np.searchsorted(np.cumsum(ranked) / ranked.sum(), SHARES, side="right")
    return np.unique(ranked[np.maximum(within - 1, 0)])


def _draw_contours(axes: Axes, x: Floats, y: Floats, edges: tuple[Floats, Floats]) -> None:
    """Those of the samples `x` and `y`, from their smoothed counts in bins with these `edges`."""
    # Mirrored at the edges, where a posterior may be cut off by its prior.
    counts = np.pad(np.histogram2d(x, y, edges)[0], BINS, mode="symmetric")
    offsets = np.arange(BINS)[:, None] - np.arange(-BINS, 2 * BINS)
    blur = np.exp(-0.5 * (offsets / SMOOTHING) ** 2)
    density = blur @ counts @ blur.T
    # With one more bin all round, the contours run on to the frame.
    middles = [each[0] + (each[1] - each[0]) * np.arange(-0.5, BINS + 1) for each in edges]
    heights = np.pad(density, 1, mode="edge").T
    axes.contour(*middles, heights, contour_levels(density), colors="k", linewidths=0.8)
