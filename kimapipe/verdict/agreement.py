"""Whether the kinds of data in a joint fit tell of the same orbits, and what follows if not."""

import math
from dataclasses import replace

import numpy as np

from kimapipe.model.components.keplerian import SHINING_MASS_FUNCTION
from kimapipe.model.solution import Solution
from kimapipe.verdict.compare import compare
from kimapipe.verdict.conclusion import Conclusion
from kimapipe.verdict.detections import Detection, is_dimmed, is_same, orbit_numbers
from kimapipe.verdict.fits import Evidence, Fits
from kimapipe.verdict.groups import Group
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.vetting.result import describe

DISAGREE = "datasets_disagree"
# By how much ln L of some data may be lower in a joint fit than in their own: for chance, and for
# each orbit of their own fit, whose seven elements are free to follow their noise.
LN_L_SLACK, LN_L_PER_ORBIT = 15, 3.5
LN_Z_PER_ORBIT = 1.5  # by which the wider priors of a fit with velocities may lower an evidence
# The mass function (solar) of a companion whose light shrinks the photocentre's orbit. Beyond the
# top, the velocities are in the wrong unit.
SHINING = (SHINING_MASS_FUNCTION, 100)


def with_light(fits: Fits, group: Group) -> Group:
    """A `group` of `fits`, with a luminous companion if that resolves a strain in its first orbit.

    A companion's light shrinks the orbit on the sky, but not the velocities.
    """
    comparison, dark = group
    base, thresholds = dark.base, fits.config.thresholds
    can_tell = base.sees_sky and base.sees_line_of_sight and not base.luminous
    if not (fits.config.followup.enabled and can_tell and len(dark.evidences) > 1):
        return group
    functions = (np.median(x.quantiles or 0) for x in dark.tried[1].fit.mass_functions)
    if not (_is_strained(dark.tried[1]) or max(functions, default=0) > SHINING[0]):
        return group
    luminous = base.with_keplerians(1).model_copy(update={"luminous": True})
    evidence = fits.get(luminous, f"{dark.name}_luminous")
    if not (evidence.exists and _could_shine(evidence)):
        return group
    evidences = [*comparison.evidences, evidence]
    both = compare(comparison.dataset, evidences, (), thresholds)
    if evidence.ln_z - max(x.ln_z for x in dark.evidences[:2]) < math.log(thresholds.detection):
        return Group(replace(comparison, luminous_vs_dark=both.luminous_vs_dark), dark)
    return Group(both, KeplerianSequence.up_to(fits, evidence.fit.variant, luminous, 1))


def _is_strained(evidence: Evidence) -> bool:
    """Whether the fit of an `evidence` would be far better if its datasets were not tied."""
    return not {"better_fit_excluded", "implausibly_face_on"}.isdisjoint(evidence.fit.flags)


def _could_shine(evidence: Evidence) -> bool:
    """Whether every companion that the fit of an `evidence` needs to shine is a star."""
    return all(
        SHINING[0] < np.median(each.quantiles or math.nan) < SHINING[1]
        for each in evidence.fit.mass_functions
        if is_dimmed(evidence.fit, each.component)
    )


def reconciled(fits: Fits, joint: Conclusion, part: Conclusion | None) -> tuple[Conclusion, str]:
    """The conclusion that speaks for a target, and a warning if its datasets disagree.

    Args:
        fits: The target's.
        joint: The conclusion on its fullest dataset.
        part: That on a part of those data, as a rule the epochs alone, if they were fitted too.

    Returns:
        `joint`, with a doubt on each orbit if the datasets disagree. If it has lost or spoilt an
        orbit of the `part`, then that speaks, and the other orbits are listed after its own.
    """
    kinds = joint.sequence.base.kinds
    has_orbit = part is not None and not all(each.is_spurious for each in part.detections)
    is_spoilt = part is not None and _is_spoilt(fits, joint, part, has_orbit)
    objections = [text for kind in kinds for text in kind.objections(fits.target).values()]
    if not (is_spoilt or objections or _contradicts_itself(joint, part)):
        return joint, ""
    titles = " and ".join(kind.title or kind.name for kind in kinds)
    slips = ", and ".join(filter(None, (kind.slips for kind in kinds)))
    message = f"{titles} disagree about the orbits" + f"; check {slips}" * bool(slips)
    found = joint
    is_lost = all(each.is_spurious for each in joint.detections)
    if part and has_orbit and (is_spoilt or objections or is_lost):
        others = (x for x in joint.detections if not any(_repeats(x, y) for y in part.detections))
        found = part._replace(detections=(*part.detections, *others))
    if not objections and any("search_cut_short" in x.fit.flags for x in joint.sequence.tried[:2]):
        return _doubted(found, "not_converged", "the joint fit may have missed an orbit"), ""
    return _doubted(found, DISAGREE, "; ".join(objections) or message), message * (not objections)


