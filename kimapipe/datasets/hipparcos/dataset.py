"""The position and the motion that Hipparcos measured, as a dataset beside the epochs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, REFERENCE_YEAR, Floats, Target
from kimapipe.datasets.anomaly.dataset import LONGEST_PERIOD, ProperMotions
from kimapipe.datasets.anomaly.guesses import other_planes
from kimapipe.datasets.anomaly.windows import WindowAverages, mean_and_slope
from kimapipe.datasets.hipparcos.components import CarriedBack, UnknownCurve
from kimapipe.datasets.hipparcos.guesses import ridge_modes
from kimapipe.datasets.hipparcos.position import (
    FARTHEST_MAS,
    Measured,
    in_epochs_plane,
    separation_mas,
)
from kimapipe.model import signal
from kimapipe.model.components.base import Component
from kimapipe.model.components.keplerian import SHINING_MASS_FUNCTION, Keplerian
from kimapipe.model.dataset import Misfit, TestedOrbit
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.kind import Test
from kimapipe.model.parameters import NotApplicableError, Preset
from kimapipe.model.priors import LogUniform, Prior
from kimapipe.settings import Settings

if TYPE_CHECKING:
    from kimapipe.drawing.style import Plot
    from kimapipe.model.solution import Solution
    from kimapipe.read.reader import Reader
    from kimapipe.read.settings import IngestSettings

JERK = 3  # the power of time
COST = 2  # of a fit with the tie, against one without
# Of the four rows. A further orbit is detected from about 25 on, and then leaves less.
WORST_CHI2 = 30


class HipparcosParts(Settings):
    """The key of a variant that concerns Hipparcos."""

    hipparcos: bool = False
    """Tie the epochs to the position and the motion that Hipparcos measured."""


@dataclass(frozen=True, eq=False)
class Hipparcos(WindowAverages):
    """Four rows: the star's mean position (mas) and its motion (mas/yr) around 1991."""

    table: Measured

    name = "hipparcos"
    title = "a position from Hipparcos"
    slips = ProperMotions.slips
    unit = "mas"
    rank = 1
    needs = ("transits",)
    tests: ClassVar = {
        "hipparcos_left": Test(
            "the χ² of Hipparcos's position and motion about the best fit", tests_agreement=True
        )
    }

    @classmethod
    def make_components(cls, variant: Any) -> list[Component]:
        return [CarriedBack(), *[UnknownCurve()] * (variant.baseline == 3 + 2 * JERK)]

    @classmethod
    def orbit_priors(cls, preset: Preset) -> dict[str, Prior]:
        return {"period": LogUniform(10, LONGEST_PERIOD)}

    @classmethod
    def relative_cost(cls, variant: HipparcosParts) -> float:
        return COST

    @classmethod
    def reader(cls, settings: IngestSettings) -> Reader:
        from kimapipe.datasets.hipparcos.sheet import TieReader

        return TieReader(cls.name, settings)

    @classmethod
    def is_in(cls, target: Target) -> bool:
        return bool(target.anomaly and target.transits)

    @classmethod
    def objections(cls, target: Target) -> dict[str, str]:
        apart = separation_mas(target, target.anomaly) if target.anomaly else np.nan
        message = (
            f"the catalogue has HIP {target.hip_id} {apart / 1000:.0f} arcsec from the epochs' "
            "position, so it is probably another star; check hip_id"
        )
        own = {"another_star": message} if apart > FARTHEST_MAS else {}
        return own | ProperMotions.objections(target)

    @classmethod
    def of(cls, target: Target, variant: HipparcosParts) -> Self:
        if not target.anomaly:
            raise NotApplicableError("the catalogue `hgca` has no row with its hip_id or Gaia id")
        if not np.isfinite([target.anomaly.position, target.anomaly.nonlinear]).all():
            needed = "gaia_ra, gaia_dec, nonlinear_dpmra and nonlinear_dpmdec"
            raise NotApplicableError(f"its row of the catalogue `hgca` must have {needed}")
        if objections := cls.objections(target):
            raise NotApplicableError("; ".join(objections.values()))
        return cls(in_epochs_plane(target, target.anomaly))

    @property
    def measured(self) -> Floats:
        return self.table.pairs

    @cached_property
    def pair_weights(self) -> Floats:
        return np.array(mean_and_slope(0))

    @property
    def time_jd(self) -> Floats:
        return REFERENCE_JD + (np.tile(self.table.epoch[0], 2) - REFERENCE_YEAR) * DAYS_PER_YEAR

    def motion_columns(self, power: int) -> dict[str, Floats]:
        """A jerk is not carried back; `UnknownCurve` stands for it."""
        return {name: x * (power < JERK) for name, x in super().motion_columns(power).items()}

    def doubtful_orbits(self, orbit: signal.Orbit, time_span: float) -> dict[str, np.ndarray]:
        function = signal.mass_function(orbit.a0, orbit.period, self.table.parallax)
        return {"light_may_differ_in_hipparcos": function > SHINING_MASS_FUNCTION}

    def neighbours(self, part: Keplerian, probe: Probe) -> Iterator[Guesses]:
        return other_planes(part, probe) if probe.is_exact else ridge_modes(part, probe)

    def misfits(self, orbit: TestedOrbit) -> list[Misfit]:
        chi2 = float(np.sum((orbit.residuals / self.sigma) ** 2))
        return [Misfit("hipparcos_left", chi2, WORST_CHI2, suggests_orbit=True)]

    def plots(self, solution: Solution, target: Target) -> list[Plot]:
        from kimapipe.datasets.hipparcos.figures import hipparcos_plot

        return [hipparcos_plot(self, solution)]
