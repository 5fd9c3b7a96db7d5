"""When the orbits of a target's fits are vetted, and with what request."""

from collections.abc import Callable

from kimapipe.verdict.fits import Fits
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.vetting.request import Request
from kimapipe.vetting.result import Vetting

# Vets a target or looks that up; None if it can do neither.
VetOf = Callable[[Request], Vetting | None]


class Vetter:
    """The vettings of one target, of which each of its fits has at most one."""

    def __init__(self, fits: Fits, vet_of: VetOf) -> None:
        """Prepare to vet the orbits of some `fits` by `vet_of`."""
        self._fits, self._vet_of = fits, vet_of
        self._done: dict[str, Vetting | None] = {}

    def vetting(self, sequence: KeplerianSequence, is_trial: bool = False) -> Vetting | None:
        """The tests of what a `sequence` detected, if anything; `is_trial` is as in `Request`."""
        config, detected = self._fits.config, sequence.detected
        if not (detected and sequence.n_orbits and config.vetting.enabled):
            return None
        name = detected.fit.variant
        if name not in self._done:
            fixed = self._fits.settings[name].model_copy(update={"variant": detected.variant})
            best, may_have_more = detected.fit.best_values, not (is_trial or sequence.extra)
            further = config.followup.most_keplerians - detected.variant.keplerians
            request = Request(
                fixed,
                best,
                may_have_more,
                config.thresholds.detection,
                config.vetting,
                is_trial,
                max(further, 0) * may_have_more,
            )
            self._done[name] = self._vet_of(request)
        return self._done[name]

    def passes(self, sequence: KeplerianSequence) -> bool:
        """Whether the last orbit of a `sequence` fails no test."""
        vetting = self.vetting(sequence, is_trial=True)
        checks = vetting.checks if vetting else ()
        return all(check.passed for check in checks if check.component == sequence.n_orbits)
