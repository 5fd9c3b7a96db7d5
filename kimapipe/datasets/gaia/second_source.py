"""A second source in Gaia's window, which pulls the measured position towards itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.model._signals import BlendSignal
from kimapipe.model.components.base import Component, Point
from kimapipe.model.dataset import Unexplained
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
from kimapipe.model.priors import Prior, Uniform
from kimapipe.model.signal import RESOLUTION_MAS, along_scan, blend_shift, sky_motion
from kimapipe.model.terms import Priors

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

RESOLUTION = Quantity("resolution", "mas", ABOVE_ZERO, str(RESOLUTION_MAS))
# At the knee the shift reaches 0.05 mas, like a harmonic's amplitude at its own.
_FLUX_RATIO = Quantity("", "", (0.0, 1.0), "MLU(0.001, 1)")

WINDOW_MAS = 1000  # how far from the star a source can lie and still be in its window
GRID_STEP = 0.45  # of the resolution; a coarser grid is faster, and loses the narrowest peaks
RING_GROWTH = 1.25  # of the rings of that grid where they are smaller than a few steps
GUESSES = 200  # the best points of the grid, which the true likelihood then ranks
GRID_CHUNK = 2048  # points at a time, to stay in cache
BRIGHTEST_GUESS = 0.8  # flux ratio; the grid's linear form overstates a bright source
FLUX_WIDTH = 0.4  # of a guess's flux ratio, as a share of it
_ENDS = np.array([1e-4, 1 - 1e-4])  # of a prior, between which the grid lies


def _best_places(
    scans: AlongScan, unexplained: Unexplained, places: Floats, track: Floats, resolution: float
) -> tuple[np.ndarray, Floats]:
    """The best of some places for a faint source, whose shift is linear in its flux ratio.

    Args:
        scans: The data.
        unexplained: What is left of them.
        places: mas towards the east and the north, shape (2, places).
        track: The star's own along-scan position in that frame, mas; shape (rows,).
        resolution: mas.

    Returns:
        The indices of the best places, the best first, and their flux ratios.
    """
    errors = unexplained.errors
    basis = scans.baseline_basis(errors)
    left = unexplained.residuals / errors
    against = np.column_stack([left - basis @ (left @ basis), basis]).astype(np.float32)
    directions = np.array([np.sin(scans.psi), np.cos(scans.psi)]) / resolution
    gains, ratios = [], []
    for start in range(0, places.shape[1], GRID_CHUNK):
        p = places[:, start : start + GRID_CHUNK].T @ directions - track / resolution
        p = np.clip(p, -6, 6).astype(np.float32)  # beyond, the exponential would be subnormal
        shape = p * np.exp(-0.5 * p * p) * (resolution / errors).astype(np.float32)
        products = shape @ against
        norm = np.einsum("ij,ij->i", shape, shape) - np.sum(products[:, 1:] ** 2, axis=1)
        ratios.append(np.clip(products[:, 0] / np.maximum(norm, 1e-3), 1e-5, BRIGHTEST_GUESS))
        gains.append(ratios[-1] * (2 * products[:, 0] - ratios[-1] * norm))
    best = np.argsort(-np.concatenate(gains), kind="stable")[:GUESSES]
    return best, np.concatenate(ratios)[best].astype(float)


def _resolution(priors: Priors) -> float:
    """The median of the resolution (mas) among these `priors`."""
    return float(priors[RESOLUTION.name].quantile(np.array([0.5]))[0])


@dataclass(frozen=True)
class Pair(Component):
    """A fainter source at a fixed offset from the star, such as a wide companion."""

    name = "pair"
    family = "scan_angle"
    quantities = (
        # A closer pair only moves the mean position, and a wider one is outside the window.
        Quantity("pair_separation", "mas", POSITIVE, "LU(20, 1500)"),
        Quantity("pair_angle", "rad", ANY, "U(0, 2pi)", cycle=TURN),
        _FLUX_RATIO._replace(name="pair_flux_ratio"),
        RESOLUTION,
    )
    is_linear = False
    title = "Fixed pair"
    plotted_against = "scan_angle"

    def rows_needed(self, datasets: Sequence[AlongScan]) -> int:
        return 3

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        separation = point["pair_separation"] * np.cos(dataset.psi - point["pair_angle"])
        return blend_shift(separation, point["pair_flux_ratio"], point["resolution"])

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        (scans,) = datasets
        *place, flux_ratio, resolution = (layout.slot(each.name) for each in self.quantities)
        columns, rows = np.array([np.sin(scans.psi), np.cos(scans.psi)]), layout.rows_of(scans)
        layout.signals.append(
            BlendSignal(rows, np.zeros(len(scans)), columns, place, flux_ratio, resolution, True)
        )

    def guesses(self, probe: Probe) -> Iterator[Guesses]:
        (dataset,), priors = probe.spec.datasets_of(self), probe.priors
        unexplained = probe.unexplained(dataset)
        resolution = _resolution(priors)
        step, (closest, widest) = GRID_STEP * resolution, priors["pair_separation"].quantile(_ENDS)
        rings = [max(closest, step / 10)]
        while rings[-1] < widest:
            rings.append(min(RING_GROWTH * rings[-1], rings[-1] + step))
        counts = [max(24, round(TURN * ring / step)) for ring in rings]
        separation = np.repeat(rings, counts)
        angle = np.concatenate([np.arange(count) * TURN / count for count in counts])
        places = separation * np.array([np.sin(angle), np.cos(angle)])
        best, ratio = _best_places(dataset, unexplained, places, np.zeros(len(dataset)), resolution)
        width = np.minimum(step, (RING_GROWTH - 1) * separation[best]) / 2
        names = [each.name for each in self.quantities[:3]]
        yield Guesses(
            dict(zip(names, (separation[best], angle[best], ratio), strict=True)),
            dict(zip(names, (width, width / separation[best], FLUX_WIDTH * ratio), strict=True)),
        )


@dataclass(frozen=True)
class Neighbour(Component):
    """A fainter source at rest on the sky, which the star sweeps past."""

    # Hold the star's track at its least-squares solution, which leaves five parameters fewer to
    # sample. The shift is then off by the flux ratio times that solution's error.
    fixed_track: bool = False

    name = "neighbour"
    family = "scan_angle"
    quantities = (
        Quantity("neighbour_ra_offset", "mas"),
        Quantity("neighbour_dec_offset", "mas"),
        _FLUX_RATIO._replace(name="neighbour_flux_ratio"),
        RESOLUTION,
    )
    is_linear = False
    title = "Neighbour at rest"

    def priors(self, choice: PriorChoice, datasets: Sequence[AlongScan]) -> dict[Parameter, Prior]:
        (scans,) = datasets
        path = sky_motion(scans.linear_fit.values, scans.time_jd)
        # Rounded, so that the prior does not turn on the last digits of the fit.
        box = [Uniform(round(x.min()) - WINDOW_MAS, round(x.max()) + WINDOW_MAS) for x in path]
        parameters = zip(map(Parameter, self.quantities), [*box, None, None], strict=True)
        return {each: choice.prior(each, default) for each, default in parameters}

    def rows_needed(self, datasets: Sequence[AlongScan]) -> int:
        return 3

    def needs(self, datasets: Sequence[AlongScan]) -> tuple[str, ...]:
        return () if self.fixed_track else tuple(datasets[0].baseline_columns)

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        track = dataset.linear_fit.track
        if not self.fixed_track:
            track = np.sum([point[name] * x for name, x in dataset.baseline_columns.items()], 0)
        place = along_scan(
            (point["neighbour_ra_offset"], point["neighbour_dec_offset"]), dataset.psi
        )
        return blend_shift(place - track, point["neighbour_flux_ratio"], point["resolution"])

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        (scans,) = datasets
        *slots, flux_ratio, resolution = (layout.slot(each.name) for each in self.quantities)
        columns = [np.sin(scans.psi), np.cos(scans.psi)]
        for name in self.needs(datasets):
            slots.append(layout.needed_slot(name))
            columns.append(-scans.baseline_columns[name])
        offset, rows = -scans.linear_fit.track * self.fixed_track, layout.rows_of(scans)
        layout.signals.append(
            BlendSignal(rows, offset, np.array(columns), slots, flux_ratio, resolution, False)
        )

    def guesses(self, probe: Probe) -> Iterator[Guesses]:
        (dataset,), priors = probe.spec.datasets_of(self), probe.priors
        unexplained = probe.unexplained(dataset)
        resolution, names = _resolution(priors), [each.name for each in self.quantities[:3]]
        step, ends = GRID_STEP * resolution, [priors[name].quantile(_ENDS) for name in names[:2]]
        axes = (np.linspace(low, high, 1 + round((high - low) / step)) for low, high in ends)
        places = np.reshape(np.meshgrid(*axes), (2, -1))
        best, ratio = _best_places(
            dataset, unexplained, places, dataset.linear_fit.track, resolution
        )
        width = np.full(len(best), step / 2)
        yield Guesses(
            dict(zip(names, (*places[:, best], ratio), strict=True)),
            dict(zip(names, (width, width, FLUX_WIDTH * ratio), strict=True)),
        )
