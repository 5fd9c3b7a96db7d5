"""Which targets count towards the population results, and what each of them adds."""

import math
from dataclasses import replace
from itertools import compress, takewhile
from typing import NamedTuple

import numpy as np

from kimapipe.companions.binaries import Binaries
from kimapipe.companions.settings import Assumptions
from kimapipe.config.outputs import Region
from kimapipe.config.survey import Config
from kimapipe.model.terms import is_free
from kimapipe.population.rate import CERTAIN, Ratios
from kimapipe.population.sensitivity import Host, Sensitivity
from kimapipe.summary.masses import StarMass
from kimapipe.summary.result import FitResult
from kimapipe.survey.load import Findings
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.detections import Detection, interval
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.vetting.result import Check, describe

# Why a target is left out: of everything, of the population limits, or of one region's rate.
REASONS = {
    "screened": "the survey was screened, and population results need every star",
    "unreadable": "the input could not be used",
    "no_keplerian_variant": "no variant searches for Keplerians",
    "no_epochs": "its verdict rests on other data than epoch astrometry",
    "failed_fit": "a fit or a vetting that is needed failed or was skipped",
    "scan_angle": "the verdict is scan_angle, or ambiguous with it",
    "impostor": "something else explains its strongest detection better than an orbit does",
    "no_star_mass": "neither the target sheet nor the photometry gives a stellar mass",
    "no_parallax": "the parallax is not significantly positive",
    "doubtful_orbit": "its limits rest on an orbit that is not secure",
    "no_limits": "there is no fit with one Keplerian more than were detected",
    "unsuitable_prior": "period or a0 is fixed, or the priors are on Thiele-Innes constants",
    "outside_prior": "the region reaches beyond the priors of period or a0",
    "insensitive": "companions in the region would be too faint to notice",
}
# Any one rival, or a pair of bad visits, is taken to afflict one star in 20. A faint planet often
# loses narrowly to one of them, and leaving such planets out would lower the rates.
LN_RARITY = math.log(20)
MOST_UNEXPLORED = 0.01  # of a region


class Contribution(NamedTuple):
    """One target's part in one region's rate: a reason to leave it out, or else its ratios."""

    reason: str = ""
    ratios: tuple[Ratios, ...] = ()  # the arguments of `RateLikelihood.add`
    detected: bool = False  # a detected companion's medians lie in the region
    doubtful: bool = False  # an orbit or a fit is in doubt, or the search ended at a detection


class Selection:
    """The rules of a survey's population results."""

    def __init__(self, config: Config, assumed: Assumptions | None = None) -> None:
        """Take a `config`, and the `assumed` main sequence if that is not the built-in one."""
        self._config, self._assumed = config, assumed or Assumptions(rates=config.companions)
        self._searches = any(variant.keplerians for variant in config.fitted.values())

    def why_left_out(self, found: Findings) -> str:
        """A key of `REASONS` if what was `found` on a target counts towards nothing."""
        found = replace(found, assessment=found.assessment.of_first_dataset)
        verdict, sequence = found.assessment.comparison, found.assessment.sequence
        if self._config.screen.enabled:
            return "screened"
        if found.target is None:
            return "unreadable"
        if not self._searches:
            return "no_keplerian_variant"
        if not found.target.transits or _lacks_epochs(self._config, verdict.dataset):
            return "no_epochs"
        if len(sequence.evidences) < 2 or "failed_fit" in verdict.troubles.flags:
            return "failed_fit"
        if found.assessment.vetting and found.assessment.vetting.status != "ok":
            return "failed_fit"
        families = (verdict.best_family, verdict.rival_family)
        if verdict.verdict in ("scan_angle", "ambiguous") and "scan_angle" in families:
            return "scan_angle"
        blind = _blind(found.assessment)
        if blind and _support(blind[0]) < 0:
            return "impostor"
        if found.target.star_mass is None:
            return "no_star_mass"
        return "no_parallax" if fit_for_parallax(sequence).mass_reason else ""

    def why_not_in_limits(self, found: Findings) -> str:
        """A key of `REASONS` if what was `found` stays out of the population limits."""
        if reason := self.why_left_out(found):
            return reason
        if any(_failed(each) or each.fit_doubts for each in _blind(found.assessment)):
            return "doubtful_orbit"
        return "" if found.assessment.sequence.extra else "no_limits"

    def contributions(self, found: Findings) -> dict[str, Contribution]:
        """The contribution to each region of what was `found` on a target."""
        regions, assessment = self._config.population.regions, found.assessment
        reason = self.why_left_out(found)
        host = None if reason else _host(found)
        if host is None:
            return dict.fromkeys(regions, Contribution(reason or "unsuitable_prior"))
        assert found.target and found.target.star_mass
        mass = StarMass(found.target.star_mass, found.target.star_mass_err)
        binaries = Binaries(mass, found.star, self._assumed)
        return {
            name: self._contribution(assessment, host, binaries, region)
            for name, region in regions.items()
        }

    def _contribution(
        self, assessment: Assessment, host: Host, binaries: Binaries, region: Region
    ) -> Contribution:
        # Neither test looks at what the star has, so leaving it out biases nothing.
        reach = Sensitivity(host, region)
        if reach.unexplored > MOST_UNEXPLORED:
            return Contribution("outside_prior")
        if reach.noticeable < self._config.population.min_sensitivity:
            return Contribution("insensitive")

        sequence, blind = assessment.sequence, _blind(assessment)
        ln_z = [each.ln_z for each in sequence.evidences]

        def ratios_of(n: int, ln_bayes_factor: float = math.inf) -> Ratios:
            density = next(d for d in sequence.tried[n].fit.densities if d.n_keplerians == n)
            gain = min(ln_z[n] - ln_z[n - 1], ln_bayes_factor)
            own, frame = reach.ln_ratios(density, gain)
            return Ratios(own, frame, host.ln_binaries(density, binaries) + gain)

        n_sound = len(list(takewhile(lambda each: not _failed(each), blind)))
        known = assessment.detections[: len(assessment.detections) - len(blind)]
        sound = [*(each for each in known if not _failed(each)), *blind[:n_sound]]
        inside = [_lies_in(region, each) for each in sound]
        doubtful = sequence.extra is None or n_sound < len(blind)
        doubtful |= "not_converged" in sequence.troubles.flags
        doubtful |= any(each.fit_doubts for each in assessment.detections)
        if certain := list(compress(sound[:-1] if n_sound else sound, inside)):
            odds = min(_ln_odds_of_binary(each, binaries, region) for each in certain)
            return Contribution(
                "", (CERTAIN._replace(binaries=CERTAIN.region + odds),), True, doubtful
            )
        if n_sound < len(blind):
            # An orbit in doubt counts by the Bayes factor of its worst test. If it is false, the
            # noise that made it hides other companions, which is a ratio of 1.
            weighed = ratios_of(n_sound + 1, _support(blind[n_sound]))
            own, frame = np.logaddexp(weighed[:2], 0).tolist()
            ratios = [Ratios(own, frame, weighed.binaries)]
        else:
            ratios = [ratios_of(n_sound + 1) if sequence.extra else Ratios(0, 0)]
        # The weakest detection may be noise or lie across an edge, so it is weighed like the rest;
        # unless it lies far off, where the fit's own prior explains it better than the region does.
        if n_sound:
            weakest = ratios_of(n_sound)
            if any(inside) or max(weakest[:2]) > ln_z[n_sound] - ln_z[n_sound - 1]:
                ratios.insert(0, weakest)
        return Contribution("", tuple(ratios), any(inside), doubtful)


