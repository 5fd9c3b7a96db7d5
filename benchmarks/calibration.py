"""Are the posteriors and evidences honest, and are loud orbits always found?

    python benchmarks/calibration.py [--ranks N] [--models N] [--loud N] [--compound N]

Exits non-zero if a check fails. The studies:

- ranks: orbits drawn from the `survey` prior; the true values' ranks in the posterior are uniform.
- models: a variant, then its parameters, drawn from the prior; of the variants given probability
  p, a fraction p are the true one.
- loud: loud orbits of every period and eccentricity; the blind fit is as good as the truth.
- compound: the same for two orbits, orbits with velocities, and orbits with bad transits.
"""

import argparse
import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import stats

from kimapipe.data import Target
from kimapipe.datasets.gaia.table import Astrometry
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.target import fit_target
from kimapipe.limits.grid import LimitGrid
from kimapipe.model import signal
from kimapipe.model.signal import ELEMENTS, HARMONICS
from kimapipe.simulate.scanning import cadence
from kimapipe.variants.built_in import BUILT_IN, DEFAULT_VARIANTS
from kimapipe.variants.variant import Variant

RANKED = ("period_1", "a0_1", "eccentricity_1", "cos_i_1", "parallax")
SIGNIFICANCE = 0.001  # of each test
MISS_RATE = 1 / 200
COMPOUND = {
    "kep1_rv": BUILT_IN["kep1_rv"],
    "kep2": BUILT_IN["kep2"],
    "student_t": Variant(keplerians=1, likelihood="student_t"),
}
NO_LIMITS = LimitGrid(period_min=1, period_max=2)  # outside the prior, so nothing is spent on them


def modified_log_uniform(rng, knee, top):
    return knee * math.expm1(rng.random() * math.log1p(top / knee))


def draw_truth(rng, variant):
    """The `survey` prior, written out again so that the product's own is under test too."""
    truth = {name: rng.normal(0, 100) for name in ("ra_offset", "dec_offset", "parallax")}
    truth |= {name: rng.normal(0, 1000) for name in ("pmra", "pmdec")}
    truth["jitter"] = modified_log_uniform(rng, 0.01, 100)
    for k in HARMONICS[: variant.harmonics]:
        truth[f"scan{k}_amplitude"] = modified_log_uniform(rng, 0.05, 100)
        truth[f"scan{k}_phase"] = rng.uniform(0, 2 * math.pi / k)
    if variant.keplerians:
        truth |= {
            "period_1": 10 ** rng.uniform(1, 4),
            "eccentricity_1": rng.random(),
            "mean_anomaly_1": rng.uniform(0, 2 * math.pi),
            "a0_1": modified_log_uniform(rng, 0.01, 1000),
            "omega_1": rng.uniform(0, 2 * math.pi),
            "node_1": rng.uniform(0, math.pi),
            "cos_i_1": rng.uniform(-1, 1),
        }
    return truth


def orbits_of(truth):
    return [signal.Orbit(*(truth[f"{name}_1"] for name in ELEMENTS))] if "a0_1" in truth else []


def observe(rng, truth, orbits, error, fewest=30):
    """A target of 30 to 250 transits, and the log-likelihood of the truth."""
    scans = cadence(rng, round(fewest * (250 / fewest) ** rng.random()))
    time, psi, factor = scans.time_jd, scans.psi_rad, scans.parallax_factor
    w = signal.baseline(truth, time, psi, factor) + signal.scan_angle_signal(truth, psi)
    for orbit in orbits:
        w += signal.along_scan(signal.orbit_on_sky(orbit, time), psi)
    sigma = error * rng.uniform(0.8, 1.25, len(time))
    scatter = np.hypot(sigma, truth["jitter"])
    noise = rng.normal(0, scatter)
    transits = Astrometry(time, w + noise, sigma, psi, factor, np.full(len(time), 9))
    return Target(str(rng.integers(2**62)), transits), stats.norm.logpdf(noise, 0, scatter).sum()


def fit(target, name, **priors):
    result = fit_target(
        target, FitSettings(name=name, variant=BUILT_IN[name], survey_priors=priors)
    )
    if result.status != "ok":
        raise RuntimeError(f"{name}: {result.reason}")
    return result


