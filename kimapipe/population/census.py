"""Which targets count towards the population results, and what each of them adds."""

from typing import NamedTuple

from kimapipe.config import Config
from kimapipe.model.assign import assign_priors
from kimapipe.model.observations import observations_of
from kimapipe.model.terms import is_free
from kimapipe.population.companions import Companion, companions, interval, rung_evidences
from kimapipe.population.rate import CERTAIN, Signal
from kimapipe.population.settings import Region
from kimapipe.population.sight import Host, Sight
from kimapipe.survey.ladder import Ladder
from kimapipe.survey.load import Outcome

# Why a target is left out: of everything, of the population limits, or of one region's rate.
REASONS = {
    "unreadable": "the input could not be used",
    "no_keplerian_variant": "no variant searches for Keplerians",
    "failed_fit": "a fit that is needed failed or was skipped",
    "scan_angle": "the verdict is scan_angle, or ambiguous with it",
    "no_star_mass": "the target sheet gives no stellar mass",
    "no_parallax": "the parallax is not significantly positive",
    "no_limits": "there is no fit with one Keplerian more than were detected",
    "unsuitable_prior": "period or a0 is fixed, or the priors are on Thiele-Innes constants",
    "outside_prior": "the region reaches beyond the priors of period or a0",
    "insensitive": "companions in the region would be too faint to notice",
}
MOST_UNEXPLORED = 0.01  # of a region


class Contribution(NamedTuple):
    """One target's part in one region's rate: a reason to leave it out, or else its signals."""

    reason: str = ""
    signals: tuple[Signal, ...] = ()  # the arguments of `RateLikelihood.add`
    detected: bool = False  # a detected companion's medians lie in the region
    doubtful: bool = False  # a fit did not converge, or the search ended at a detection


class Census:
    """The rules of a survey's population results."""

    def __init__(self, config: Config) -> None:
        self._config, self._ladder = config, Ladder.of(config)

    def companions(self, outcome: Outcome) -> list[Companion]:
        n_known = len(self._ladder.models[0].known_objects) if self._ladder else 0
        return companions(outcome.climb, n_known)

    def why_left_out(self, outcome: Outcome) -> str:
        """A key of `REASONS` if the target counts towards nothing."""
        verdict, climb = outcome.comparison, outcome.climb
        if outcome.target is None:
            return "unreadable"
        if self._ladder is None:
            return "no_keplerian_variant"
        if climb.n_detected is None or "failed_fit" in verdict.flags:
            return "failed_fit"
        families = (verdict.best_family, verdict.rival_family)
        if verdict.verdict in ("scan_angle", "ambiguous") and "scan_angle" in families:
            return "scan_angle"
        if outcome.target.star_mass is None:
            return "no_star_mass"
        # From the fit of what was detected: one more Keplerian may trade against the parallax.
        return "no_parallax" if climb.rungs[max(climb.n_detected, 1)].mass_reason else ""

    def contributions(self, outcome: Outcome) -> dict[str, Contribution]:
        """By region."""
        regions = self._config.population.regions
        reason = self.why_left_out(outcome)
        host = None if reason else self._host(outcome)
        if host is None:
            return dict.fromkeys(regions, Contribution(reason or "unsuitable_prior"))
        return {name: self._contribution(outcome, host, region) for name, region in regions.items()}

    def _host(self, outcome: Outcome) -> Host | None:
        assert self._ladder and outcome.target
        variant, preset = self._ladder.models[1], self._config.priors.preset
        overrides = self._config.fit_settings("", variant, outcome.member.priors).priors
        observations = observations_of(outcome.target, variant, preset)
        priors = assign_priors(observations, variant, preset, overrides)
        last = len(variant.known_objects) + 1
        period, a0 = priors[f"period_{last}"], priors.get(f"a0_{last}")
        if a0 is None or not (is_free(period) and is_free(a0)):
            return None
        fit = outcome.climb.rungs[outcome.climb.n_detected or 1]
        return Host(outcome.target, interval(fit, "parallax").q50, (period, a0), variant.rv)

    def _contribution(self, outcome: Outcome, host: Host, region: Region) -> Contribution:
        # Neither test looks at what the star has, so leaving it out biases nothing.
        sight = Sight(host, region)
        if sight.unexplored > MOST_UNEXPLORED:
            return Contribution("outside_prior")
        if sight.sensitivity < self._config.population.min_sensitivity:
            return Contribution("insensitive")

        climb, ln_z = outcome.climb, [ln_z for ln_z, _ in rung_evidences(outcome.climb)]
        n_detected = climb.n_detected or 0

        def signal(n: int) -> Signal:
            density = next(d for d in climb.rungs[n].densities if d.n_keplerians == n)
            return Signal(*sight.ln_ratios(density, ln_z[n] - ln_z[n - 1]))

        inside = [_lies_in(region, each) for each in self.companions(outcome)]
        doubtful = climb.extra is None or "not_converged" in climb.flags
        if any(inside[:-1] if n_detected else inside):
            return Contribution("", (CERTAIN,), True, doubtful)
        signals = [signal(n_detected + 1) if climb.extra else Signal(0, 0)]
        # The weakest detection may be noise or lie across an edge, so it is weighed like the rest;
        # unless it lies far off, where the fit's own prior explains it better than the region does.
        if n_detected:
            weakest = signal(n_detected)
            if any(inside) or max(weakest) > ln_z[n_detected] - ln_z[n_detected - 1]:
                signals.insert(0, weakest)
        return Contribution("", tuple(signals), any(inside), doubtful)


def _lies_in(region: Region, companion: Companion) -> bool:
    pairs = (region.period, companion.period), (region.mass_mjup, companion.mass_mjup)
    return all(low <= value.q50 < high for (low, high), value in pairs)
