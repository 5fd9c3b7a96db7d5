"""Astrometric microlensing: a dark mass passes in front of the star, and shifts its light.

At a separation u from the lens, in Einstein radii, the shift is u / (|u|² + 2) Einstein radii. The
parameters here are in units of s = sqrt(u0² + 2), for a least separation u0, so that they are
nearly independent. With v = u / s and the impact b = u0 / s,

    shift = size v / (|v|² + 1 - b²),    v = (t - time) / duration e + b n + parallax P(t),

where e is the direction of motion, n lies across it, and P(t) is the parallactic ellipse.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import REFERENCE_JD, Floats
from kimapipe.datasets.gaia._lens import LensSignal
from kimapipe.datasets.gaia.templates import Family, on_sky
from kimapipe.model.components.base import Component, Point
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import (
    ABOVE_ZERO,
    ANY,
    POSITIVE,
    TURN,
    Parameter,
    PriorChoice,
    Quantity,
)
from kimapipe.model.priors import Fixed, Prior, Uniform

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

DURATIONS = (10.0, 5000.0)  # days; a shorter event is one bad visit, a longer one an acceleration
MARGIN_DAYS = 1000  # before and after the data, in which the closest approach may fall
# The grid of first guesses. Finer steps find louder events, and cost time in proportion.
DURATION_STEPS, TIME_STEP = 19, 0.4  # the latter of the duration
EVENTS_KEPT = 6  # of that grid, each of which is tried with these parallaxes
PARALLAXES = np.array([0, -0.3, 0.3, -0.8, 0.8])
EVENTS_CLIMBED = 2  # of all those; an event that could rival an orbit stands well out
GUESS_WIDTH = 0.2  # of a guess: in durations, radians, or as a share of the value
ANY_SIZE = 10  # of the scatter: the size that an event may take while the grid is ranked

# The lens's parallax over s Einstein radii, which is below 1 for all but the nearest lenses.
_PARALLAX = Quantity("_lens_parallax", "", ANY, "N(0, 0.5)")


@dataclass(frozen=True)
class Lens(Component):
    """A point mass that passes the star at any time and speed."""

    has_parallax: bool = True  # whether it is so much nearer than the star that its parallax shows

    quantities = (
        Quantity("_lens_time", "d"),  # of the closest approach, from the reference epoch
        Quantity("_lens_duration", "d", ABOVE_ZERO, f"LU{DURATIONS}"),
        Quantity("_lens_impact", "", (-1.0, 1.0), "U(-1, 1)"),
        Quantity("_lens_angle", "rad", ANY, "U(0, 2pi)", cycle=TURN),
        _PARALLAX,
        Quantity("_lens_size", "mas", POSITIVE, "MLU(0.05, 100)"),
    )
    is_linear = False

    def priors(self, choice: PriorChoice, datasets: Sequence[AlongScan]) -> dict[Parameter, Prior]:
        days = datasets[0].time_jd - REFERENCE_JD
        when = Uniform(round(days[0]) - MARGIN_DAYS, round(days[-1]) + MARGIN_DAYS)
        time, *others = map(Parameter, self.quantities)
        priors: dict[Parameter, Prior] = {time: when} | {
            each: choice.prior(each) for each in others
        }
        return priors if self.has_parallax else priors | {Parameter(_PARALLAX): Fixed(0)}

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        time, duration, impact, angle, parallax, size = (point[x.name] for x in self.quantities)
        passed = (dataset.time_jd - REFERENCE_JD - time) / duration
        ellipse = dataset.table.parallax_factor + 1j * across_scan_factor(dataset)
        # Along the scan, plus i times across it.
        v = (passed + 1j * impact) * np.exp(1j * (angle - dataset.psi)) + parallax * ellipse
        return size * v.real / (np.abs(v) ** 2 + 1 - impact**2)

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        (scans,) = datasets
        slots = [layout.slot(each.name) for each in self.quantities]
        factors = scans.table.parallax_factor, across_scan_factor(scans)
        columns = [scans.time_jd - REFERENCE_JD, np.cos(scans.psi), np.sin(scans.psi), *factors]
        layout.signals.append(LensSignal(layout.rows_of(scans), np.array(columns), slots))

    def guesses(self, probe: Probe) -> Iterator[Guesses]:
        """The best events on a grid. Without a parallax, one is linear in four coefficients."""
        (scans,), time = probe.spec.datasets_of(self), self.quantities[0]
        (first, last), (left, errors) = probe.priors[time.name].support, probe.unexplained(scans)
        days = scans.time_jd - REFERENCE_JD
        grid = [
            (middle, width)
            for width in np.geomspace(*DURATIONS, DURATION_STEPS)
            for middle in np.arange(
                max(first, days[0] - 2 * width), min(last, days[-1] + 2 * width), TIME_STEP * width
            )
        ]
        middles, widths = np.transpose(grid)
        passed = (days - middles[:, None]) / widths[:, None]
        shapes = np.stack([passed, np.ones_like(passed)], axis=1) / (1 + passed**2)[:, None]
        family = Family(on_sky(scans), shapes)
        gains, solved = family.best_fits(scans, left, errors, ANY_SIZE * np.median(errors))
        best = np.argsort(-gains)[:EVENTS_KEPT].repeat(len(PARALLAXES))
        # As north + i east, the coefficients are size e and size b n, where n is i e.
        moving, aside = (solved[best, 2:] + 1j * solved[best, :2]).T
        impact, parallax = (aside / moving).imag.clip(-0.95, 0.95), np.resize(PARALLAXES, len(best))
        size, ones = np.abs(moving), np.ones(len(best))
        values = middles[best], widths[best], impact, np.angle(moving), parallax, size
        scales = widths[best], widths[best], ones, ones, ones, size
        names = [each.name for each in self.quantities]
        yield Guesses(
            dict(zip(names, values, strict=True)),
            {name: GUESS_WIDTH * scale for name, scale in zip(names, scales, strict=True)},
            kept=EVENTS_CLIMBED,
        )


def across_scan_factor(scans: AlongScan) -> Floats:
    """The parallax factors across the `scans`, by the yearly ellipse that fits those along."""
    year = np.array([np.cos(TURN * scans.years), np.sin(TURN * scans.years)])
    sin, cos = np.sin(scans.psi), np.cos(scans.psi)
    design = np.concatenate([year * sin, year * cos]).T
    east, north = np.linalg.lstsq(design, scans.table.parallax_factor)[0].reshape(2, 2) @ year
    return east * cos - north * sin
