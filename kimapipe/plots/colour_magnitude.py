"""A star in the colour-magnitude diagram, beside the place that it would have as a twin."""

import math
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from kimapipe.companions.colours import Ridge, magnitude_at
from kimapipe.companions.host import HostStar
from kimapipe.drawing.style import BLUE, ORANGE, RED, Plot, lay_out

TWIN_HEIGHT = 2.5 * math.log10(2)  # mag
COLOURS_SHOWN, MAGNITUDES_SHOWN = 0.6, 1.5  # beyond the points, on either side


def colour_magnitude_plot(star: HostStar, ridge: Ridge, name: str) -> Plot:
    """The plot of a `star` that has a colour, beside a `ridge`; the title has its `name`."""
    caption = (
        "The star, freed of any extinction that the sheet gives. The band is the core of the "
        "single stars, which holds about half of them. Two equal stars lie on the dashed line, "
        f"{TWIN_HEIGHT:.2f} mag higher, and can move their light as little as a planet does."
    )
    draw = partial(draw_colour_magnitude, star=star, ridge=ridge)
    return Plot("colour_magnitude", f"{name}: colour and magnitude", caption, draw)


def draw_colour_magnitude(figure: Figure, star: HostStar, ridge: Ridge) -> None:
    """Draw a `star`, the main sequence along a `ridge`, and the twin of the star's colour."""
    colours, magnitudes, widths = np.transpose(ridge)
    single = float(magnitude_at(ridge, star.colour))
    lay_out(figure, 3.9, right=2.3, top=0.4)
    axes = figure.subplots()
    axes.fill_between(
        colours, magnitudes - widths, magnitudes + widths, color=BLUE, alpha=0.2, lw=0
    )
    axes.plot(colours, magnitudes, color=BLUE, lw=1, label="Single dwarfs")
    axes.plot(colours, magnitudes - TWIN_HEIGHT, color=ORANGE, ls="--", lw=1, label="Twins")
    twin = single - TWIN_HEIGHT
    axes.plot(star.colour, twin, "o", color=ORANGE, mfc="none", ms=9, label="A twin of its colour")
    label = f"The star: {star.height:+.2f} mag"
    axes.plot(star.colour, star.abs_g, "*", color=RED, ms=11, label=label)
    axes.set(
        xlabel="BP \N{MINUS SIGN} RP (mag)",
        ylabel="Absolute G (mag)",
        xlim=(star.colour - COLOURS_SHOWN, star.colour + COLOURS_SHOWN),
        ylim=(max(single, star.abs_g) + MAGNITUDES_SHOWN, min(twin, star.abs_g) - MAGNITUDES_SHOWN),
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))
