"""Fit one target with one variant."""

import math
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from kimapipe.data import Floats, Target
from kimapipe.errors import FitError
from kimapipe.fit.fixed_number import SUMMARY_DRAWS, Fitter, FixedFit
from kimapipe.fit.masses import with_masses
from kimapipe.fit.settings import FitSettings, Stream
from kimapipe.model.dataset import sees_sky
from kimapipe.model.parameters import NotApplicableError, Parameter
from kimapipe.sample._weights import normalise
from kimapipe.sample.engine import BelowFloorError, OutOfTimeError
from kimapipe.summary.elements import paper_elements
from kimapipe.summary.masses import orbit_sample, stored_quantiles
from kimapipe.summary.peaks import describe, find_peaks
from kimapipe.summary.quantiles import MASS_FUNCTION, Draws, summarise, warnings_of
from kimapipe.summary.result import (
    Attempt,
    Distribution,
    Element,
    FitResult,
    Level,
    MassFunction,
    Multiplicity,
    OrbitSample,
    ParameterSummary,
    Peak,
    VelocityLimit,
)
from kimapipe.summary.rounding import rounded_draws
from kimapipe.version import VERSION

KEPT_DRAWS = 1000  # enough for a corner plot, at 8 kB a parameter
SIGNAL_CHI2 = 15  # of the median draw of an orbit; about half of what a candidate has

Outcome = TypeVar("Outcome", bound=Attempt)


def attempt(work: Callable[[float], Outcome], blank: Outcome, max_seconds: float) -> Outcome:
    """Do some work without ever raising, and record its cost and kimapipe's version.

    Args:
        work: Takes its deadline on the clock of `time.process_time`.
        blank: What to return, with a status and a reason, if the work cannot be done.
        max_seconds: Its budget of CPU time.
    """
    start = time.process_time()
    try:
        with np.errstate(all="ignore"):
            result = work(start + max_seconds)
    except NotApplicableError as error:
        result = replace(blank, status="skipped", reason=str(error))
    except BelowFloorError as error:
        reason = f"a first look found no further orbit, with an ln Z of about {error.args[0]:.1f}"
        result = replace(blank, status="skipped", reason=reason)
    except FitError as error:
        result = replace(blank, status="failed", reason=str(error))
    except OutOfTimeError:
        reason = f"outran its time budget of {max_seconds:g} s; raise sampler.max_seconds"
        result = replace(blank, status="failed", reason=reason)
    except Exception as error:
        reason, trace = f"{type(error).__name__}: {error}", traceback.format_exc()
        result = replace(blank, status="failed", reason=reason, retry=True, traceback=trace)
    return replace(result, cpu_s=time.process_time() - start, kimapipe_version=VERSION)


def fit_target(target: Target, settings: FitSettings) -> FitResult:
    """Fit a `target` under `settings`.

    Never raises: a fit that cannot be made comes back `skipped` or `failed`, with the reason.
    """
    return attempt(
        lambda deadline: with_masses(_fit(target, settings, deadline), target, settings),
        FitResult(target.target_id, settings.name, "failed"),
        settings.sampler.max_seconds,
    )


def _fit(target: Target, settings: FitSettings, deadline: float) -> FitResult:
    """The fit of a `target` under `settings`, without masses, by a `deadline` in process time."""
    spec = settings.resolve(target)
    spec.require_enough_rows()
    rng = np.random.Generator(np.random.SFC64(settings.seeds(target.target_id, Stream.FIT)))
    fitter = Fitter(spec, settings, deadline, rng)

    # A free number is sampled one value at a time, so that no Bayes factor is too large to measure.
    most = len(spec.blind_orbits)
    fits = [fitter.fit(n) for n in range(0 if spec.free_number else most, most + 1)]
    posteriors = [fit.posterior for fit in fits]
    probability, ln_sum = normalise([p.ln_z for p in posteriors])
    likeliest = fits[int(probability.argmax())]
    nested = likeliest.posterior.nested
    flags = {flag for fit in fits for flag in fit.flags}
    flags |= warnings_of(likeliest.spec, likeliest.draws)
    flags |= {f"unused_prior:{key}" for key in spec.unused_priors}
    mixed, numbers = _mix(fits, probability, KEPT_DRAWS, rng)
    kept = {each.name: x for each, x in mixed.items() if each.quantity is not MASS_FUNCTION}
    draws = dict(zip(kept, rounded_draws(np.array(list(kept.values()))), strict=True))
    summaries = [_summary(n, fits, likeliest, rng) for n in range(len(spec.orbits) + 1)]
    result = FitResult(
        target.target_id,
        settings.name,
        "ok",
        ln_z=ln_sum - math.log(len(fits)),
        ln_z_err=math.hypot(*probability * [p.ln_z_err for p in posteriors]),
        ess=float(1 / (probability**2 / [p.ess for p in posteriors]).sum()),
        n_calls=fitter.calls,
        flags=tuple(sorted(flags.union(*(each.flags for each in summaries)))),
        ln_z_nested=normalise([p.nested.ln_z for p in posteriors])[1] - math.log(len(fits)),
        ln_z_nested_err=math.hypot(*probability * [p.nested.ln_z_err for p in posteriors]),
        max_ln_likelihood=likeliest.max_ln_likelihood,
        parameters=tuple(row for each in summaries for row in each.rows),
        peaks=tuple(peak for each in summaries for peak in each.peaks),
        elements=tuple(element for each in summaries for element in each.elements),
        mass_functions=tuple(each.mass_function for each in summaries[1:]),
        orbit_samples=tuple(each.sample for each in summaries if each.sample),
        multiplicity=tuple(
            Multiplicity(fit.n_keplerians, fit.posterior.ln_z, fit.posterior.ln_z_err, float(p))
            for fit, p in zip(fits, probability, strict=True)
            if spec.free_number
        ),
        limits=tuple(each.limit for fit in fits for each in fit.limits),
        a0_limit_errors=tuple(each.a0_error for fit in fits for each in fit.limits),
        limit_mass_functions=tuple(each.mass_function for fit in fits for each in fit.limits),
        distributions=tuple(
            Distribution(each.name, stored_quantiles(x))
            for each, x in likeliest.draws.items()
            if each.quantity.keeps_tails
        ),
        densities=tuple(density for fit in fits for density in fit.densities),
        levels=tuple(
            map(Level, *(x.tolist() for x in (nested.ln_mass, nested.thresholds, nested.shares)))
        ),
        draws=draws | ({"n_keplerians": numbers} if spec.free_number else {}),
    )
    return result if sees_sky(spec.datasets) else _with_limits_in_k(result)


