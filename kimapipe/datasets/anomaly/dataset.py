"""The three proper motions of the Hipparcos-Gaia Catalog of Accelerations, as a dataset.

A mission's proper motion is the slope of a straight line through the star's path over its window.
The third is the change of the mean position from one window to the other.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, REFERENCE_YEAR, Floats, Target
from kimapipe.datasets.anomaly.barycentre import Barycentre
from kimapipe.datasets.anomaly.guesses import other_periods, other_planes
from kimapipe.datasets.anomaly.identity import why_another_star
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.datasets.anomaly.windows import WindowAverages, mean_and_slope
from kimapipe.datasets.velocities.components import Trend
from kimapipe.model import signal
from kimapipe.model.components.acceleration import Acceleration
from kimapipe.model.components.base import Component
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.dataset import Misfit, Rival, TestedOrbit, Unexplained
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.kind import Test
from kimapipe.model.parameters import NotApplicableError, Preset
from kimapipe.model.priors import LogUniform, ModifiedLogUniform, Prior
from kimapipe.model.specification import Specification
from kimapipe.settings import Settings

if TYPE_CHECKING:
    from kimapipe.drawing.style import Plot
    from kimapipe.model.solution import Solution
    from kimapipe.read.reader import Reader
    from kimapipe.read.settings import IngestSettings

# Evenly filled windows misstate the real scans' result by 19% at this period, and more below it.
SHORTEST_SOUND_PERIOD = 5 * DAYS_PER_YEAR
LONGEST_PERIOD = 100_000.0  # days; the anomaly still sees a star on such an orbit
# mas. At 50 pc a 10-day orbit of this size moves its star by 5 m/s. Above the velocities' reach,
# the knee would leave short periods next to no prior, and their limits too few samples.
A0_KNEE = 1e-4
WORST_CHI2 = 18.5  # of the four degrees of freedom of the anomaly; noise exceeds it once in 1000


class AnomalyParts(Settings):
    """The key of a variant that concerns the anomaly."""

    pma: bool = False
    """Fit the Hipparcos-Gaia proper-motion anomaly with the velocities, in place of the epochs."""


@dataclass(frozen=True, eq=False)
class ProperMotions(WindowAverages):
    """Six rows in mas/yr: two for each of Hipparcos, the long-term motion and Gaia."""

    table: Anomaly

    name = "pma"
    title = "the proper-motion anomaly"
    slips = "that hip_id is not another star's"
    unit = "mas/yr"
    rank = 1
    needs = ("rv",)
    replaces: ClassVar = {
        "transits": "the catalogue's Gaia proper motion was made from the same transits, so they "
        "would count twice"
    }
    tests: ClassVar = {
        "anomaly_left": Test(
            "the χ² of the three proper motions about the best fit", tests_agreement=True
        )
    }

    @classmethod
    def make_components(cls, variant: AnomalyParts) -> list[Component]:
        return [Barycentre()]

    @classmethod
    def orbit_priors(cls, preset: Preset) -> dict[str, Prior]:
        return {"period": LogUniform(10, LONGEST_PERIOD), "a0": ModifiedLogUniform(A0_KNEE, 1000)}

    @classmethod
    def relative_cost(cls, variant: AnomalyParts) -> float:
        return 1

    @classmethod
    def reader(cls, settings: IngestSettings) -> Reader:
        from kimapipe.datasets.anomaly.sheet import CatalogueReader

        return CatalogueReader(cls.name, settings)

    @classmethod
    def attach(cls, target: Target, columns: Mapping[str, Any]) -> Target:
        fields: dict[str, Any] = {
            name: np.array(x) if np.ndim(x) else x for name, x in columns.items()
        }
        anomaly = Anomaly(**fields)
        return replace(target, anomaly=anomaly, hip_id=target.hip_id or anomaly.hip_id)

    @classmethod
    def objections(cls, target: Target) -> dict[str, str]:
        cause = target.anomaly and why_another_star(target, target.anomaly)
        remedy = f"so HIP {target.hip_id} is probably another star; check hip_id"
        return {"another_star": f"{cause}, {remedy}"} if cause else {}

    @classmethod
    def is_in(cls, target: Target) -> bool:
        return target.anomaly is not None

    @classmethod
    def of(cls, target: Target, variant: AnomalyParts) -> Self:
        if target.anomaly:
            return cls(target.anomaly)
        if target.hip_id is None:
            raise NotApplicableError("no proper-motion anomaly; give a hip_id in the target sheet")
        raise NotApplicableError(f"the catalogue `hgca` has no usable row for HIP {target.hip_id}")

    @property
    def measured(self) -> Floats:
        return self.table.motion

    @property
    def time_jd(self) -> Floats:
        hipparcos, gaia = self.table.epoch
        years = np.concatenate([hipparcos, (hipparcos + gaia) / 2, gaia])
        return REFERENCE_JD + (years - REFERENCE_YEAR) * DAYS_PER_YEAR

    @cached_property
    def pair_weights(self) -> Floats:
        (early, hipparcos), (late, gaia) = map(mean_and_slope, range(2))
        between = np.diff(self.table.epoch, axis=0).reshape(2, 1, 1)
        return np.array([hipparcos, (late - early) / between, gaia])

    def orbit_motions(self, orbit: signal.Orbit) -> Floats:
        """An `orbit`'s share (mas/yr) of the three motions, shape (3, 2) or (samples, 3, 2)."""
        return self.as_pairs(self.orbit_signal(orbit, 1.0))

    def doubtful_orbits(self, orbit: signal.Orbit, time_span: float) -> dict[str, np.ndarray]:
        return {"period_short_for_anomaly": np.less(orbit.period, SHORTEST_SOUND_PERIOD)}

    def neighbours(self, part: Keplerian, probe: Probe) -> Iterator[Guesses]:
        if probe.is_exact:
            yield from other_planes(part, probe)
            yield from other_periods(part, probe)

    def rivals(self, null: Specification, unexplained: Unexplained) -> dict[str, list[Rival]]:
        """A steady pull, which shows on the sky and in the velocities."""
        present = {type(part) for part in null.components}
        pull = [part for part in (Acceleration(), Trend(1)) if type(part) not in present]
        return {"acceleration": [Rival(pull)]}

    def misfits(self, orbit: TestedOrbit) -> list[Misfit]:
        chi2 = float(np.sum((orbit.residuals / self.sigma) ** 2))
        return [Misfit("anomaly_left", chi2, WORST_CHI2)]

    def plots(self, solution: Solution, target: Target) -> list[Plot]:
        from kimapipe.datasets.anomaly.figures import anomaly_plot

        return [anomaly_plot(self, solution)]
