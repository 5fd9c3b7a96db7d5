"""Are the fits with velocities honest, and are their loud orbits found?

    python benchmarks/with_velocities.py [--STUDY N ...]

Exits non-zero if a check fails. The studies are like those of calibration.py:

- anomaly-ranks, anomaly-loud: velocities with the proper-motion anomaly, periods of 5 to 100 years.
- luminous-ranks, luminous-loud: epochs and velocities of a companion that shines.
- nightly-ranks, nightly-loud: velocities alone, from three spectrographs, taken at night and in
  season. The loud orbits have periods of 0.5 to 30 days, among their daily aliases.
- two-orbits: epochs and 30 sparse velocities of two orbits. In half the trials one is of the
  hardest kind: under 40 days, and below the epochs' noise. The fits stop at a precision of 0.3.
"""

import math
import os
from dataclasses import replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from calibration import (
    NO_LIMITS,
    check_ranks,
    draw_truth,
    modified_log_uniform,
    observe,
    orbits_of,
    ranks,
    run_studies,
)
from scipy import stats

from kimapipe.data import Target
from kimapipe.datasets.anomaly.dataset import ProperMotions
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.datasets.gaia.table import NO_TRANSITS
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.target import fit_target
from kimapipe.model import signal
from kimapipe.variants.built_in import BUILT_IN
from kimapipe.variants.variant import Variant

SHORTEST, LONGEST = 5 * 365.25, 100 * 365.25
ANOMALY_PRIORS = {"period": f"LU({SHORTEST}, {LONGEST})", "rv_zero_point": "N(0, 1000)"}
# Orbits as large as the survey prior's largest, at its shortest periods, would outrun light.
LUMINOUS_PRIORS = {"a0": "MLU(0.01, 10)", "parallax": "LU(5, 50)", "rv_zero_point": "N(0, 1000)"}
LUMINOUS_PRIORS |= {"period": "LU(10, 10000)"}
SIDEREAL_DAY = 365.25 / 366.25
RANKED = ("period_1", "a0_1", "eccentricity_1", "cos_i_1", "node_1", "omega_1")
WARNINGS = {"not_converged", "better_fit_excluded"}
MISS_RATE = 1 / 100


def fit(target, variant, sampler=None, **priors):
    settings = FitSettings(
        name="trial", variant=variant, survey_priors=priors, limits=NO_LIMITS, sampler=sampler or {}
    )
    result = fit_target(target, settings)
    if result.status != "ok":
        raise RuntimeError(result.reason)
    return result


def with_velocities(rng, target, orbits, mas_per_au, time, error, jitter=0.0, instruments=("A",)):
    """The target with velocities, and their log-likelihood at the truth."""
    scatter, count = math.hypot(error, jitter), len(time)
    noise, instrument = rng.normal(0, scatter, count), np.arange(count) % len(instruments)
    rv = noise + rng.normal(0, 1000, len(instruments))[instrument]
    rv += sum(signal.radial_velocity(orbit, mas_per_au, time) for orbit in orbits)
    velocities = Velocities(time, rv, np.full(count, error), instrument, instruments)
    return replace(target, velocities=velocities), stats.norm.logpdf(noise, 0, scatter).sum()


def anomaly_case(rng, loud):
    """A star of the catalogue with 15 to 60 velocities over 5 to 25 years."""
    truth = draw_truth(rng, BUILT_IN["kep1"])
    truth["period_1"] = SHORTEST * (LONGEST / SHORTEST) ** rng.random()
    truth["node_1"], truth["a0_1"] = (
        rng.uniform(0, 2 * math.pi),
        modified_log_uniform(rng, 1e-5, 1000),
    )
    parallax, rv_error = 10 * 10 ** rng.random(), 10 ** rng.uniform(0, 1)
    jitter = modified_log_uniform(rng, 1, 10_000)
    if loud:
        mass = 10 ** rng.uniform(1, 2.8)
        truth["a0_1"] = float(signal.photocentre_axis(mass, truth["period_1"], parallax, 1.0))
        truth["eccentricity_1"], jitter = rng.uniform(0, 0.9), rv_error * rng.random()
        if rng.random() < 0.25:  # an active star, whose velocities may hardly show the orbit
            jitter = 10 ** rng.uniform(2, 3.5)
    (orbit,) = orbits_of(truth)
    error = np.array([[0.7], [0.02], [0.04]]) * rng.uniform(0.6, 1.6, (3, 2))
    correlation = rng.uniform(-0.6, 0.6, 3)
    epoch = np.array([[1991.25], [2016.0]]) + rng.uniform(-0.4, 0.4, (2, 2))
    measured = np.array([parallax + rng.normal(0, 0.03), 0.03])
    row = Anomaly(np.zeros((3, 2)), error, correlation, epoch, measured)
    motion = ProperMotions(row).orbit_motions(orbit) + rng.normal(0, 1000, 2)
    ln_likelihood = 0.0
    for k, (sd, rho) in enumerate(zip(error, correlation, strict=True)):
        law = stats.multivariate_normal(cov=np.outer(sd, sd) * [[1, rho], [rho, 1]])
        noise = law.rvs(random_state=rng)
        motion[k] += noise
        ln_likelihood += law.logpdf(noise)
    target = Target(str(rng.integers(2**62)), NO_TRANSITS, anomaly=replace(row, motion=motion))
    time = 2459500 - 365.25 * rng.uniform(5, 25) * np.sort(rng.random(rng.integers(15, 61)))[::-1]
    target, of_velocities = with_velocities(rng, target, [orbit], parallax, time, rv_error, jitter)
    return truth, target, ln_likelihood + of_velocities