def _doubted(found: Conclusion, doubt: str, reason: str) -> Conclusion:
    """What was `found`, with a `doubt` on the verdict and on each orbit, for a `reason`."""
    orbits = (
        replace(each, fit_doubts=tuple(dict.fromkeys([*each.fit_doubts, doubt])))
        for each in found.detections
    )
    troubles = found.comparison.troubles.plus(doubt, reason)
    return found._replace(
        comparison=replace(found.comparison, troubles=troubles), detections=tuple(orbits)
    )


def _repeats(joint: Detection, alone: Detection) -> bool:
    """Whether an orbit of a `joint` fit adds nothing to the list of one that was found `alone`."""
    return joint.is_spurious or is_same(joint.period, alone.period)


def _contradicts_itself(joint: Conclusion, part: Conclusion | None) -> bool:
    """Whether the fits and the tests behind a `joint` conclusion show its datasets at odds.

    A strain that a `part` of the data shows by itself is the fault of the priors.
    """
    sequence = joint.sequence
    if len(sequence.base.kinds) < 2 or not sequence.detected:
        return False
    if part and part.sequence.detected and _is_strained(part.sequence.detected):
        return False
    failed = (check.test for each in joint.detections for check in each.failed)
    return (
        any(map(_is_strained, (sequence.detected, *sequence.tried[1:2] * (not joint.detections))))
        or not _could_shine(sequence.detected)
        or any(describe(test).tests_agreement for test in failed)
    )


def _is_spoilt(fits: Fits, joint: Conclusion, part: Conclusion, has_orbit: bool) -> bool:
    """Whether a `joint` conclusion among the `fits` serves some data far worse than their own.

    The `part` is that of those data. Unless it `has_orbit`, their own model is the single star.
    """
    ours, theirs = joint.sequence, part.sequence
    if not (ours.detected and theirs.detected):
        return False
    own, count = (theirs.detected, theirs.n_orbits) if has_orbit else (theirs.tried[0], 0)
    gain, own_gain = (
        max(x.ln_z for x in evidences) - each.comparison.families["single"].ln_z
        for evidences, each in ((ours.evidences, joint), ([own], part))
    )
    margin = math.log(fits.config.thresholds.detection) + LN_Z_PER_ORBIT * count
    in_joint, in_own = _ln_likelihoods(fits, ours.detected), _ln_likelihoods(fits, own)
    loss = sum(in_own[key] - in_joint[key] for key in in_own.keys() & in_joint.keys())
    # A null that has signals of its own leaves less to gain.
    has_plain_null = not any(kind.claims(fits.target) for kind in ours.base.kinds)
    return (
        has_plain_null and gain < own_gain - margin
    ) or loss > LN_L_SLACK + LN_L_PER_ORBIT * count


def _ln_likelihoods(fits: Fits, evidence: Evidence) -> dict[str, float]:
    """The best ln L, less a constant, of each dataset of an `evidence` whose noise is Gaussian.

    Each is under a description of its rows and its noise.
    """
    spec = fits.resolve(evidence.variant)
    assert spec
    values = evidence.fit.best_values
    # With a free number of Keplerians, the best fit may be that of another number.
    if not values or len(orbit_numbers(evidence.fit)) != len(spec.orbits):
        return {}
    best = Solution(spec, values)
    return {
        str(each.description): -each.deviance(best.residuals(each), best.values).sum() / 2
        for each in spec.datasets
        if not any(group.nu for group in each.noise)
    }
