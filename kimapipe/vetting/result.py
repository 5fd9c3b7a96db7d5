"""What the vetting of a target returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from kimapipe.model.kind import Test, data_kinds
from kimapipe.summary.result import Attempt

SEEN_ON_SKY = "seen_on_sky"

# The tests that any kind of data can face. Each kind describes its own in `DataKind.tests`, and
# docs/vetting.md gives the reason for each of the odds.
TESTS = {
    "verdict": Test("ln BF of the Keplerian family against the best other one"),
    "visit_noise": Test(
        "ln BF against no orbit, with noise that the transits of a visit share", 0.03
    ),
    "few_visits": Test("ln BF against no orbit, without the visits that favour it most", 0.3),
    "acceleration": Test("ln BF against a constant acceleration", 1, fails_companions=True),
    "spacing": Test("the shorter period over the longer, with the nearest stronger orbit"),
    SEEN_ON_SKY: Test(
        "the ln likelihood that the orbit gains in the astrometry", fails_companions=True
    ),
}


def all_tests() -> dict[str, Test]:
    """Every test by name, whichever kind of data it belongs to."""
    return {name: x for kind in data_kinds().values() for name, x in kind.tests.items()} | TESTS


def describe(test: str) -> Test:
    """What is known of the `test` of this name, which may be one of an earlier release."""
    return all_tests().get(test, Test(""))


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
    return all(test.fails_companions or test.excused_by in failed for test in map(describe, failed))


class Residuals(NamedTuple):
    """What an orbit, and its best rival in its place, leave of the first dataset; shape (rows,)."""

    component: int
    rival: str
    of_orbit: list[float]
    of_rival: list[float]


@dataclass(frozen=True, eq=False)
class Vetting(Attempt):
    """The tests of every orbit of the fit called `variant`."""

    checks: tuple[Check, ...] = ()
    rows: tuple[int, ...] = ()  # the indices of the first dataset's rows that were tested
    residuals: tuple[Residuals, ...] = ()
    # How many more Keplerians are worth fitting. Beside sound orbits, one more gives the limits.
    further_orbits: int = 1

    @property
    def rejects_an_orbit(self) -> bool:
        """Whether some orbit that was tested could not be a companion's."""
        numbers = {check.component for check in self.checks}
        by_orbit = ([check for check in self.checks if check.component == n] for n in numbers)
        return not all(map(could_be_a_companion, by_orbit))