def luminous_case(rng, loud):
    """A star with 30 to 250 transits, and 10 to 40 velocities over 7 years."""
    truth, error = draw_truth(rng, BUILT_IN["kep1"]), 10 ** rng.uniform(-1.6, -0.5)
    truth |= {
        "a0_1": modified_log_uniform(rng, 0.01, 10),
        "node_1": rng.uniform(0, 2 * math.pi),
        "parallax": 5 * 10 ** rng.random(),
        "photocentre_ratio_1": rng.random(),
    }
    rv_error, jitter = 10 ** rng.uniform(0.5, 2.5), modified_log_uniform(rng, 1, 10_000)
    if loud:
        truth |= {"a0_1": error * 10 ** rng.uniform(0.5, 1.5), "jitter": error * rng.random()}
        truth["eccentricity_1"], jitter = rng.uniform(0, 0.9), rv_error * rng.random()
        truth["photocentre_ratio_1"] = rng.uniform(0.05, 1)
    orbits, scale = orbits_of(truth), truth["parallax"] * truth["photocentre_ratio_1"]
    target, ln_likelihood = observe(rng, truth, orbits, error)
    time = np.sort(rng.uniform(2458000, 2460500, rng.integers(10, 41)))
    target, of_velocities = with_velocities(rng, target, orbits, scale, time, rv_error, jitter)
    return truth, target, ln_likelihood + of_velocities


def anomaly_ranks(seed):
    truth, target, _ = anomaly_case(np.random.default_rng(seed), loud=False)
    return ranks(truth, fit(target, BUILT_IN["kep1_pma"], **ANOMALY_PRIORS), RANKED)


def luminous_ranks(seed):
    truth, target, _ = luminous_case(np.random.default_rng(seed), loud=False)
    result = fit(target, BUILT_IN["kep1_rv_luminous"], **LUMINOUS_PRIORS)
    return ranks(truth, result, (*RANKED, "photocentre_ratio_1"))


def outcome(seed, blind, ln_likelihood, ln_z_near_truth=-math.inf):
    """Missed: the truth is far likelier than any sample, or its surroundings alone outweigh Z."""
    missed = blind.max_ln_likelihood < ln_likelihood - 10 or ln_z_near_truth > blind.ln_z + 0.5
    if missed:
        short = max(ln_likelihood - blind.max_ln_likelihood, ln_z_near_truth - blind.ln_z)
        print(f"  missed {seed} by {short:.1f}, flags {blind.flags}", flush=True)
    return missed, bool(WARNINGS.intersection(blind.flags)), blind.cpu_s


def loud_trial(seed, case, variant):
    truth, target, ln_likelihood = case(np.random.default_rng(seed), loud=True)
    period, cos_i = truth["period_1"], truth["cos_i_1"]
    width, (shortest, longest) = min(0.1, period / 20_000), variant.period_range("survey")
    low, high = period * (1 - width), min(longest, period * (1 + width))
    least, most = max(-1, cos_i - 0.2), min(1, cos_i + 0.2)
    told = fit(target, variant, period=f"LU({low}, {high})", cos_i=f"U({least}, {most})")
    box = math.log(high / low) / math.log(longest / shortest) * (most - least) / 2
    return outcome(seed, fit(target, variant), ln_likelihood, told.ln_z + math.log(box))


def anomaly_loud(seed):
    return loud_trial(seed, anomaly_case, BUILT_IN["kep1_pma"])


def luminous_loud(seed):
    return loud_trial(seed, luminous_case, BUILT_IN["kep1_rv_luminous"])


