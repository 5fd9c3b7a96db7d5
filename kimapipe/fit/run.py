"""Fit one target with one variant."""

import hashlib
import math
import time
from dataclasses import replace

import numpy as np

from kimapipe.data import Floats, Target, Values
from kimapipe.fit.result import FitResult, Level, Multiplicity, ParameterSummary
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.stratum import SUMMARY_DRAWS, Fitter, Stratum
from kimapipe.fit.summary import summarise, warnings_of
from kimapipe.model.assign import assign_priors, unmatched
from kimapipe.model.model import split_name
from kimapipe.model.observations import NotApplicableError, observations_of
from kimapipe.model.variant import Variant
from kimapipe.sample.engine import Goal, OutOfTimeError
from kimapipe.sample.weights import normalise

KEPT_DRAWS = 1000


def fit_target(target: Target, settings: FitSettings) -> FitResult:
    """Never raises: a fit that cannot be made comes back `skipped` or `failed`, with the reason."""
    start = time.process_time()
    limit = settings.sampler.max_seconds
    try:
        with np.errstate(all="ignore"):
            result = _fit(target, settings, start + limit)
    except NotApplicableError as error:
        result = FitResult(target.target_id, settings.name, "skipped", str(error))
    except OutOfTimeError:
        reason = f"outran its time budget of {limit:g} s; raise sampler.max_seconds"
        result = FitResult(target.target_id, settings.name, "failed", reason)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        result = FitResult(target.target_id, settings.name, "failed", reason)
    return replace(result, cpu_s=time.process_time() - start)


def _require_enough_transits(target: Target, variant: Variant) -> None:
    # With velocities the astrometry has only an orbit's inclination and node to supply.
    orbits = variant.keplerians + len(variant.known_objects)
    parameters = variant.baseline + 1 + 2 * variant.harmonics + orbits * (2 if variant.rv else 7)
    if len(target.transits) <= parameters:
        raise NotApplicableError(
            f"too few transits: {len(target.transits)}, and this variant needs {parameters + 1}"
        )


def _fit(target: Target, settings: FitSettings, deadline: float) -> FitResult:
    variant, sampler = settings.variant, settings.sampler
    _require_enough_transits(target, variant)
    observations = observations_of(target, variant, settings.preset)
    priors = assign_priors(observations, variant, settings.preset, settings.priors)
    identity = hashlib.sha256(repr((settings.seed, target.target_id, settings.name)).encode())
    seed = np.random.SeedSequence(int.from_bytes(identity.digest()))
    goal = Goal(sampler.precision, sampler.min_ess, sampler.max_calls, deadline)
    fitter = Fitter(target, settings, observations, priors, goal, seed)

    # A free number is sampled one value at a time, so that no Bayes factor is too large to measure.
    first = 0 if variant.free_number else variant.keplerians
    strata = [fitter.fit(n) for n in range(first, variant.keplerians + 1)]
    posteriors = [stratum.posterior for stratum in strata]
    probability, ln_sum = normalise(np.array([p.ln_z for p in posteriors]))
    likeliest = strata[int(probability.argmax())]
    nested = likeliest.posterior.nested
    flags = [] if all(p.converged for p in posteriors) else ["not_converged"]
    flags += ["better_fit_excluded"] if any(stratum.outdone for stratum in strata) else []
    flags += warnings_of(likeliest.model, likeliest.draws)
    if variant.rv:
        flags += [f"unused_prior:{key}" for key in unmatched(settings.priors, priors)]
    draws = _mix(strata, probability, KEPT_DRAWS, fitter.rng)
    if not variant.free_number:
        del draws["n_keplerians"]
    return FitResult(
        target.target_id,
        settings.name,
        "ok",
        ln_z=ln_sum - math.log(len(strata)),
        ln_z_err=math.hypot(*probability * [p.ln_z_err for p in posteriors]),
        ess=float(1 / np.sum(probability**2 / [p.ess for p in posteriors])),
        n_calls=fitter.calls,
        flags=tuple(dict.fromkeys(flags)),
        ln_z_nested=normalise(np.array([p.nested.ln_z for p in posteriors]))[1]
        - math.log(len(strata)),
        ln_z_nested_err=math.hypot(*probability * [p.nested.ln_z_err for p in posteriors]),
        max_ln_likelihood=likeliest.max_ln_likelihood,
        mass_reason=strata[-1].mass_reason,
        parameters=_parameters(strata, likeliest, fitter.rng),
        multiplicity=tuple(
            Multiplicity(s.n_keplerians, s.posterior.ln_z, s.posterior.ln_z_err, float(p))
            for s, p in zip(strata, probability, strict=True)
            if variant.free_number
        ),
        limits=tuple(limit for stratum in strata for limit in stratum.limits),
        densities=tuple(density for stratum in strata for density in stratum.densities),
        levels=tuple(
            Level(*row)
            for row in np.transpose([nested.ln_mass, nested.thresholds, nested.shares]).tolist()
        ),
        draws=draws,
    )


def _mix(
    strata: list[Stratum], probability: Floats, count: int, rng: np.random.Generator
) -> Values:
    """Samples of all strata in proportion. An orbit that a sample lacks is NaN."""
    if len(strata) == 1:
        draws = {name: column[:count] for name, column in strata[0].draws.items()}
        return draws | {"n_keplerians": np.full(count, float(strata[0].n_keplerians))}
    source = rng.choice(len(strata), count, p=probability)
    names = dict.fromkeys(name for stratum in strata for name in stratum.draws)
    draws = {name: np.full(count, np.nan) for name in names}
    for index, stratum in enumerate(strata):
        rows = np.flatnonzero(source == index)
        for name, column in stratum.draws.items():
            draws[name][rows] = column[rows]
    return draws | {"n_keplerians": (source + strata[0].n_keplerians).astype(float)}


def _parameters(
    strata: list[Stratum], likeliest: Stratum, rng: np.random.Generator
) -> tuple[ParameterSummary, ...]:
    """Each component's posterior, given that it exists."""
    rows = []
    for component in range(strata[-1].model.orbits + 1):
        holders = [stratum for stratum in strata if stratum.model.orbits >= component]
        probability, _ = normalise(np.array([stratum.posterior.ln_z for stratum in holders]))
        draws = {
            name: column
            for name, column in _mix(holders, probability, SUMMARY_DRAWS, rng).items()
            if split_name(name)[1] == component and name != "n_keplerians"
            if not np.isnan(column).any()
        }
        rows += summarise(draws, likeliest.best, strata[-1].model.priors)
    return tuple(rows)
