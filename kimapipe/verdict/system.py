"""A target as a system: its assessment, with the star's mass and what each companion is.

A mass from photometry needs a parallax, and a loud orbit biases that of a single star. So the fits
are assessed first, and the mass is then added to them, which refits nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from kimapipe.companions.host import HostStar, host_star
from kimapipe.companions.probabilities import Probabilities, probabilities
from kimapipe.companions.settings import Assumptions
from kimapipe.config.survey import Config
from kimapipe.data import Target
from kimapipe.fit.masses import with_masses
from kimapipe.summary.result import FitResult
from kimapipe.verdict.assessment import Assessment, assess
from kimapipe.verdict.detections import LUMINOUS_FLAG, Detection, interval
from kimapipe.verdict.fits import FitOf
from kimapipe.verdict.vetter import VetOf
from kimapipe.vetting.request import Request
from kimapipe.vetting.result import Vetting


class System(NamedTuple):
    """All conclusions on one target."""

    target: Target  # with the mass that was used
    assessment: Assessment
    star: HostStar
    probabilities: tuple[Probabilities, ...]  # of each detection


def weighed(target: Target, fit: FitResult, assumed: Assumptions) -> tuple[Target, HostStar]:
    """A `target` with any mass that the parallax of a `fit` gives it, and its star."""
    low, parallax, high = interval(fit, "parallax")
    star = host_star(target, parallax, (high - low) / 2, assumed)
    return replace(target, star_mass=star.mass, star_mass_err=star.mass_err), star


def assess_system(
    target: Target,
    config: Config,
    priors: Mapping[str, str],
    fit_of: FitOf,
    vet_of: VetOf,
    assumed: Assumptions,
    fullest_speaks: bool = True,
) -> System:
    """Assess a target as `assess` does, and judge its star and companions by what is `assumed`."""
    vettings: dict[str, Vetting | None] = {}

    def vetted(request: Request) -> Vetting | None:
        if request.fit.name not in vettings:
            vettings[request.fit.name] = vet_of(request)
        return vettings[request.fit.name]

    found = assess(target, config, priors, fit_of, vetted, fullest_speaks)
    target, star = weighed(target, _fit_for_parallax(found), assumed)
    if star.mass_source == "photometry":
        fits = {n: with_masses(fit, target, found.settings[n]) for n, fit in found.fits.items()}
        found = assess(target, config, priors, lambda x: fits.get(x.name), vetted, fullest_speaks)
    odds = tuple(_probabilities(each, found, star, assumed) for each in found.detections)
    return System(target, found, star, odds)


def _fit_for_parallax(found: Assessment) -> FitResult:
    """The fit that has all the signal which was `found` and no more; it may be a blank."""
    verdict = found.comparison
    is_quiet = verdict.verdict in ("single", "candidate")
    preferred = [each.variant for each in found.detections]
    preferred.append((verdict.variant_of("single") if is_quiet else verdict.best_variant) or "")
    fits = (found.fits[name] for name in (*preferred, *found.fits) if name in found.fits)
    usable = (fit for fit in fits if not math.isnan(interval(fit, "parallax").q50))
    return next(usable, FitResult("", "", "skipped"))


def _probabilities(
    detection: Detection, found: Assessment, star: HostStar, assumed: Assumptions
) -> Probabilities:
    """What the companion of one `detection` among those `found` is, beside its `star`."""
    if not (sample := detection.sample):
        caveat = "no_astrometry" if math.isnan(detection.a0.q50) else "no_parallax"
        return Probabilities(p_caveats=(caveat,))
    if not sample.period:  # a fit of format 2, for which the medians must do
        period, e = (
            (x.q50,) * len(sample.speed) for x in (detection.period, detection.eccentricity)
        )
        sample = sample._replace(period=period, eccentricity=e)
    # Velocities that agree with a dark companion count for nothing: a twin's blended lines may too.
    light = found.comparison.luminous_vs_dark if LUMINOUS_FLAG in detection.flags else None
    return probabilities(sample, star, assumed, light[0] if light else 0.0)