def two_orbits_case(rng):
    variant, error, orbits = Variant(keplerians=2, rv=True), 0.05, []
    truth = draw_truth(rng, variant) | {"jitter": 0.0, "parallax": rng.uniform(5, 50)}
    for _ in range(2):
        (orbit,) = orbits_of(draw_truth(rng, variant))
        size, node = error * 10 ** rng.uniform(-1, 2), rng.uniform(0, 2 * math.pi)
        orbits.append(orbit._replace(eccentricity=rng.uniform(0, 0.8), a0=size, node=node))
    if rng.random() < 0.5:
        size, period = error * 10 ** rng.uniform(-1, 0), 10 * 4 ** rng.random()
        orbits[1] = orbits[1]._replace(a0=size, period=period)
    target, ln_likelihood = observe(rng, truth, orbits, error, fewest=60)
    time = np.sort(rng.uniform(2458000, 2460500, 30))
    target, more = with_velocities(
        rng, target, orbits, truth["parallax"], time, 10.0, 0, ("A", "B")
    )
    return target, ln_likelihood + more


def two_orbits(seed):
    target, ln_likelihood = two_orbits_case(np.random.default_rng(seed))
    blind = fit(target, Variant(keplerians=2, rv=True), {"precision": 0.3, "min_ess": 100})
    return outcome(seed, blind, ln_likelihood)


def nightly_case(rng, loud):
    """A star with 30 to 150 velocities over 3 to 15 years, each within 2 hours of its transit."""
    count, error = rng.integers(30, 151), 10 ** rng.uniform(0, 1)
    (orbit,) = orbits_of(draw_truth(rng, BUILT_IN["kep1"]))
    period, k = 0.5 * 2e5 ** rng.random(), modified_log_uniform(rng, 1, 300_000)
    jitter = np.array([modified_log_uniform(rng, 1, 10_000) for _ in range(3)])
    if loud:
        period, k = 0.5 * 60 ** rng.random(), error * 10 ** rng.uniform(0.5, 2)
        jitter, orbit = error * rng.random(3), orbit._replace(eccentricity=rng.uniform(0, 0.6))
    orbit = orbit._replace(period=period, a0=1.0, cos_i=0.0)
    nights = np.arange(round(365.25 * rng.uniform(3, 15)))
    nights = np.sort(rng.choice(nights[nights % 366.25 < 220], count, replace=False))
    time = 2454000.3 + nights * SIDEREAL_DAY + rng.uniform(-2, 2, count) / 24
    instrument = rng.permutation(np.arange(count) % 3)
    scatter = np.hypot(error, jitter)[instrument]
    noise = rng.normal(0, scatter)
    rv = k * signal.radial_velocity(orbit, 1.0, time) / signal.semi_amplitude(orbit, 1.0)
    rv += noise + rng.normal(0, 1000, 3)[instrument]
    velocities = Velocities(time, rv, np.full(count, error), instrument, ("A", "B", "C"))
    truth = {f"{name}_1": value for name, value in orbit._asdict().items()}
    truth |= {"semi_amplitude_1": k, "rv_jitter.A": jitter[0]}
    target = Target(str(rng.integers(2**62)), NO_TRANSITS, velocities=velocities)
    return truth, target, stats.norm.logpdf(noise, 0, scatter).sum()


def nightly_ranks(seed):
    truth, target, _ = nightly_case(np.random.default_rng(seed), loud=False)
    result = fit(target, BUILT_IN["kep1_rv_alone"], rv_zero_point="N(0, 1000)")
    names = ("period_1", "semi_amplitude_1", "eccentricity_1", "omega_1", "rv_jitter.A")
    return ranks(truth, result, names)


def nightly_loud(seed):
    _, target, ln_likelihood = nightly_case(np.random.default_rng(seed), loud=True)
    return outcome(seed, fit(target, BUILT_IN["kep1_rv_alone"]), ln_likelihood)


def check_loud(trials):
    missed, flagged, seconds = np.array(trials).T
    silent = missed * (1 - flagged)
    print(
        f"{missed.sum():.0f} of {len(trials)} missed, {silent.sum():.0f} of them without a flag; "
        f"{flagged.sum():.0f} flagged; {seconds.mean():.2f} CPU s each, at most {seconds.max():.1f}"
    )
    return silent.mean() < MISS_RATE


STUDIES = {
    "anomaly-ranks": (anomaly_ranks, check_ranks),
    "anomaly-loud": (anomaly_loud, check_loud),
    "luminous-ranks": (luminous_ranks, check_ranks),
    "luminous-loud": (luminous_loud, check_loud),
    "two-orbits": (two_orbits, check_loud),
    "nightly-ranks": (nightly_ranks, check_ranks),
    "nightly-loud": (nightly_loud, check_loud),
}

if __name__ == "__main__":
    run_studies(STUDIES, __doc__, default_count=200)
