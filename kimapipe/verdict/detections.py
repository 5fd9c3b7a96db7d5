"""The orbits that were detected, and whether each survives its tests."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from kimapipe.config.survey import Config
from kimapipe.summary.masses import LIGHTEST_STAR_MJUP, STELLAR_FLAG
from kimapipe.summary.result import FitResult, OrbitSample
from kimapipe.verdict.compare import Comparison
from kimapipe.verdict.doubts import fit_doubts
from kimapipe.verdict.fits import Fits
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.vetting.result import Check, Vetting

ELEMENTS = ("period", "eccentricity", "a0", "mass_mjup")
NOT_VETTED = "not_vetted"


class Interval(NamedTuple):
    """Posterior quantiles; NaN for what is not known."""

    q16: float = math.nan
    q50: float = math.nan
    q84: float = math.nan


def interval(fit: FitResult, parameter: str, component: int = 0) -> Interval:
    """The quantiles of a `parameter` of one `component` of a `fit`, in the parameter's unit."""
    for row in fit.parameters:
        if (row.parameter, row.component) == (parameter, component):
            return Interval(row.q16, row.q50, row.q84)
    return Interval()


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
    sample: OrbitSample | None = None  # of its whole posterior
    fit_doubts: tuple[str, ...] = ()  # cast by the fits behind it, and not by its tests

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


def _if_dark(
    sequence: KeplerianSequence, comparison: Comparison, mass: Interval, config: Config
) -> set[str]:
    """Why to distrust a `mass` that a `sequence` detected, by a `comparison` under a `config`."""
    if not sequence.detected or sequence.detected.variant.luminous:
        return set()
    light, _ = comparison.luminous_vs_dark or (0.0, 0.0)
    flags = {
        STELLAR_FLAG: mass.q50 > LIGHTEST_STAR_MJUP,
        "luminous_preferred": light >= math.log(config.thresholds.candidate),
    }
    return {flag for flag in flags if flags[flag]}


def detections(
    fits: Fits, sequence: KeplerianSequence, comparison: Comparison, vetting: Vetting | None
) -> list[Detection]:
    """The known objects of a `sequence`, then its Keplerians from the most significant down.

    Their tests are those of the `vetting`, and that the `comparison` of the `fits` favours them.
    """
    if not (sequence.detected and sequence.n_orbits):
        return []
    fit, config, found = sequence.detected.fit, fits.config, []
    others = (each.ln_z for family, each in comparison.families.items() if family != "keplerian")
    lead = comparison.families["keplerian"].ln_z - max(others, default=math.nan)
    threshold, favoured = math.log(config.thresholds.detection), comparison.verdict == "keplerian"
    for n in range(1, sequence.n_orbits + 1):
        peak = next((each for each in fit.peaks if each.component == n), None)
        period, eccentricity, a0, mass = (
            Interval(*getattr(peak, name)) if peak else interval(fit, name, n) for name in ELEMENTS
        )
        checks = [Check(n, "verdict", lead, threshold, favoured, True)]
        checks += (check for check in (vetting.checks if vetting else ()) if check.component == n)
        found.append(
            Detection(
                *(fit.variant, n, period, eccentricity, a0, mass),
                probability=peak.probability if peak else 1.0,
                flags=frozenset(fit.flags) - {STELLAR_FLAG}
                | _if_dark(sequence, comparison, mass, config),
                checks=tuple(checks),
                is_vetted=bool(vetting and vetting.status == "ok"),
                sample=next((each for each in fit.orbit_samples if each.component == n), None),
                fit_doubts=fit_doubts(fits, sequence, comparison, n),
            )
        )
    return found
