"""Small effects of a single star, which a model includes wherever they could show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from kimapipe.data import Floats, Target
from kimapipe.model.components.base import Component, Point
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.signal import KM_S_PER_AU_YEAR

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

RADIANS_PER_MAS = math.pi / 648_000_000

# An effect is left out if it is expected to add less than this to chi². Even at five times its
# expected size it then falls short of the 25 or so that an orbit needs to break even.
NEGLIGIBLE_CHI2 = 0.5
# The error of a radial velocity, in km/s:
UNSTATED_ERROR = 1.0  # where none is given
LEAST_ERROR = 0.5  # what gravity and convection in the star add to a measured one
DISC_DISPERSION = 50.0  # where no velocity is given; or the speed across the sky, if that is more,
FASTEST_STAR = 500.0  # up to this


def known_velocity(target: Target, scans: AlongScan) -> Gaussian:
    """What is known of the radial velocity (km/s) of a `target` with these `scans`."""
    if target.radial_velocity is not None:
        error = target.radial_velocity_error
        width = math.hypot(UNSTATED_ERROR if error is None else error, LEAST_ERROR)
        return Gaussian(target.radial_velocity, width)
    fit = scans.linear_fit.values
    across = KM_S_PER_AU_YEAR * math.hypot(fit["pmra"], fit["pmdec"]) / max(fit["parallax"], 1e-3)
    return Gaussian(0, min(max(round(across), DISC_DISPERSION), FASTEST_STAR))


@dataclass(frozen=True)
class _Correction(Component):
    """One linear coefficient, whose prior is what is known of the star."""

    known: Gaussian | None = field(default=None, repr=False)  # the fingerprint has it as a prior

    def priors(self, choice: PriorChoice, datasets: Sequence[AlongScan]) -> dict[Parameter, Prior]:
        return {each: choice.prior(each, self.known) for each in map(Parameter, self.quantities)}

    def rows_needed(self, datasets: Sequence[AlongScan]) -> int:
        return 0

    def _unless_negligible(self, known: Gaussian, scans: AlongScan) -> Self | None:
        """The component with what is `known` of its coefficient, if the `scans` could show it."""
        sizes = np.array([[known.mean + known.sd], [known.mean - known.sd]])
        signals = self.signal({self.quantities[0].name: sizes}, scans)
        chi2 = ((scans.less_baseline(signals) / scans.sigma) ** 2).sum() / 2
        return replace(self, known=known) if chi2 > NEGLIGIBLE_CHI2 else None


@dataclass(frozen=True)
class Perspective(_Correction):
    """The star's changing distance, which changes its proper motion and its parallax.

    Gaia measures the five-parameter track over D = 1 + kappa (mu_r t + parallax f_r), where mu_r is
    the radial velocity times the parallax, and f_r the parallax factor along the line of sight. D
    is within 1e-3 of 1, so the effect is -(D - 1) times a rough track.
    """

    quantities = (Quantity("radial_velocity", "km/s"),)

    def for_target(self, target: Target, datasets: Sequence[AlongScan]) -> Self | None:
        return self._unless_negligible(known_velocity(target, datasets[0]), datasets[0])

    @staticmethod
    def _per_au(scans: AlongScan) -> Floats:
        """The signal (mas) in the `scans` for each au by which the star is further away."""
        return -RADIANS_PER_MAS * scans.linear_fit.values["parallax"] * scans.linear_fit.track

    def _of_gaias_orbit(self, scans: AlongScan) -> Floats:
        """The part (mas) that has no parameter; none if the `scans` lack the factors."""
        factor = scans.table.radial_factor
        return self._per_au(scans) * (0 if factor is None else factor)

    def columns(self, dataset: AlongScan) -> dict[str, Floats]:
        return {"radial_velocity": self._per_au(dataset) * dataset.years / KM_S_PER_AU_YEAR}

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        return super().signal(point, dataset) + self._of_gaias_orbit(dataset)

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        super().lay_out(layout, datasets)
        layout.subtract(datasets[0], self._of_gaias_orbit(datasets[0]))


@dataclass(frozen=True)
class Colour(_Correction):
    """The error of the effective wavenumber with which Gaia's centroids were worked out."""

    quantities = (Quantity("colour_offset", "1/µm"),)

    def for_target(self, target: Target, datasets: Sequence[AlongScan]) -> Self | None:
        if not target.colour_error or datasets[0].table.colour_factor is None:
            return None
        return self._unless_negligible(Gaussian(0, target.colour_error), datasets[0])

    def columns(self, dataset: AlongScan) -> dict[str, Floats]:
        assert dataset.table.colour_factor is not None
        return {"colour_offset": -dataset.table.colour_factor}
