"""The ladder of fits with 0, 1, 2, ... Keplerians, behind the number detected and the limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from kimapipe.compare import count_detected, doubts, evidences
from kimapipe.config import Config
from kimapipe.fit.result import Density, FitResult, Limit
from kimapipe.model.variant import BUILT_IN, MOST_KEPLERIANS, Variant


@dataclass(frozen=True)
class Climb:
    """How far up the ladder one target goes."""

    rungs: tuple[FitResult, ...] = ()  # rungs[n] gave the evidence of n Keplerians
    n_detected: int | None = None
    flags: tuple[str, ...] = ()
    reason: str = ""

    @property
    def extra(self) -> FitResult | None:
        """The fit with one Keplerian more than were detected."""
        if self.n_detected is None or self.n_detected + 1 >= len(self.rungs):
            return None
        return self.rungs[self.n_detected + 1]

    @property
    def limits(self) -> list[Limit]:
        """The compatibility limits: those on the Keplerian that was not detected."""
        rows = self.extra.limits if self.extra else ()
        return [row for row in rows if row.n_keplerians - 1 == self.n_detected]

    @property
    def density(self) -> Density | None:
        """The posterior of the period and a0 of that Keplerian."""
        rows = self.extra.densities if self.extra else ()
        return next((row for row in rows if row.n_keplerians - 1 == self.n_detected), None)


class Ladder:
    """Which fit supplies each rung. Rung n is the base variant with n Keplerians."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.base_name = _with_keplerians(config)[0]
        base = config.fitted[self.base_name]
        self.models = [base.with_keplerians(n) for n in range(MOST_KEPLERIANS + 1)]
        self.configured: dict[int, str] = {}
        for name, variant in sorted(config.fitted.items(), key=lambda item: item[1].free_number):
            for n in range(
                0 if variant.free_number else variant.keplerians, variant.keplerians + 1
            ):
                if variant.with_keplerians(n) == self.models[n]:
                    self.configured.setdefault(n, name)
        self.names = [self.configured.get(n) or self._name(n) for n in range(len(self.models))]

    @classmethod
    def of(cls, config: Config) -> Self | None:
        """The survey's ladder, if any of its variants searches for Keplerians."""
        return cls(config) if _with_keplerians(config) else None

    def climb(self, fit_of: Callable[[str, Variant], FitResult | None]) -> Climb:
        """Go up while the top rung is detected. `fit_of` gives the fit of a rung, if it can."""
        followup, fitted = self._config.followup, self._config.fitted
        rungs: list[FitResult] = []
        ln_z: list[float] = []
        asked: dict[str, FitResult] = {}
        detected = None
        troubles = []
        for n, (name, model) in enumerate(zip(self.names, self.models, strict=True)):
            if n > max(self.configured) and detected != n - 1:
                break
            allowed = n in self.configured or (followup.enabled and n <= followup.max_keplerians)
            fit = fit_of(name, model) if allowed else None
            if fit is None:
                troubles.append(("no_followup", f"the followup settings leave out {name}"))
                break
            asked[name] = fit
            evidence = [e for m, e in evidences(fitted.get(name, model), fit) if m == model]
            if not evidence:
                break
            rungs.append(fit)
            ln_z.append(evidence[0].ln_z)
            detected = count_detected(ln_z, self._config.thresholds) if n else None
        troubles += doubts(list(asked.values()))
        flags = tuple(sorted({flag for flag, _ in troubles}))
        return Climb(tuple(rungs), detected, flags, "; ".join(note for _, note in troubles))

    def _name(self, n: int) -> str:
        """The built-in name where there is one, so that configuring it later refits nothing."""
        usual = {**BUILT_IN, f"kep{n}": Variant(keplerians=n)}
        names = [name for name, variant in usual.items() if variant == self.models[n]]
        name = next((x for x in names if x not in self._config.fitted), f"{self.base_name}_n{n}")
        while name in self._config.fitted:
            name += "_"
        return name


def _with_keplerians(config: Config) -> list[str]:
    names = [name for name, variant in config.fitted.items() if variant.keplerians]
    return sorted(names, key=lambda name: name != "kep1")
