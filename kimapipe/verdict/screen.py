"""The screen: which stars could be anything but `single`, and so are worth fitting."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kimapipe.config import Config
from kimapipe.data import Target
from kimapipe.fit.rough_evidence import RoughEvidence


class Screened(NamedTuple):
    """The outcome for one star."""

    passed: bool
    rough_ln_bf: float = math.nan  # of its best signal against the single star
    reason: str = ""  # why it passed without a Bayes factor


class Screen:
    """That of one survey."""

    def __init__(self, config: Config) -> None:
        """For the variants, priors and thresholds of a `config`, which has checked them."""
        variants = config.fitted
        self._uses_velocities = any(variant.rv for variant in variants.values())
        self._cut = math.log(config.thresholds.candidate / config.screen.margin)
        signals = {name: variants[name] for name in config.screened_variants}
        self._null = config.fit_settings("null", next(iter(signals.values())).null)
        self._signals = [
            (
                [part for part in variant.make_components() if part.family != "single"],
                config.fit_settings(name, variant).choice,
            )
            for name, variant in signals.items()
        ]

    def judge(self, target: Target, priors: Mapping[str, str]) -> Screened:
        """The outcome for a `target` with these `priors` of its own. In any doubt it passes."""
        if target.velocities and self._uses_velocities:
            return Screened(True, reason="it has velocities")
        if priors:
            return Screened(True, reason="it has priors of its own")
        try:
            with np.errstate(all="ignore"):
                best = self._best_ln_bayes_factor(target)
        except Exception as error:  # its fits will meet the same trouble, and record it in full
            return Screened(True, reason=str(error) or type(error).__name__)
        if not math.isfinite(best):
            return Screened(True, reason="its Bayes factor is not finite")
        return Screened(best >= self._cut, best)

    def _best_ln_bayes_factor(self, target: Target) -> float:
        """The largest of any signal in a `target`."""
        null = self._null.resolve(target)
        specs = [null.plus(parts, choice) for parts, choice in self._signals]
        for spec in specs:
            spec.require_enough_transits()
        return float(np.max([*map(RoughEvidence(null).ln_bayes_factor, specs)]))
