"""Every part of the model against a brute-force integral, under both engines."""

import os
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from scipy import stats
from twin import ORBIT, anomaly_target, brute_force, fit, law, small_target

from kimapipe.evidence.settings import SamplerSettings
from kimapipe.model.signal import blend_shift
from kimapipe.variants.built_in import BUILT_IN
from kimapipe.variants.variant import Variant

TURN = "U(0, 6.283185307)"
# Narrow enough for draws from the prior to find the posterior.
BASELINE = {
    "parallax": "N(20, 0.04)",
    **dict.fromkeys(["ra_offset", "dec_offset", "pmra", "pmdec"], "N(0, 0.015)"),
    "jitter": "MLU(0.01, 0.3)",
}
BROAD = {
    "period": "LU(200, 500)",
    "eccentricity": "U(0, 1)",
    "mean_anomaly": TURN,
    "a0": "MLU(0.01, 0.4)",
    "omega": TURN,
    "node": "U(0, 3.141592654)",
    "cos_i": "U(-1, 1)",
}
TIGHT = {
    "period": "N(310, 5)",
    "eccentricity": "TruncatedGaussian(0.3, 0.1, 0, 1)",
    "mean_anomaly": "N(1, 0.3)",
    "a0": "N(0.12, 0.01)",
    "omega": "U(1.5, 2.5)",
    "node": "N(0.7, 0.2)",
    "cos_i": "U(0.3, 0.7)",
}
RV = {
    "rv_zero_point.A": "N(0, 100)",
    "rv_zero_point.B": "U(-150, 150)",
    "rv_jitter.A": "MLU(10, 200)",
    "rv_jitter.B": "MLU(10, 200)",
}
HARMONIC = {"scan3_amplitude": "MLU(0.05, 0.1)", "scan3_phase": "U(0, 2.094395102)"}
PAIR = {"pair_separation": "LU(50, 600)", "pair_angle": TURN, "pair_flux_ratio": "MLU(0.001, 0.02)"}
NEIGHBOUR = {
    **dict.fromkeys(["neighbour_ra_offset", "neighbour_dec_offset"], "U(-400, 400)"),
    "neighbour_flux_ratio": "MLU(0.001, 0.02)",
}
BARYCENTRE = {"parallax": "N(20, 0.05)", "pmra": "N(30, 0.3)", "pmdec": "N(-50, 0.3)"}
WIDE = BROAD | {"period": "LU(2000, 30000)", "a0": "MLU(0.1, 10)", "node": TURN}
SPECTROSCOPIC = {name: BROAD[name] for name in ("eccentricity", "mean_anomaly", "omega")} | {
    "period": "LU(0.5, 1000)",
    "semi_amplitude": "MLU(30, 2000)",
}
VISITS = {"visit_jitter": "MLU(0.01, 0.25)"}

# name: variant, priors of what is not an orbit, priors of each orbit
CASES = {
    "gaussian": (Variant(keplerians=1, harmonics=1), HARMONIC, [BROAD]),
    "student_t": (Variant(keplerians=1, likelihood="student_t"), {"nu": "LU(2, 10)"}, [BROAD]),
    "tight": (Variant(keplerians=1), {"parallax": "U(20.0, 20.02)"}, [TIGHT]),
    "tight_plane": (Variant(keplerians=1), {}, [BROAD | {"cos_i": "U(0.4, 0.6)"}]),
    "against_the_data": (Variant(), {"parallax": "LU(20.4, 21)"}, []),
    "known_object": (Variant(known_objects=[TIGHT], keplerians=1), {}, [TIGHT, BROAD]),
    "two_keplerians": (Variant(keplerians=2), {}, [BROAD, BROAD]),
    "pair": (Variant(components=["pair"]), PAIR, []),
    "neighbour": (Variant(components=["neighbour"]), NEIGHBOUR, []),
    "pair_and_orbit": (Variant(components=["pair"], known_objects=[TIGHT]), PAIR, [TIGHT]),
    "visit_noise": (Variant(keplerians=1, visit_noise=True), VISITS, [BROAD]),
    "visit_student_t": (
        Variant(visit_noise=True, likelihood="student_t"),
        VISITS | {"nu": "LU(2, 10)"},
        [],
    ),
    "rv": (Variant(keplerians=1, rv=True), RV, [BROAD | {"node": TURN, "period": "LU(290, 330)"}]),
    "rv_alone": (BUILT_IN["kep1_rv_alone"], RV, [SPECTROSCOPIC]),
    "rv_alone_two": (Variant(keplerians=2, rv=True, transits=False), RV, [SPECTROSCOPIC] * 2),
    "three_spectrographs": (
        BUILT_IN["kep1_rv_alone"],
        RV | {"rv_zero_point.C": "N(0, 100)", "rv_jitter.C": "MLU(10, 900)"},
        [SPECTROSCOPIC],
    ),
    "luminous": (
        BUILT_IN["kep1_rv_luminous"],
        RV,
        [BROAD | {"node": TURN, "period": "LU(290, 330)", "photocentre_ratio": "U(0, 1)"}],
    ),
    "anomaly": (BUILT_IN["kep1_pma"], RV, [WIDE]),
    "anomaly_acceleration": (
        Variant(rv=True, pma=True, baseline=7),
        RV | dict.fromkeys(["accel_ra", "accel_dec"], "N(0, 0.1)"),
        [],
    ),
    "rv_student_trend": (
        Variant(known_objects=[TIGHT], rv=True, rv_trend=1, rv_likelihood="student_t"),
        RV | {"rv_slope": "N(0, 0.1)", "rv_nu": "LU(2, 10)"},
        [TIGHT],
    ),
}


