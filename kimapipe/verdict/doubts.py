"""The doubts that the fits behind a detection cast on it, whatever its tests say."""

import math

import numpy as np

from kimapipe.model.parameters import of_orbit
from kimapipe.summary.result import FitResult
from kimapipe.verdict.compare import Comparison
from kimapipe.verdict.detections import Detection, Interval, interval, orbit_numbers
from kimapipe.verdict.fits import Evidence, Fits
from kimapipe.verdict.sequence import KeplerianSequence

# An evidence that did not converge may be too low by this many of its errors. With fewer effective
# samples than the second number, its error says nothing.
ERRORS_ALLOWED, FEWEST_SAMPLES = 3, 100
UNCHANGED = 4  # errors of an element; a fit that did not converge may rest on one draw of it
# A posterior that piles up at a bound, with its median in this share of the prior, is held back by
# it. One that merely reaches the bound, as a long period's may, has its median further in.
PRIOR_EDGE = 0.03


def fit_doubts(
    fits: Fits,
    sequence: KeplerianSequence,
    comparison: Comparison,
    detected: Detection,
    reported: Detection,
) -> tuple[str, ...]:
    """The doubts about an orbit as a `sequence` `detected` it among the `fits`, and as `reported`.

    An orbit rests on the fit that gave its numbers, on beating the fits with fewer Keplerians and
    the other families of the `comparison`, and on not being changed by a fit with more. A fit that
    was skipped, or left out by the settings, is no doubt, since nothing went wrong with it.
    """
    own, n = sequence.detected, sequence.n_detected
    assert own and n is not None
    margin = math.log(fits.config.thresholds.detection)
    rivals = [each for each in comparison.evidences if each.variant.family != "keplerian"]
    beaten, further = [*sequence.tried[:n], *rivals], sequence.tried[n + 1 :]
    could_win = [each for each in beaten if _could_reach(each, own.ln_z - margin)]
    could_win += (each for each in further if _could_reach(each, own.ln_z + margin))
    holds = {
        "not_converged": "not_converged" in reported.flags
        or "search_cut_short" in own.fit.flags
        or not all(_confirms(each.fit, detected, reported) for each in could_win),
        "better_fit_excluded": any(
            "better_fit_excluded" in each.fit.flags for each in (own, *further)
        )
        or _is_held_by_prior(fits, own, detected.component),
        "failed_fit": any(each.fit.status == "failed" for each in (*beaten, *further)),
    }
    return tuple(doubt for doubt in holds if holds[doubt])


def _could_reach(evidence: Evidence, ln_z: float) -> bool:
    """Whether an `evidence` did not converge, and could in truth be as high as `ln_z`."""
    if "not_converged" not in evidence.fit.flags:
        return False
    highest = evidence.ln_z + ERRORS_ALLOWED * evidence.ln_z_err
    return not (evidence.fit.ess >= FEWEST_SAMPLES and highest < ln_z)


def _confirms(fit: FitResult, *forms: Detection) -> bool:
    """Whether a `fit` searched to the end, and found an orbit unchanged from one of its `forms`."""
    size = "a0" if math.isnan(forms[0].semi_amplitude.q50) else "semi_amplitude"
    return "search_cut_short" not in fit.flags and any(
        all(_is_near(interval(fit, name, n).q50, getattr(each, name)) for name in ("period", size))
        for each in forms
        for n in orbit_numbers(fit)
    )


def _is_near(value: float, known: Interval) -> bool:
    """Whether a `value` leaves a `known` one unchanged."""
    return abs(value - known.q50) <= UNCHANGED * (known.q84 - known.q16) / 2


def _is_held_by_prior(fits: Fits, evidence: Evidence, number: int) -> bool:
    """Whether orbit `number` of an `evidence` among the `fits` is pressed against a prior's end."""
    for row in (row for row in evidence.fit.parameters if row.component == number):
        if f"at_prior_bound:{row.parameter}" in evidence.fit.flags:
            spec = fits.resolve(evidence.variant)
            assert spec
            (level,) = spec.priors[of_orbit(row.parameter, number)].cdf(np.array([row.q50]))
            if not PRIOR_EDGE < level < 1 - PRIOR_EDGE:
                return True
    return False
