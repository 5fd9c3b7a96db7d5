"""The screen: which stars could be anything but `single`, and so are worth fitting."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from kimapipe.config.survey import Config
from kimapipe.data import Target
from kimapipe.evidence.rough import RoughEvidence
from kimapipe.evidence.sought import Signal, Sought
from kimapipe.fit.settings import FitSettings
from kimapipe.model.specification import Specification

T = TypeVar("T")

# In standard errors. A very eccentric orbit can fit one large residual, in a peak too narrow for
# the first look, or even for the close one. Noise reaches these in one star of 100, and of 1500.
LARGE_RESIDUAL, FAR_RESIDUAL = 3.9, 4.5
# Among few transits, an orbit is significant only if it fits nearly all of a wide scatter. Its peak
# can then be too narrow as well. The scatter is an rms, in the stated errors.
FEW_TRANSITS, WIDE_SCATTER = 35, 2
# The looks at an orbit that follow the periodogram. Each is taken if the estimate so far is within
# some ln BF of a candidate's, and tries some eccentric orbits. A third of the quiet stars get the
# first, and one in 14 the close one. Simulated candidates clear both by 0.7, or else have a large
# residual.
FIRST_LOOK, FIRST_ORBITS = 4.3, 256
CLOSE_LOOK, CLOSE_ORBITS = 3.8, 6144
# A higher threshold counts as this one, since a narrow peak can be high and still hardly show.
MOST_CANDIDATE = 12
# Circular orbits cannot speak for a prior whose median eccentricity is above this.
ECCENTRIC_PRIOR = 0.6


class Screened(NamedTuple):
    """The outcome for one star."""

    passed: bool
    rough_ln_bf: float = math.nan  # of its best signal against the single star
    reason: str = ""  # why it passed, if not by that


class Screen:
    """The screen of one survey."""

    def __init__(self, config: Config) -> None:
        """Prepare for the variants, priors and thresholds of a `config`, which has checked them."""
        variants = config.fitted
        # The screen sees only the epochs, so a star with any other data that are fitted passes.
        self._further = {
            kind for variant in variants.values() for kind in variant.kinds if kind.rank
        }
        self._candidate = math.log(min(config.thresholds.candidate, MOST_CANDIDATE))
        self._cut = math.log(config.thresholds.candidate / config.screen.margin)
        signals = {name: variants[name] for name in config.screened_variants}
        self._null = config.fit_settings("null", next(iter(signals.values())).null)
        sought = [_signal(config.fit_settings(*item)) for item in signals.items()]
        self._sought = Sought(sought)
        priors = [orbit.eccentricity for orbit in self._sought.orbits if orbit]
        self._is_eccentric = any(x.quantile(np.array([0.5])) > ECCENTRIC_PRIOR for x in priors)
        self._largest = max(sought, key=lambda signal: sum(map(len, signal.values())))

    def judge(self, target: Target, priors: Mapping[str, str]) -> Screened:
        """The outcome for a `target` with these `priors` of its own. In any doubt it passes."""
        return self.judge_each([(target, priors)])[0]

    def judge_each(self, stars: Sequence[tuple[Target, Mapping[str, str]]]) -> list[Screened]:
        """The outcome of `judge` for each of some `stars`.

        All take one step before any takes the next, so its code stays in the processor's cache.
        """
        with np.errstate(all="ignore"):
            nulls = [_or_passing(self._null_of, *star) for star in stars]
            return [x if isinstance(x, Screened) else _or_passing(self._weighed, x) for x in nulls]

    def _null_of(self, target: Target, priors: Mapping[str, str]) -> Specification | Screened:
        """The single star of a `target`, or the outcome if that or its `priors` decide it."""
        for kind in sorted(self._further, key=lambda kind: -kind.rank):
            if kind.is_in(target):
                return Screened(True, reason=f"it has {kind.title or kind.name}")
        if priors:
            return Screened(True, reason="it has priors of its own")
        null = self._null.resolve(target)
        replace(null, components=null.components | self._largest).require_enough_rows()
        return null

    def _weighed(self, null: Specification) -> Screened:
        """The outcome by the best of the signals beside a `null`."""
        rough = RoughEvidence(null, self._sought)
        linear, orbit = rough.of_linear, rough.of_orbits(0)
        may_hide = rough.largest_residual > LARGE_RESIDUAL
        if may_hide or self._is_eccentric or orbit > self._candidate - FIRST_LOOK:
            orbit = rough.of_orbits(FIRST_ORBITS)
        if (may_hide or orbit > self._candidate - CLOSE_LOOK) and max(linear, orbit) < self._cut:
            orbit = max(rough.of_orbits(CLOSE_ORBITS), orbit)
        if not math.isfinite(best := float(np.maximum(linear, orbit))):
            return Screened(True, reason="its Bayes factor is not finite")
        if best >= self._cut:
            return Screened(True, best)
        if rough.largest_residual > FAR_RESIDUAL:
            return Screened(True, best, "one transit or visit is far off")
        if len(null.datasets[0]) < FEW_TRANSITS and rough.scatter > WIDE_SCATTER:
            return Screened(True, best, "its transits are few, and scatter widely")
        return Screened(False, best)


def _or_passing(step: Callable[..., T], *arguments: object) -> T | Screened:
    """What a `step` makes of its `arguments`; or if it fails, that the star passes."""
    try:
        return step(*arguments)
    except Exception as error:  # its fits will meet the same trouble, and record it in full
        return Screened(True, reason=str(error) or type(error).__name__)


def _signal(settings: FitSettings) -> Signal:
    """What the variant of some `settings` adds to the single star, with its priors."""
    variant = settings.variant
    parts = (part for part in variant.make_components() if part.family != "single")
    return {part: part.priors(settings.choice, variant.kinds) for part in parts}
