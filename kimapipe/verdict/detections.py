"""The orbits that were detected, and whether each survives its tests."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from kimapipe.config.survey import Config
from kimapipe.summary.elements import UNITS
from kimapipe.summary.masses import LIGHTEST_STAR_MJUP, STELLAR_FLAG
from kimapipe.summary.result import FitResult, OrbitSample
from kimapipe.verdict.compare import Comparison
from kimapipe.verdict.fits import Evidence, Fits
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.vetting.result import SEEN_ON_SKY, Check, Vetting, could_be_a_companion

ELEMENTS = ("period", "eccentricity", "a0", "mass_mjup")
OF_VELOCITIES = ("semi_amplitude", "minimum_mass_mjup")
PAPER_ELEMENTS = (*UNITS, "parallax")
NOT_VETTED = "not_vetted"
VELOCITIES_FLAG, LUMINOUS_FLAG = "velocities_only", "luminous_preferred"
SAME_VALUE = 3  # errors of the two, within which two fits have measured the same thing
# Giant planets are stable no closer than the 4:3 resonance. A Keplerian that is closer to another
# describes a change in that one's size or phase, as activity makes.
CLOSEST_PERIODS = 0.77
DIMMED = 0.9  # the photocentre ratio below which a companion must shine


class Interval(NamedTuple):
    """Posterior quantiles; NaN for what is not known."""

    q16: float = math.nan
    q50: float = math.nan
    q84: float = math.nan


UNKNOWN = Interval()


def interval(fit: FitResult, parameter: str, component: int = 0) -> Interval:
    """The quantiles of a `parameter` of one `component` of a `fit`, in the parameter's unit."""
    for row in fit.parameters:
        if (row.parameter, row.component) == (parameter, component):
            return Interval(row.q16, row.q50, row.q84)
    return UNKNOWN


def is_same(ours: Interval, theirs: Interval) -> bool:
    """Whether `ours` and `theirs` are two measurements of one value."""
    width = (ours.q84 - ours.q16 + theirs.q84 - theirs.q16) / 2
    return abs(ours.q50 - theirs.q50) <= SAME_VALUE * width


def is_dimmed(fit: FitResult, n: int) -> bool:
    """Whether a `fit` needs the companion of orbit `n` to shine."""
    return interval(fit, "photocentre_ratio", n).q84 < DIMMED


def standing(doubts: Collection[str]) -> str:
    """How an orbit with these `doubts` stands, in words.

    That astrometry cannot see an orbit says nothing against it, so it is not called a doubt.
    """
    against = ", ".join(doubt for doubt in doubts if doubt != SEEN_ON_SKY)
    words = ["seen in the velocities only"] * (SEEN_ON_SKY in doubts)
    return "; ".join(words + [f"doubts: {against}"] * bool(against)) or "secure"


def orbit_numbers(fit: FitResult) -> list[int]:
    """The numbers of the orbits that a `fit` has; with a free number, in its likeliest one."""
    periods = (row for row in fit.parameters if row.parameter == "period")
    return [row.component for row in periods if not math.isnan(row.best)]


@dataclass(frozen=True)
class Detection:
    """A known object, or a Keplerian that passed the detection threshold.

    If its posterior has several peaks, the intervals are those of the most probable.
    """

    variant: str
    component: int
    period: Interval  # days
    eccentricity: Interval
    a0: Interval  # mas
    mass_mjup: Interval
    probability: float  # of that peak
    flags: frozenset[str]  # of its fit
    checks: tuple[Check, ...]
    is_vetted: bool
    sample: OrbitSample | None = None  # of its whole posterior, if astrometry was fitted
    fit_doubts: tuple[str, ...] = ()  # cast by the fits behind it, and not by its tests
    dataset: str = ""
    semi_amplitude: Interval = UNKNOWN  # m/s
    minimum_mass_mjup: Interval = UNKNOWN
    known_as: str = ""  # the name of the known companion that has its period
    # Each of `PAPER_ELEMENTS`. Unlike `semi_amplitude` above, the K here may be a prediction.
    elements: dict[str, Interval] = field(default_factory=dict)

    @property
    def failed(self) -> list[Check]:
        """The tests that the orbit failed."""
        return [check for check in self.checks if not check.passed]

    @property
    def doubts(self) -> tuple[str, ...]:
        """The names of the failed tests, and of what else keeps the orbit from being secure."""
        failed = (check.test for check in self.failed)
        return (*failed, *self.fit_doubts, *[NOT_VETTED] * (not self.is_vetted))

    @property
    def secure(self) -> bool:
        """Whether the orbit rests on sound fits, was vetted, and passed every test."""
        return not self.doubts

    @property
    def passes(self) -> bool:
        """Whether the orbit was vetted, and no test speaks against it."""
        return self.is_vetted and all(check.test == SEEN_ON_SKY for check in self.failed)

    @property
    def is_spurious(self) -> bool:
        """Whether the vetting found that no companion makes this signal."""
        return not could_be_a_companion(x for x in self.checks if x.test != "verdict")