def _with_limits_in_k(fit: FitResult) -> FitResult:
    """A `fit` of velocities alone, whose limits on the size of an orbit are limits on K."""
    return replace(
        fit,
        velocity_limits=tuple(VelocityLimit(row.a0_limit) for row in fit.limits),
        limits=tuple(row._replace(a0_limit=math.nan) for row in fit.limits),
        a0_limit_errors=(math.nan,) * len(fit.limits),
    )


def _mix(
    fits: list[FixedFit], probability: Floats, count: int, rng: np.random.Generator
) -> tuple[Draws, Floats]:
    """`count` draws from the `fits` in proportion to their `probability`, shape (fits,).

    Returns them, with NaN for an orbit that a draw lacks, and each one's number of Keplerians.
    `rng` picks the fit of each.
    """
    if len(fits) == 1:
        first = {each: column[:count] for each, column in fits[0].draws.items()}
        return first, np.full(count, float(fits[0].n_keplerians))
    source = rng.choice(len(fits), count, p=probability)
    draws = {each: np.full(count, np.nan) for fit in fits for each in fit.draws}
    for index, fit in enumerate(fits):
        rows = np.flatnonzero(source == index)
        for parameter, column in fit.draws.items():
            draws[parameter][rows] = column[rows]
    return draws, (source + fits[0].n_keplerians).astype(float)


class _Summary(NamedTuple):
    """The summary of one orbit, or of all that is no orbit."""

    rows: list[ParameterSummary]
    mass_function: MassFunction
    peaks: list[Peak]
    flags: set[str]
    sample: OrbitSample | None
    elements: list[Element]


def _summary(
    n: int, fits: list[FixedFit], likeliest: FixedFit, rng: np.random.Generator
) -> _Summary:
    """The posterior of orbit `n` among the `fits`, given that it exists; with 0, of the rest.

    The best values are those of the `likeliest` fit, and `rng` mixes the fits.
    """
    holders = [fit for fit in fits if len(fit.spec.orbits) >= n]
    probability, _ = normalise([fit.posterior.ln_z for fit in holders])
    draws = {
        parameter: column
        for parameter, column in _mix(holders, probability, SUMMARY_DRAWS, rng)[0].items()
        if parameter.orbit == n and not math.isnan(column.max())
    }
    peaks, flags, main = [], set(), holders[int(probability.argmax())]
    sample, elements = None, []
    if (whole := draws.get(Parameter(MASS_FUNCTION, n))) is not None:
        sample = orbit_sample({parameter.name: x for parameter, x in draws.items()}, whole, n)
    if n:
        own = {parameter.label: column for parameter, column in draws.items()}
        ess, heaviest = main.posterior.ess, main.posterior.weights.max()
        found = find_peaks(own["period"], own.get("cos_i", 0 * own["period"]), ess, heaviest)
        # Noise always has peaks, so only a signal that stands out is said to have several.
        if found.flags and main.strength(n) > SIGNAL_CHI2:
            peaks, flags = [describe(n, draws, each) for each in found.members], found.flags
        leading = {each: x[found.members[0]] for each, x in draws.items()} if peaks else draws
        elements = paper_elements(n, leading, fits[-1].spec)
        draws = leading if found.median_is_between else draws
    function = draws.pop(Parameter(MASS_FUNCTION, n), None)
    best = likeliest.best.get(Parameter(MASS_FUNCTION, n), math.nan)
    stored = MassFunction(n, best, [] if function is None else stored_quantiles(function))
    rows = summarise(draws, likeliest.best, fits[-1].spec)
    return _Summary(rows, stored, peaks, flags, sample, elements)
