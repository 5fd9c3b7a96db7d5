"""A signal that depends on the scan angle alone, as odd harmonics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.components.base import Component, Point
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import ANY, POSITIVE, TURN, Quantity
from kimapipe.model.signal import HARMONICS, scan_angle_signal
from kimapipe.model.terms import Polar

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan


@dataclass(frozen=True)
class Harmonics(Component):
    """The sum of A_k cos(k (psi - theta_k)) over the first `count` of k = 3, 5, 7."""

    count: int

    family = "scan_angle"
    quantities = tuple(
        quantity
        for k in HARMONICS
        for quantity in (
            Quantity(f"scan{k}_amplitude", "mas", POSITIVE, "MLU(0.05, 100)", "MLU(0.05, 10)"),
            Quantity(f"scan{k}_phase", "rad", ANY, f"U(0, 2pi/{k})", cycle=TURN / k),
        )
    )
    title = "Scan-angle signal"
    plotted_against = "scan_angle"

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        return self.quantities[: 2 * self.count]

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        return scan_angle_signal(point, dataset.psi)

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        (scans,) = datasets
        for k in HARMONICS[: self.count]:
            term = Polar(f"scan{k}_amplitude", f"scan{k}_phase", f"_scan{k}", k)
            layout.add_polar(term, {scans: [np.cos(k * scans.psi), np.sin(k * scans.psi)]})