def _numbers(fit: FitResult, n: int) -> dict[str, Any]:
    """The fields of a `Detection` that describe orbit `n` of a `fit`."""
    peak = next((each for each in fit.peaks if each.component == n), None)
    found: dict[str, Any] = {name: interval(fit, name, n) for name in (*ELEMENTS, *OF_VELOCITIES)}
    found |= {name: Interval(*getattr(peak, name)) for name in ELEMENTS if peak}
    on_sky = (each for each in fit.orbit_samples if not math.isnan(found["a0"].q50))
    elements = {"semi_amplitude": found["semi_amplitude"], "parallax": interval(fit, "parallax")}
    elements |= {x.name: Interval(x.q16, x.q50, x.q84) for x in fit.elements if x.component == n}
    return found | {
        "elements": dict.fromkeys(PAPER_ELEMENTS, UNKNOWN) | elements,
        "variant": fit.variant,
        "component": n,
        "probability": peak.probability if peak else 1.0,
        "sample": next((each for each in on_sky if each.component == n), None),
    }


def measured(detection: Detection, fit: FitResult, n: int) -> Detection:
    """A `detection` with its numbers and flags taken from orbit `n` of another `fit`."""
    own = detection.flags & {STELLAR_FLAG, LUMINOUS_FLAG, VELOCITIES_FLAG}
    return replace(
        detection,
        **_numbers(fit, n),
        flags=frozenset(fit.flags) - {STELLAR_FLAG} | own,
        checks=tuple(check._replace(component=n) for check in detection.checks),
    )


def _signs_of_light(
    fit: Evidence, n: int, mass: Interval, comparison: Comparison, config: Config
) -> set[str]:
    """The flags that say that orbit `n` of a `fit` is a star's, by a `comparison` and `config`.

    The fit gives the companion this `mass`, in Jupiter masses.
    """
    light, _ = comparison.luminous_vs_dark or (0.0, 0.0)
    is_dark = not fit.variant.luminous
    flags = {
        STELLAR_FLAG: is_dark and mass.q50 > LIGHTEST_STAR_MJUP,
        LUMINOUS_FLAG: light >= math.log(config.thresholds.candidate)
        and (is_dark or is_dimmed(fit.fit, n)),
    }
    return {flag for flag in flags if flags[flag]}


def _spacing(n: int, period: Interval, stronger: list[Detection]) -> Check:
    """The test that orbit `n`, of some `period`, keeps its distance from the `stronger` ones."""
    ratio = max(math.exp(-abs(math.log(period.q50 / each.period.q50))) for each in stronger)
    return Check(n, "spacing", ratio, CLOSEST_PERIODS, ratio <= CLOSEST_PERIODS, False)


def detections(
    fits: Fits, sequence: KeplerianSequence, comparison: Comparison, vetting: Vetting | None
) -> list[Detection]:
    """The known objects of a `sequence`, then its Keplerians from the most significant down.

    Their tests are those of the `vetting`, and that the `comparison` of the `fits` favours them.
    """
    if not (sequence.detected and sequence.n_orbits):
        return []
    fit, config = sequence.detected.fit, fits.config
    found: list[Detection] = []
    others = (each.ln_z for family, each in comparison.families.items() if family != "keplerian")
    lead = comparison.families["keplerian"].ln_z - max(others, default=math.nan)
    threshold, favoured = math.log(config.thresholds.detection), comparison.verdict == "keplerian"
    for n in range(1, sequence.n_orbits + 1):
        numbers = _numbers(fit, n)
        checks = [Check(n, "verdict", lead, threshold, favoured, True)]
        checks += (check for check in (vetting.checks if vetting else ()) if check.component == n)
        flags = frozenset(fit.flags) - {STELLAR_FLAG}
        flags |= _signs_of_light(sequence.detected, n, numbers["mass_mjup"], comparison, config)
        if not sequence.base.sees_sky or any(x.test == SEEN_ON_SKY for x in checks if not x.passed):
            flags |= {VELOCITIES_FLAG}
            is_blind = n > len(sequence.base.known_objects)
            checks += [_spacing(n, numbers["period"], found)] if is_blind and found else []
        found.append(
            Detection(
                **numbers,
                flags=flags,
                checks=tuple(checks),
                is_vetted=bool(vetting and vetting.status == "ok"),
                dataset=comparison.dataset,
            )
        )
    return found