def _lacks_epochs(config: Config, dataset: str) -> bool:
    """Whether another kind of data has replaced the epochs in the `dataset` of a `config`."""
    return any(each.dataset == dataset and each.kinds[0].rank for each in config.fitted.values())


def _blind(assessment: Assessment) -> tuple[Detection, ...]:
    """The detections of an `assessment` that are no known objects."""
    return assessment.detections[
        len(assessment.detections) - (assessment.sequence.n_detected or 0) :
    ]


def _failed(detection: Detection) -> list[Check]:
    """The tests that a `detection` failed, but for those that a true companion fails as well."""
    return [check for check in detection.failed if not describe(check.test).fails_companions]


def _support(detection: Detection) -> float:
    """The ln Bayes factor that a `detection` keeps after the tests that it failed.

    It is infinite if it failed none, and minus infinity if one of them is no Bayes factor.
    """
    factors = (
        check.statistic + LN_RARITY * (check.test != "visit_noise")
        if check.is_evidence
        else -math.inf
        for check in _failed(detection)
    )
    return min(factors, default=math.inf)


def fit_for_parallax(sequence: KeplerianSequence) -> FitResult:
    """The fit of what was detected: one more Keplerian may trade against the parallax."""
    return sequence.tried[sequence.n_detected or 1].fit


def _host(found: Findings) -> Host | None:
    """The star on which this was `found`; None if its priors allow no rate."""
    assert found.target and found.target.star_mass
    sequence = found.assessment.sequence
    settings = found.assessment.settings[sequence.name]
    spec = settings.resolve(found.target)
    last = spec.orbits[-1].number
    period, a0 = spec.priors[f"period_{last}"], spec.priors.get(f"a0_{last}")
    if a0 is None or not (is_free(period) and is_free(a0)):
        return None
    parallax = interval(fit_for_parallax(sequence), "parallax").q50
    return Host(spec.datasets, found.target.star_mass, parallax, (period, a0))


def _ln_odds_of_binary(companion: Detection, binaries: Binaries, region: Region) -> float:
    """The ln of B / Λ_region for a `companion` whose orbit is well inside a `region`.

    That is how many of the star's `binaries` the region would hold at their rate there.
    """
    sample = companion.sample
    if sample is None or sample.photocentre_ratio:  # then velocities have weighed it
        return -math.inf
    sizes = np.cbrt(sample.photocentre_function)
    rate = binaries.rate(np.full(len(sizes), companion.period.q50), sizes).mean()
    area = math.prod(math.log(high / low) for low, high in (region.period, region.mass_mjup))
    return math.log(rate * area) if rate else -math.inf


def _lies_in(region: Region, companion: Detection) -> bool:
    pairs = (region.period, companion.period), (region.mass_mjup, companion.mass_mjup)
    return all(low <= value.q50 < high for (low, high), value in pairs)
