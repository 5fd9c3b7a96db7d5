"""Are the fits with Hipparcos, and those of known planets, honest?

    python benchmarks/further_data.py [--STUDY N ...]

Exits non-zero if a check fails. The studies are like those of calibration.py:

- tie-ranks: epochs tied to Hipparcos, with periods of 5 to 100 years.
- tie-loud: the same with a0 of 20 to 10,000 errors; the blind fit is as good as the truth.
- known-ranks: a known planet, of which half are too faint for a blind search. A third of the rows
  lack omega and the date of periastron.
- tie-limits: by how much the tie lowers the mass limits of a single Sun at 10 pc.
"""

import math
import os
from dataclasses import replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from calibration import check_ranks, draw_truth, observe, orbits_of, ranks, run_studies
from with_velocities import LONGEST, SHORTEST, check_loud, fit, outcome

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD
from kimapipe.datasets.planets.kind import KnownPlanets
from kimapipe.datasets.planets.table import Planet
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.target import fit_target
from kimapipe.limits.grid import LimitGrid
from kimapipe.model import signal
from kimapipe.simulate.hipparcos import MAS, catalogue_row
from kimapipe.variants.built_in import BUILT_IN

TIE_PRIORS = {"period": f"LU({SHORTEST}, {LONGEST})", "parallax": "LU(5, 100)"}
LIMIT_YEARS = (12, 30)
BIN_FACTOR = 1.2  # either side of each of those periods


def tied(rng, truth, error):
    """A star of these true values with epochs of some `error`, and its row of the catalogue."""
    speed, place = rng.normal(0, 30), np.array([rng.uniform(0, 360), rng.uniform(-80, 80)])
    truth |= {f"frame_spin_{axis}": rng.normal(0, 0.04) for axis in ("ra", "dec")}
    truth["radial_velocity"] = speed + rng.normal(0, math.hypot(1, 0.5))
    target, _ = observe(rng, truth, orbits_of(truth), error, fewest=50)
    rate = MAS * truth["radial_velocity"] * truth["parallax"] / signal.KM_S_PER_AU_YEAR
    target.transits.w_mas[:] /= 1 + rate * (target.transits.time_jd - REFERENCE_JD) / DAYS_PER_YEAR
    row = catalogue_row(rng, truth, orbits_of(truth), place)
    return replace(target, anomaly=row, ra_deg=place[0], dec_deg=place[1], radial_velocity=speed)


def tie_ranks(seed):
    rng = np.random.default_rng(seed)
    truth = draw_truth(rng, BUILT_IN["kep1"])
    truth["period_1"] = SHORTEST * (LONGEST / SHORTEST) ** rng.random()
    truth["parallax"] = 5 * 20 ** rng.random()
    target = tied(rng, truth, 10 ** rng.uniform(-1.6, -0.7))
    result = fit(target, BUILT_IN["kep1_hipparcos"], **TIE_PRIORS)
    return ranks(truth, result, ("period_1", "a0_1", "eccentricity_1", "cos_i_1", "pmra"))


def tie_loud(seed):
    rng = np.random.default_rng(seed)
    truth, error = draw_truth(rng, BUILT_IN["kep1"]), 0.05
    period = SHORTEST * (LONGEST / SHORTEST) ** rng.random()
    truth |= {
        "period_1": period,
        "parallax": 5 * 20 ** rng.random(),
        "jitter": error * rng.random(),
    }
    truth |= {"a0_1": error * 10 ** rng.uniform(1.3, 4), "eccentricity_1": rng.uniform(0, 0.9)}
    target, variant = tied(rng, truth, error), BUILT_IN["kep1_hipparcos"]
    low, high, e, phase = (
        period * 0.97,
        period * 1.03,
        truth["eccentricity_1"],
        truth["mean_anomaly_1"],
    )
    near = {"period": f"LU({low}, {high})", "eccentricity": f"U({max(e - 0.03, 0)}, {e + 0.03})"}
    told = fit(target, variant, mean_anomaly=f"U({phase - 0.1}, {phase + 0.1})", **near)
    box = math.log(high / low) / math.log(1e4) * (e + 0.03 - max(e - 0.03, 0)) * 0.1 / math.pi
    return outcome(seed, fit(target, variant), -math.inf, told.ln_z + math.log(box))


