"""What is to be vetted."""

import hashlib
import json
from dataclasses import dataclass

from kimapipe.data import Target
from kimapipe.fit.fingerprint import fitting_code
from kimapipe.fit.settings import FitSettings
from kimapipe.version import source_digest
from kimapipe.vetting.settings import VettingSettings


@dataclass(frozen=True)
class Request:
    """All that decides a vetting, but for the target."""

    fit: FitSettings  # of the fit with the detected orbits, with their number fixed
    best: dict[str, float]  # its best values, by parameter
    may_have_more: bool  # no fit has looked for a further orbit
    detection: float  # the Bayes factor that a detection takes
    settings: VettingSettings
    is_trial: bool = False  # the last orbit is of use only if it passes, so one failure is enough
    most_further: int = 0  # the further Keplerians that the follow-ups may fit

    def fingerprint(self, target: Target) -> str:
        """A hash of the request, its `target` and the code, under which its result is reused."""
        described = [
            [*fitting_code(), source_digest("vetting/*.py", "variants/*.py")],
            [target.target_id, target.crowding, self.fit.resolve(target).digest],
            self.fit.model_dump(include={"name", "seed", "preset", "plugin_digest"}),
            self.fit.priors,  # the rivals have some too
            [self.best, self.may_have_more, self.detection, self.is_trial, self.most_further],
            self.settings.model_dump(),
        ]
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]
