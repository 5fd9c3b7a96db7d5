"""The sequence of fits with 0, 1, 2, ... Keplerians, behind the detections and the limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

from kimapipe.config.survey import Thresholds
from kimapipe.summary.result import Density, FitResult, Limit
from kimapipe.variants.variant import Variant
from kimapipe.verdict.fits import USUAL, Evidence, Fits, Troubles
from kimapipe.vetting.result import Vetting

# Two large orbits can nearly cancel if their numbers of cycles in the time span are this close. The
# draws seldom reach that tail of a0, which sets the limit beside an orbit of this few cycles.
UNRESOLVED_CYCLES, FEW_CYCLES = 2, 5


def count_detected(ln_z: Sequence[float], thresholds: Thresholds) -> int:
    """The largest n whose evidence, `ln_z[n]`, beats every smaller n's by the `thresholds`."""
    margin = math.log(thresholds.detection)
    return max((n for n in range(1, len(ln_z)) if ln_z[n] - max(ln_z[:n]) >= margin), default=0)


@dataclass(frozen=True)
class KeplerianSequence:
    """One variant with ever more Keplerians beside its known objects. It may be empty."""

    name: str = ""  # of the variant that it is built on
    base: Variant = field(default_factory=Variant)  # that variant
    tried: tuple[Evidence, ...] = ()  # tried[n] is that of n Keplerians
    n_detected: int | None = None
    stopped: Troubles = field(default_factory=Troubles)  # if the next fit was left out
    is_ruled_out: bool = False  # the signal is of the scan angle, so no known object shows either

    @classmethod
    def configured(cls, fits: Fits, name: str, least: int = 0) -> "KeplerianSequence":
        """The sequence of the variant `name`, as far as any configured fit goes or to `least`."""
        base = fits.config.fitted[name]
        most = max(each.variant.keplerians for own in fits.configured.values() for each in own)
        numbers = range(base.keplerians + 1, most + 1)
        top = max(
            [least, base.keplerians, *(n for n in numbers if fits.find(base.with_keplerians(n)))]
        )
        return cls.up_to(fits, name, base, top)

    @classmethod
    def up_to(cls, fits: Fits, name: str, base: Variant, top: int) -> "KeplerianSequence":
        """The sequence of the `fits` of a variant `base`, called `name`, up to `top` orbits."""
        sequence = cls(name, base)
        while len(sequence.tried) <= top:
            sequence = sequence.with_next(fits)
        return sequence

    def followed_up(
        self, fits: Fits, vetting_of: Callable[["KeplerianSequence"], Vetting | None]
    ) -> "KeplerianSequence":
        """This sequence with one more of the `fits` for as long as the last Keplerian is detected.

        Orbits fitted to an impostor beget more, at many seconds each. So the `vetting_of` those at
        hand says how many further ones are worth fitting.
        """
        followup, n = fits.config.followup, len(self.tried)
        if not self.n_detected or self.n_detected != n - 1:
            return self
        cause = "the followup settings leave out"
        if n <= followup.most_keplerians:
            vetting = vetting_of(self)
            if count := vetting.further_orbits if vetting else 1:
                longer = self.up_to(fits, self.name, self.base, self.n_detected + count)
                return longer.followed_up(fits, vetting_of)
            cause = "no further orbit would mend a failed test, which leaves out"
        following = self.base.with_keplerians(n)
        name = next((each for each in USUAL if USUAL[each] == following), f"{self.name}_n{n}")
        return replace(self, stopped=Troubles().plus("no_followup", f"{cause} {name}"))

    def with_next(self, fits: Fits, needed_ln_z: float | None = None) -> "KeplerianSequence":
        """This sequence with the next of the `fits`; `needed_ln_z` is as in `FitSettings`."""
        n, base = len(self.tried), self.base
        name = self.name if base == base.with_keplerians(n) else f"{self.name}_n{n}"
        last = fits.get(base.with_keplerians(n), name, needed_ln_z)
        longer = replace(self, tried=(*self.tried, last))
        ln_z = [each.ln_z for each in longer.evidences]
        if len(ln_z) > min(1, base.keplerians):
            return replace(longer, n_detected=count_detected(ln_z, fits.config.thresholds))
        return longer

    @property
    def evidences(self) -> list[Evidence]:
        """The evidences of 0, 1, 2, ... Keplerians, as far as their fits could be made."""
        return list(takewhile(lambda each: each.exists, self.tried))

    @property
    def troubles(self) -> Troubles:
        """Why `n_detected` may be too low, or the limits missing."""
        own = Troubles.of(self.tried)
        return Troubles(self.stopped.flags | own.flags, self.stopped.notes + own.notes)

    @property
    def detected(self) -> Evidence | None:
        """The model with the Keplerians that were detected, which may be none."""
        return None if self.n_detected is None else self.tried[self.n_detected]

    @property
    def n_orbits(self) -> int:
        """The Keplerians that were detected, with the known objects."""
        if not self.detected or self.is_ruled_out:
            return 0
        return len(self.detected.variant.known_objects) + self.detected.variant.keplerians

    @property
    def extra(self) -> FitResult | None:
        """The fit with one Keplerian more than were detected."""
        if self.n_detected is None or self.n_detected + 1 >= len(self.evidences):
            return None
        return self.tried[self.n_detected + 1].fit

    @property
    def limits(self) -> list[Limit]:
        """The compatibility limits: those on the Keplerian that was not detected."""
        rows = self.extra.limits if self.extra else ()
        return [row for row in rows if row.n_keplerians - 1 == self.n_detected]

    def is_near_detected_period(self, limit: Limit, time_span: float) -> bool:
        """Whether one of the `limits` is beside a long orbit, in a `time_span` (days) of data."""
        assert self.extra
        last = len(self.tried[0].variant.known_objects) + limit.n_keplerians
        rows = (row for row in self.extra.parameters if row.parameter == "period")
        cycles = (time_span / row.q50 for row in rows if row.component < last)
        least = time_span / limit.period_hi - UNRESOLVED_CYCLES
        most = min(time_span / limit.period_lo + UNRESOLVED_CYCLES, FEW_CYCLES)
        return any(least < own < most for own in cycles)

    @property
    def density(self) -> Density | None:
        """The posterior of the period and a0 of that Keplerian."""
        rows = self.extra.densities if self.extra else ()
        return next((row for row in rows if row.n_keplerians - 1 == self.n_detected), None)