def ranks(truth, result, names):
    found = {name: np.mean(result.draws[name] < truth[name]) for name in names}
    return found, "not_converged" in result.flags, result.cpu_s


def rank_trial(seed):
    rng = np.random.default_rng(seed)
    truth = draw_truth(rng, BUILT_IN["kep1"])
    result = fit(observe(rng, truth, orbits_of(truth), 10 ** rng.uniform(-1.6, 0))[0], "kep1")
    return ranks(truth, result, RANKED)


def model_trial(seed):
    rng = np.random.default_rng(seed)
    true_index = rng.integers(len(DEFAULT_VARIANTS))
    truth = draw_truth(rng, BUILT_IN[DEFAULT_VARIANTS[true_index]])
    target, _ = observe(rng, truth, orbits_of(truth), 10 ** rng.uniform(-1.6, 0))
    ln_z = np.array([fit(target, name).ln_z for name in DEFAULT_VARIANTS])
    odds = np.exp(ln_z - ln_z.max())
    return odds / odds.sum(), np.arange(len(odds)) == true_index


def loud_case(seed):
    rng = np.random.default_rng(seed)
    truth = draw_truth(rng, BUILT_IN["kep1"])
    error = 10 ** rng.uniform(-1.6, -0.7)
    # A third of the orbits have the eccentricities that are hardest to find.
    truth["eccentricity_1"] = rng.uniform(0.8 if rng.random() < 1 / 3 else 0, 0.95)
    truth |= {"a0_1": error * 10 ** rng.uniform(1, 3.3), "jitter": error * rng.random()}
    return truth, *observe(rng, truth, orbits_of(truth), error)


def loud_trial(seed):
    """Missed: the truth is far likelier than any sample, or its surroundings alone outweigh Z."""
    truth, target, ln_likelihood = loud_case(seed)
    blind = fit(target, "kep1")
    period, e, phase = (truth[f"{name}_1"] for name in ELEMENTS[:3])
    width = min(0.05, period / 10000)
    low, high = max(10, period * (1 - width)), min(10000, period * (1 + width))
    e_low = max(0, e - 0.03)
    told = fit(
        target,
        "kep1",
        period=f"LogUniform({low}, {high})",
        eccentricity=f"Uniform({e_low}, {e + 0.03})",
        mean_anomaly=f"Uniform({phase - 0.1}, {phase + 0.1})",
    )
    box = math.log(high / low) / math.log(1000) * (e + 0.03 - e_low) * 0.1 / math.pi
    missed = told.ln_z + math.log(box) > blind.ln_z + 0.5
    missed |= blind.max_ln_likelihood < ln_likelihood - 10
    if missed:
        print(f"  missed {seed}: P = {period:.1f} d, e = {e:.2f}, {len(target.transits)} transits")
    return missed, "not_converged" in blind.flags, blind.cpu_s


def compound_trial(seed):
    """Missed: the truth is far likelier than any sample."""
    rng = np.random.default_rng(seed)
    name = list(COMPOUND)[seed[-1] % len(COMPOUND)]
    variant, error = COMPOUND[name], 0.05
    truth = draw_truth(rng, variant) | {"jitter": 0.0, "parallax": rng.uniform(5, 50)}
    orbits = []
    for _ in range(variant.keplerians):
        orbit = signal.Orbit(*(draw_truth(rng, variant)[f"{name}_1"] for name in ELEMENTS))
        # One orbit in four is within a few degrees of face-on, where velocities decide i.
        tilt = math.cos(rng.uniform(0, 0.05)) if rng.random() < 0.25 else abs(orbit.cos_i)
        orbits.append(
            orbit._replace(
                eccentricity=rng.uniform(0, 0.8),
                a0=error * 10 ** rng.uniform(-1 if variant.rv else 0.7, 2),
                node=rng.uniform(0, 2 * math.pi),
                cos_i=math.copysign(tilt, orbit.cos_i),
            )
        )
    target, ln_likelihood = observe(rng, truth, orbits, error, fewest=30 * len(orbits))
    if variant.likelihood == "student_t":
        target.transits.w_mas[rng.choice(len(target.transits), 3)] += rng.normal(0, 50 * error, 3)
        ln_likelihood -= 3 * 15 + 0.2 * len(target.transits)  # what nu = 2 charges for them
    if variant.rv:
        time, noise = np.sort(rng.uniform(2458000, 2460500, 30)), rng.normal(0, 10, 30)
        rv = noise + sum(signal.radial_velocity(o, truth["parallax"], time) for o in orbits)
        velocities = Velocities(time, rv, np.full(30, 10.0), np.arange(30) % 2, ("A", "B"))
        target = replace(target, velocities=velocities)
        ln_likelihood += stats.norm.logpdf(noise, 0, 10).sum()
    blind = fit_target(target, FitSettings(name=name, variant=variant, limits=NO_LIMITS))
    missed = not blind.max_ln_likelihood > ln_likelihood - 10
    if missed:
        periods = ", ".join(f"{orbit.period:.1f}" for orbit in orbits)
        print(f"  missed {seed}: {name}, P = {periods} d, flags {blind.flags} {blind.reason}")
    return missed, "not_converged" in blind.flags, blind.cpu_s