def tie_limits(seed):
    rng = np.random.default_rng(seed)
    truth = draw_truth(rng, BUILT_IN["single"]) | {"parallax": 100.0, "jitter": 0.0}
    target = replace(tied(rng, truth | {"pmra": 500.0, "pmdec": 300.0}, 0.05), star_mass=1.0)
    limits = []
    for days in np.array(LIMIT_YEARS) * DAYS_PER_YEAR:
        low, high = days / BIN_FACTOR, days * BIN_FACTOR
        settings = {"limits": LimitGrid(period_min=low, period_max=high, period_bins=1)}
        settings["survey_priors"] = {"period": f"LU({low}, {high})"}
        for name in ("kep1", "kep1_hipparcos"):
            result = fit_target(target, FitSettings(name=name, variant=BUILT_IN[name], **settings))
            limits.append(result.limits[0].mass_limit_mjup)
    return limits


def check_limits(trials):
    medians = np.nanmedian(trials, axis=0).reshape(-1, 2)
    for years, (alone, with_tie) in zip(LIMIT_YEARS, medians, strict=True):
        print(f"{years} years: {alone:.3g} Jupiter masses, and {with_tie:.3g} with the tie")
    return bool((medians[:, 1] < medians[:, 0]).all())


def known_ranks(seed):
    rng = np.random.default_rng(seed)
    truth, error = draw_truth(rng, BUILT_IN["single"]) | {"parallax": 20 * 3 ** rng.random()}, 0.05
    truth["jitter"] = 0.01 * math.expm1(rng.random() * math.log1p(10))
    period, e, omega, phase = 50 * 80 ** rng.random(), rng.uniform(0.15, 0.6), *rng.uniform(1, 5, 2)
    # A blind search takes an orbit of about one error.
    circle = signal.Orbit(period, e, 0, error * 10 ** rng.uniform(-1, 0.8), 0, 0, 0)
    k = float(signal.semi_amplitude(circle, truth["parallax"]))
    published = Planet("b", "star", period, period / 500, e, 0.02, semi_amplitude=k)
    published = published._replace(semi_amplitude_err=k / 20)
    period, e, k = rng.normal([period, e, k], [period / 500, 0.02, k / 20])
    if rng.random() < 1 / 3:
        omega, phase = rng.uniform(0, 2 * math.pi, 2)
    else:
        date = REFERENCE_JD - (phase / (2 * math.pi) + rng.integers(8)) * published.period
        published = published._replace(omega=omega, omega_err=0.1, periastron=date)
        published = published._replace(periastron_err=published.period / 50)
        omega, date = rng.normal([omega, date], [0.1, published.periastron_err])
        phase = 2 * math.pi * (REFERENCE_JD - date) / period
    orbit = signal.Orbit(
        period, e, phase, 1.0, omega, rng.uniform(0, 2 * math.pi), rng.uniform(-1, 1)
    )
    orbit = orbit._replace(a0=k / float(signal.semi_amplitude(orbit, truth["parallax"])))
    target, _ = observe(rng, truth, [orbit], error, fewest=50)
    target = KnownPlanets.attach(target, {name: [x] for name, x in published._asdict().items()})
    truth |= {f"planet_{name}.b": value for name, value in orbit._asdict().items()}
    result = fit(target, BUILT_IN["single_known"], jitter="MLU(0.01, 0.1)")
    return ranks(truth, result, [f"planet_{name}.b" for name in ("a0", "cos_i", "node", "period")])


STUDIES = {
    "tie-ranks": (tie_ranks, check_ranks),
    "known-ranks": (known_ranks, check_ranks),
    "tie-limits": (tie_limits, check_limits),
    "tie-loud": (tie_loud, check_loud),
}

if __name__ == "__main__":
    run_studies(STUDIES, __doc__, default_count=200)
