"""What one dataset shows, once its orbits have been followed up and vetted."""

from dataclasses import replace
from typing import NamedTuple

from kimapipe.verdict.beside import best_sequence
from kimapipe.verdict.compare import Comparison, compare
from kimapipe.verdict.detections import Detection, detections
from kimapipe.verdict.doubts import fit_doubts
from kimapipe.verdict.fits import Fits
from kimapipe.verdict.groups import Group
from kimapipe.verdict.measuring import soundly_measured
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.verdict.vetter import Vetter
from kimapipe.vetting.result import Vetting

# The verdicts that leave no room for a detected Keplerian.
_WITHOUT_ORBIT = ("single", "candidate", "scan_angle")
ACTIVITY = "with velocities alone, nothing has told these signals from stellar activity"


class Conclusion(NamedTuple):
    """The verdict on one dataset, and its orbits."""

    comparison: Comparison
    sequence: KeplerianSequence
    vetting: Vetting | None
    detections: tuple[Detection, ...]


def conclude(fits: Fits, group: Group, vetter: Vetter) -> Conclusion:
    """Follow up a `group` of a target's `fits`, and have a `vetter` test what it detects."""
    comparison, plain = group
    if comparison.verdict in _WITHOUT_ORBIT and plain.detected:
        plain = replace(plain, n_detected=0, is_ruled_out=comparison.verdict == "scan_angle")
    sequence = best_sequence(fits, plain, comparison, vetter)
    if sequence.name != plain.name:  # its orbits lie beside another signal
        evidences = [*comparison.evidences, *sequence.tried[:2]]
        comparison = compare(comparison.dataset, evidences, (), fits.config.thresholds)
    vetting = vetter.vetting(sequence)
    found = detections(fits, sequence, comparison, vetting)
    if found and not sequence.base.sees_sky:
        troubles = comparison.troubles.plus("activity_not_excluded", ACTIVITY)
        comparison = replace(comparison, troubles=troubles)
    final = (
        replace(reported, fit_doubts=fit_doubts(fits, sequence, comparison, each, reported))
        for each, reported in zip(found, soundly_measured(fits, sequence, found), strict=True)
    )
    return Conclusion(comparison, sequence, vetting, tuple(final))