def cost(unconverged, seconds):
    mean, longest = seconds.mean(), seconds.max()
    return f"{unconverged.sum():.0f} not converged, {mean:.3f} CPU s a fit, longest {longest:.1f}"


def check_ranks(trials):
    found, unconverged, seconds = map(np.array, zip(*trials, strict=True))
    columns = np.transpose([list(each.values()) for each in found])
    p_values = [stats.kstest(column, "uniform").pvalue for column in columns]
    print(f"ranks of {len(trials)} targets ({cost(unconverged, seconds)})")
    for name, column, p_value in zip(found[0], columns, p_values, strict=True):
        inside = ", ".join(f"{np.mean(np.abs(column - 0.5) < p / 2):.3f}" for p in (0.68, 0.95))
        print(f"  {name:19} KS p = {p_value:.3f}; in the 68% and 95% intervals: {inside}")
    return min(p_values) > SIGNIFICANCE


def check_models(trials):
    probability, true = (np.array(part) for part in zip(*trials, strict=True))
    print(f"model probabilities of {len(trials)} targets")
    edges = [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.001]
    groups = {
        f"p from {low:g} to {min(high, 1):g}": (probability >= low) & (probability < high)
        for low, high in pairwise(edges)
    }
    groups |= {name: np.array(DEFAULT_VARIANTS) == name for name in DEFAULT_VARIANTS}
    passed = True
    for label, inside in groups.items():
        # A target has one true variant, so its count in any group is a Bernoulli variable.
        chance = (probability * inside).sum(axis=1).clip(0, 1)
        found = int((true & inside).sum())
        counts = stats.poisson_binom(chance)
        p_value = min(1, 2 * min(counts.cdf(found), 1 - counts.cdf(found - 1)))
        print(f"  {label:20} true {found:4} times, expected {chance.sum():6.1f}; p = {p_value:.3f}")
        passed &= p_value > SIGNIFICANCE
    return passed


def check_loud(trials):
    missed, unconverged, seconds = np.array(trials).T
    print(f"{missed.sum():.0f} of {len(trials)} loud targets missed ({cost(unconverged, seconds)})")
    return missed.mean() < MISS_RATE


STUDIES = {
    "ranks": (rank_trial, check_ranks),
    "models": (model_trial, check_models),
    "loud": (loud_trial, check_loud),
    "compound": (compound_trial, check_loud),
}


def run_studies(studies, description, default_count):
    """Run each with as many targets as the command line says; only those named, if any is."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    for name in studies:
        parser.add_argument(f"--{name}", dest=name, type=int, metavar="N", help="targets")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    counts = [getattr(arguments, name) for name in studies]
    passed = True
    with ProcessPoolExecutor(arguments.cores) as pool:
        for index, (name, (trial, check)) in enumerate(studies.items()):
            count = counts[index] if any(counts) else default_count
            if seeds := [(arguments.seed, index, i) for i in range(count or 0)]:
                print(f"== {name}", flush=True)
                passed &= check(list(pool.map(trial, seeds, chunksize=5)))
    sys.exit(0 if passed else "calibration failed")


if __name__ == "__main__":
    run_studies(STUDIES, __doc__, default_count=1000)