def compare_with_brute_force(case, **settings):
    variant, others, orbits = CASES[case]
    target = small_target(
        transits=21, sigma=0.13, rv_sigma=250, per_visit=1 + 2 * variant.visit_noise
    )
    if variant.pma:
        target = anomaly_target([ORBIT._replace(period=6000, a0=3)], error=8, rv_sigma=150)
    if variant.visit_noise:
        target.transits.w_mas[:] += np.repeat(np.random.default_rng(0).normal(0, 0.2, 7), 3)
    if variant.components:
        target.transits.w_mas[:] += blend_shift(
            220 * np.cos(target.transits.psi_rad - 1), 0.003, 90
        )
    if case == "student_t":
        target.transits.w_mas[3] += 2
    if "rv_jitter.C" in others:
        three = {"instrument": np.arange(7) % 3, "instruments": ("A", "B", "C")}
        target = replace(target, velocities=replace(target.velocities, **three))
    if variant.transits:
        others = (BARYCENTRE if variant.pma else BASELINE) | others
    columns = dict(others)
    for n, orbit in enumerate(orbits, 1):
        columns |= {f"{name}_{n}": text for name, text in orbit.items()}
    expected, error = brute_force(
        target, variant, columns, 20_000 if case == "visit_student_t" or variant.pma else 100_000
    )
    shared = orbits[-1] if variant.keplerians else {}
    result = fit(target, variant, others | shared, **settings)
    assert error < 0.1
    assert "not_converged" not in result.flags
    assert result.ln_z == pytest.approx(expected, abs=3.5 * np.hypot(error, result.ln_z_err))
    return result


@pytest.mark.parametrize("case", CASES)
def test_the_native_engine_agrees_with_brute_force(case):
    compare_with_brute_force(case)


@pytest.mark.skipif(
    not (find_spec("dnest4") or os.environ.get("KIMAPIPE_NO_SKIPS")),
    reason="run `kimapipe install-dnest4`",
)
@pytest.mark.parametrize("case", ["rv_student_trend"])
@pytest.mark.slow
def test_dnest4_agrees_with_brute_force_and_reports_the_same_parameters(case):
    result = compare_with_brute_force(
        case, engine="dnest4", sampler=SamplerSettings(dnest4_steps=150)
    )
    assert result.draws.keys() == compare_with_brute_force(case).draws.keys()


def test_with_the_likelihood_switched_off_the_posterior_is_the_prior():
    target = small_target(transits=30)
    deaf = replace(target, transits=replace(target.transits, sigma_mas=np.full(30, 1e9)))
    result = fit(deaf, BUILT_IN["kepfree"].model_copy(update={"harmonics": 1}))
    flat = stats.norm(0, 1e9).logpdf(np.zeros(30)).sum()
    assert [row.n_keplerians for row in result.multiplicity] == [0, 1, 2]
    for row in result.multiplicity:
        assert row.ln_z == pytest.approx(flat, abs=4 * row.ln_z_err)
        assert row.probability == pytest.approx(1 / 3, abs=0.02)
    samples = result.samples
    assert stats.chisquare(samples.n_keplerians.value_counts()).pvalue > 0.001
    others = {"pmra": "N(0, 1000)", "jitter": "MLU(0.01, 100)"}
    for name, text in (others | HARMONIC | {"scan3_amplitude": "MLU(0.05, 100)"}).items():
        assert stats.kstest(samples[name], law(text).cdf).pvalue > 0.0005, name
    # Labels sort the orbits, so it is all orbits together that follow the prior.
    for name, text in (BROAD | {"period": "LU(10, 10000)", "a0": "MLU(0.01, 1000)"}).items():
        pooled = samples[[f"{name}_1", f"{name}_2"]].stack().dropna()
        assert stats.kstest(pooled, law(text).cdf).pvalue > 0.0005, name
