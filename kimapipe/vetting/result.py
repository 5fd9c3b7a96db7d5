"""What the vetting of a target returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from kimapipe.summary.result import Attempt

# The statistic of each test.
TESTS = {
    "verdict": "ln BF of the Keplerian family against the best other one",
    "visit_noise": "ln BF against no orbit, with noise that the transits of a visit share",
    "few_visits": "ln BF against no orbit, without the visits that favour it most",
    "pair": "ln BF against a second source at a fixed offset",
    "neighbour": "ln BF against a second source at rest on the sky",
    "scan_angle": "ln BF against any smooth function of the scan angle",
    "changing_scan_angle": "ln BF against a scan-angle signal that grows or fades",
    "acceleration": "ln BF against a constant acceleration",
    "drift": "ln BF against a random walk on the sky",
    "jump": "ln BF against a step between two visits",
    "lensing": "ln BF against one excursion, as in microlensing",
    "instrument": "ln BF against a sinusoid along the scan, whatever its angle",
    "residuals": "the noise shared within visits that is left, in errors of a transit",
    "rv_trend": "ln BF against a parabola in the velocities",
    "rv_step": "ln BF against a step in the velocities",
    "seen_on_sky": "the ln likelihood that the orbit gains in the astrometry",
    "anomaly_left": "the χ² of the three proper motions about the best fit",
    "double_detections": "the share of the transits that were detected twice",
    "multipeak": "the share of the transits with a second peak",
    "blended": "the share of the transits that were blended",
}
# The tests that the true signal of a companion fails if its orbit is too long, or too small on the
# sky, to be confirmed. They doubt the orbit, and not the data.
OF_A_COMPANION = ("acceleration", "rv_trend", "seen_on_sky")


class Check(NamedTuple):
    """One test of one orbit."""

    component: int  # the orbit, counted from 1
    test: str
    statistic: float
    threshold: float
    passed: bool
    is_evidence: bool  # the statistic is the orbit's ln Bayes factor, and must reach the threshold


def could_be_a_companion(checks: Iterable[Check]) -> bool:
    """Whether an orbit fails its `checks`, if at all, only as the true pull of a companion can."""
    failed = {check.test for check in checks if not check.passed}
    return failed <= {*OF_A_COMPANION, *["drift"] * ("acceleration" in failed)}


class Residuals(NamedTuple):
    """What an orbit, and its best rival in its place, leave of the astrometry; mas, (rows,)."""

    component: int
    rival: str
    of_orbit: list[float]
    of_rival: list[float]


@dataclass(frozen=True, eq=False)
class Vetting(Attempt):
    """The tests of every orbit of the fit called `variant`."""

    checks: tuple[Check, ...] = ()
    rows: tuple[int, ...] = ()  # the indices of the transits that were tested
    residuals: tuple[Residuals, ...] = ()

    @property
    def rejects_every_orbit(self) -> bool:
        """Whether orbits were tested, and none could be a companion's."""
        numbers = {check.component for check in self.checks}
        own = ([check for check in self.checks if check.component == n] for n in numbers)
        return bool(numbers) and not any(map(could_be_a_companion, own))
