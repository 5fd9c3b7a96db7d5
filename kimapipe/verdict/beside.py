"""The follow-up that looks for an orbit beside another signal, such as a close pair."""

import math
from collections.abc import Iterable
from dataclasses import replace

from kimapipe.model.components.base import optional_components
from kimapipe.verdict.compare import Comparison
from kimapipe.verdict.fits import Fits
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.verdict.vetter import Vetter


def best_sequence(
    fits: Fits, plain: KeplerianSequence, comparison: Comparison, vetter: Vetter
) -> KeplerianSequence:
    """A `plain` sequence followed up, or else a better one whose orbits lie beside another signal.

    Such a signal is tried at once if the `comparison` of the `fits` suggests it, which spares the
    dear fits of several Keplerians to what is no orbit. Otherwise it is tried if an orbit fails the
    `vetter`'s tests.
    """

    def beside(names: Iterable[str]) -> KeplerianSequence | None:
        found = filter(None, (_beside(fits, plain, comparison, name) for name in names))
        # A Keplerian readily fits what the other signal's model gets wrong.
        best = max(filter(vetter.passes, found), key=_ln_z, default=None)
        return best.followed_up(fits, vetter.vetting) if best else None

    signals = _signals(fits, plain, comparison)
    other = beside(name for name, is_suggested in signals.items() if is_suggested)
    if other and other.n_detected == 1:
        return other
    plain = plain.followed_up(fits, vetter.vetting)
    if signals and not other and (vetting := vetter.vetting(plain)) and vetting.rejects_an_orbit:
        other = beside(name for name, is_suggested in signals.items() if not is_suggested)
    return other if other and _ln_z(other) > _ln_z(plain) else plain


def _signals(fits: Fits, plain: KeplerianSequence, comparison: Comparison) -> dict[str, bool]:
    """The components that may lie beside the orbits of a `plain` sequence among the `fits`.

    Each has whether the `comparison`, or the flags of the one Keplerian, suggest it.
    """
    has_signal = comparison.verdict not in (None, "single", "candidate")
    if not (fits.config.followup.enabled and has_signal and plain.base.keplerians):
        return {}
    signs = (x for kind in plain.base.kinds for x in kind.contamination(fits.target).values())
    if max(signs, default=0) > fits.config.vetting.crowding:
        return {}  # no orbit of such a star can pass its tests
    flags = {flag for each in plain.evidences[1:2] for flag in each.fit.flags}
    families = comparison.best_family, comparison.rival_family
    return {
        name: flag in flags or optional_components()[name].family in families
        for kind in plain.base.kinds
        for name, flag in kind.beside_orbits.items()
        if name not in plain.base.components
    }


def _beside(
    fits: Fits, plain: KeplerianSequence, comparison: Comparison, component: str
) -> KeplerianSequence | None:
    """The sequence of one Keplerian beside a `component`, if that detects the orbit.

    It is built on the variant of a `plain` one among the `fits`, and must also beat the best of
    their `comparison`.
    """
    base = plain.base.with_keplerians(1).with_component(component)
    sequence = KeplerianSequence.up_to(fits, f"{plain.name}_{component}", base, 0)
    best = max(each.ln_z for each in (*comparison.families.values(), *sequence.evidences))
    needed = best + math.log(fits.config.thresholds.detection)
    sequence = sequence.with_next(fits, needed)
    if not (sequence.n_detected and _ln_z(sequence) >= needed):
        return None
    return replace(sequence, name=sequence.tried[1].fit.variant)  # which may be a configured one


def _ln_z(sequence: KeplerianSequence) -> float:
    """The evidence of what a `sequence` detected."""
    return sequence.detected.ln_z if sequence.detected else -math.inf
