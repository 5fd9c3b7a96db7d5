"""Which targets count towards the population results, and what each of them adds."""

from typing import NamedTuple

from kimapipe.config import Config
from kimapipe.fit.result import FitResult
from kimapipe.model.terms import is_free
from kimapipe.output_settings import Region
from kimapipe.population.rate import CERTAIN, Ratios
from kimapipe.population.sensitivity import Host, Sensitivity
from kimapipe.survey.load import Findings
from kimapipe.verdict.sequence import Companion, KeplerianSequence, interval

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
    """One target's part in one region's rate: a reason to leave it out, or else its ratios."""

    reason: str = ""
    ratios: tuple[Ratios, ...] = ()  # the arguments of `RateLikelihood.add`
    detected: bool = False  # a detected companion's medians lie in the region
    doubtful: bool = False  # a fit did not converge, or the search ended at a detection


class Selection:
    """The rules of a survey's population results."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._searches = any(variant.keplerians for variant in config.fitted.values())

    def why_left_out(self, found: Findings) -> str:
        """A key of `REASONS` if what was `found` on a target counts towards nothing."""
        verdict, sequence = found.assessment.comparison, found.assessment.sequence
        if found.target is None:
            return "unreadable"
        if not self._searches:
            return "no_keplerian_variant"
        if len(sequence.evidences) < 2 or "failed_fit" in verdict.troubles.flags:
            return "failed_fit"
        families = (verdict.best_family, verdict.rival_family)
        if verdict.verdict in ("scan_angle", "ambiguous") and "scan_angle" in families:
            return "scan_angle"
        if found.target.star_mass is None:
            return "no_star_mass"
        return "no_parallax" if _fit_for_parallax(sequence).mass_reason else ""

    def contributions(self, found: Findings) -> dict[str, Contribution]:
        """Those of what was `found` on a target, by region."""
        regions, sequence = self._config.population.regions, found.assessment.sequence
        reason = self.why_left_out(found)
        host = None if reason else _host(found)
        if host is None:
            return dict.fromkeys(regions, Contribution(reason or "unsuitable_prior"))
        return {name: self._contribution(sequence, host, each) for name, each in regions.items()}

    def _contribution(
        self, sequence: KeplerianSequence, host: Host, region: Region
    ) -> Contribution:
        # Neither test looks at what the star has, so leaving it out biases nothing.
        reach = Sensitivity(host, region)
        if reach.unexplored > MOST_UNEXPLORED:
            return Contribution("outside_prior")
        if reach.noticeable < self._config.population.min_sensitivity:
            return Contribution("insensitive")

        ln_z = [each.ln_z for each in sequence.evidences]
        n_detected = sequence.n_detected or 0

        def ratios_of(n: int) -> Ratios:
            density = next(d for d in sequence.tried[n].fit.densities if d.n_keplerians == n)
            return Ratios(*reach.ln_ratios(density, ln_z[n] - ln_z[n - 1]))

        inside = [_lies_in(region, each) for each in sequence.companions]
        doubtful = sequence.extra is None or "not_converged" in sequence.troubles.flags
        if any(inside[:-1] if n_detected else inside):
            return Contribution("", (CERTAIN,), True, doubtful)
        ratios = [ratios_of(n_detected + 1) if sequence.extra else Ratios(0, 0)]
        # The weakest detection may be noise or lie across an edge, so it is weighed like the rest;
        # unless it lies far off, where the fit's own prior explains it better than the region does.
        if n_detected:
            weakest = ratios_of(n_detected)
            if any(inside) or max(weakest) > ln_z[n_detected] - ln_z[n_detected - 1]:
                ratios.insert(0, weakest)
        return Contribution("", tuple(ratios), any(inside), doubtful)


def _fit_for_parallax(sequence: KeplerianSequence) -> FitResult:
    """That of what was detected: one more Keplerian may trade against the parallax."""
    return sequence.tried[sequence.n_detected or 1].fit


def _host(found: Findings) -> Host | None:
    """The star on which this was `found`; None if its priors allow no rate."""
    assert found.target
    sequence = found.assessment.sequence
    settings = found.assessment.settings[sequence.name]
    spec = settings.resolve(found.target)
    last = spec.orbits[-1].number
    period, a0 = spec.priors[f"period_{last}"], spec.priors.get(f"a0_{last}")
    if a0 is None or not (is_free(period) and is_free(a0)):
        return None
    parallax = interval(_fit_for_parallax(sequence), "parallax").q50
    return Host(found.target, parallax, (period, a0), settings.variant.rv)


def _lies_in(region: Region, companion: Companion) -> bool:
    pairs = (region.period, companion.period), (region.mass_mjup, companion.mass_mjup)
    return all(low <= value.q50 < high for (low, high), value in pairs)
