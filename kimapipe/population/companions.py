"""The companions that were detected around a target."""

import math
from typing import NamedTuple

from kimapipe.fit.result import FitResult
from kimapipe.survey.ladder import Climb


class Interval(NamedTuple):
    """Posterior quantiles; NaN for what is not known."""

    q16: float = math.nan
    q50: float = math.nan
    q84: float = math.nan


class Companion(NamedTuple):
    """A known object, or a Keplerian that passed the detection threshold."""

    variant: str
    component: int
    period: Interval
    eccentricity: Interval
    a0: Interval
    mass_mjup: Interval


def interval(fit: FitResult, parameter: str, component: int = 0) -> Interval:
    for row in fit.parameters:
        if (row.parameter, row.component) == (parameter, component):
            return Interval(row.q16, row.q50, row.q84)
    return Interval()


def companions(climb: Climb, n_known: int) -> list[Companion]:
    """The known objects, then the detected Keplerians from the most significant down."""
    if climb.n_detected is None:
        return []
    fit = climb.rungs[climb.n_detected]
    return [
        Companion(fit.variant, n, *(interval(fit, name, n) for name in Companion._fields[2:]))
        for n in range(1, n_known + climb.n_detected + 1)
    ]


def rung_evidences(climb: Climb) -> list[tuple[float, float]]:
    """ln Z and its error for 0, 1, 2, ... Keplerians."""
    sources = [
        next((row for row in fit.multiplicity if row.n_keplerians == n), fit)
        for n, fit in enumerate(climb.rungs)
    ]
    return [(source.ln_z, source.ln_z_err) for source in sources]
