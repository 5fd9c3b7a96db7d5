"""The compiled likelihood against its NumPy twin."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from twin import anomaly_target, ln_likelihood, small_target

from kimapipe.model import _products, signal
from kimapipe.model._likelihood import instruction_set
from kimapipe.model._orbits import solve_kepler
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.parameters import PriorChoice
from kimapipe.simd._deviates import standard_normals
from kimapipe.variants.built_in import BUILT_IN
from kimapipe.variants.variant import Variant

TARGET = small_target(transits=37, per_visit=3)
EVERYTHING = {"baseline": 9, "harmonics": 3, "keplerians": 2}
VARIANTS = [
    Variant(),
    Variant(keplerians=1),
    Variant(keplerians=1, parametrisation="thiele_innes"),
    Variant(**EVERYTHING, likelihood="student_t"),
    Variant(**EVERYTHING, rv=True, rv_trend=3),
    Variant(keplerians=1, rv=True, rv_likelihood="student_t"),
    Variant(components=["pair", "neighbour"]),
    Variant(components=["pair"], keplerians=1, visit_noise=True, rv=True),
    Variant(keplerians=2, rv=True, luminous=True),
]


def model_of(variant, integrate, **overrides):
    spec = variant.resolve(TARGET, PriorChoice("survey", overrides))
    return Model(spec, integrate)


def test_kepler_is_good_to_1e_12_up_to_e_of_0_999():
    e = np.array([0, 0.1, 0.5, 0.8, 0.95, 0.99, 0.998, 0.999])
    near_periastron = np.geomspace(1e-9, 0.1, 500)
    anomalies = np.concatenate(
        [np.linspace(-np.pi, np.pi, 2001), near_periastron, -near_periastron]
    )
    for lane in range(len(e)):
        # The equation run forwards, in extended precision, is the exact answer.
        exact = anomalies.astype(np.longdouble)
        turns = (exact - e[lane] * np.sin(exact)) / (2 * np.arccos(np.longdouble(-1)))
        cosine, sine = solve_kepler(turns.astype(float), e)[:, :, lane]
        assert np.abs(cosine - np.cos(anomalies)).max() < 1e-12
        assert np.abs(sine - np.sin(anomalies)).max() < 1e-12


def test_kepler_holds_at_the_edge_of_the_prior():
    e = 1 - np.geomspace(1e-4, 1e-10, 8)
    turns = np.concatenate([[0, 0.5], np.geomspace(1e-15, 0.5, 998)])
    cosine, sine = solve_kepler(turns, e)
    mean_anomaly = np.arctan2(np.abs(sine), cosine) - e * sine
    assert np.abs(mean_anomaly - 2 * np.pi * turns[:, None]).max() < 1e-12


def test_normal_deviates_are_normal_and_independent():
    z = standard_normals(np.random.default_rng(0), (20_000, 128))  # a row is one call of the kernel
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert np.sum(np.abs(z) > 4) == pytest.approx(2 * stats.norm.sf(4) * z.size, rel=0.3)
    for power in (1, 2):
        assert np.abs(np.corrcoef(z.T**power) - np.eye(128)).max() < 0.05


@pytest.mark.parametrize("spread", [1, 1.5, 10, 1e4])
def test_the_likelihood_is_exact_for_any_spread_of_the_errors(spread):
    target, rng = small_target(transits=120), np.random.default_rng(0)
    sigma = 0.05 * spread ** rng.random(len(target.transits))
    target = replace(target, transits=replace(target.transits, sigma_mas=sigma))
    variant = Variant(harmonics=1, keplerians=1)
    model = Model(variant.resolve(target, PriorChoice("survey", {})))
    values = model.complete(rng.random((203, len(model.axes))) ** 2, rng).values
    allowed = np.isfinite(values["_ln_likelihood"])
    assert allowed.sum() > 150
    expected = ln_likelihood(target, variant, model.orient(values, rng))
    np.testing.assert_allclose(values["_ln_likelihood"][allowed], expected[allowed], rtol=1e-9)


@pytest.mark.parametrize("most_fixed", [0, 4, 24])
def test_residuals_are_the_same_with_any_columns_in_tables(monkeypatch, most_fixed):
    monkeypatch.setattr(_products, "MOST_FIXED", most_fixed)
    variant = Variant(baseline=9, keplerians=1, parametrisation="thiele_innes")
    model = model_of(variant, Integrate.ALL)
    rng = np.random.default_rng(0)
    unit = rng.random((11, len(model.axes)))
    values = model.orient(model.complete(unit, None).values, rng)
    point = {name: x[:, None] for name, x in values.items()}
    errors = np.hypot(TARGET.transits.sigma_mas, point["jitter"])
    found = model.likelihood.residuals(unit)
    assert found == pytest.approx(model.spec.residuals(point) / errors, abs=1e-6)
    assert values["_ln_likelihood"] == pytest.approx(ln_likelihood(TARGET, variant, values))


@pytest.mark.parametrize("integrate", [Integrate.NONE, Integrate.GAUSSIAN, Integrate.BROAD])
@pytest.mark.parametrize("variant", VARIANTS)
def test_likelihood_of_drawn_parameters_matches_the_twin(variant, integrate):
    model = model_of(variant, integrate, parallax="U(5, 40)" if variant.rv else "N(0, 100)")
    rng = np.random.default_rng(0)
    values = model.complete(rng.random((203, len(model.axes))), rng).values
    allowed = np.isfinite(values["_ln_likelihood"])
    assert allowed.sum() > 50
    expected = ln_likelihood(TARGET, variant, model.orient(values, rng))
    np.testing.assert_allclose(values["_ln_likelihood"][allowed], expected[allowed], rtol=1e-7)


@pytest.mark.parametrize("integrate", [Integrate.NONE, Integrate.BROAD])
def test_likelihood_of_the_anomaly_matches_a_quadrature(integrate):
    target, variant = anomaly_target(), Variant(keplerians=2, rv=True, pma=True, baseline=7)
    smooth = {"period": "LU(1000, 100000)", "eccentricity": "U(0, 0.5)"}  # for the quadrature
    model = Model(variant.resolve(target, PriorChoice("survey", smooth)), integrate)
    rng = np.random.default_rng(0)
    values = model.complete(rng.random((203, len(model.axes))), rng).values
    allowed = np.isfinite(values["_ln_likelihood"])
    assert allowed.sum() > 50
    expected = ln_likelihood(target, variant, model.orient(values, rng))
    # A window is a hundredth of the longest orbit, whose 1000 mas then magnify the 1e-12 of
    # Kepler's equation to 1e-6 mas/yr, against errors of 0.02.
    np.testing.assert_allclose(values["_ln_likelihood"][allowed], expected[allowed], 1e-7, 5e-5)


def test_the_search_model_of_the_anomaly_has_the_thiele_innes_columns():
    target, rng = anomaly_target(), np.random.default_rng(0)
    spec = BUILT_IN["kep1_pma"].resolve(target, PriorChoice("survey", {}))
    spec = replace(spec, datasets=spec.datasets[:1], noise_priors={})  # without the velocities
    spec = spec.without(part for part in spec.components if not spec.datasets_of(part))
    model = Model(spec, Integrate.ALL)
    values = model.orient(model.complete(rng.random((50, len(model.axes))), rng).values, rng)
    left = spec.residuals({name: x[:, None] for name, x in values.items()})
    expected = stats.norm.logpdf(left, 0, spec.datasets[0].sigma).sum(axis=1)
    allowed = np.isfinite(values["_ln_likelihood"])
    assert allowed.sum() > 40
    np.testing.assert_allclose(values["_ln_likelihood"][allowed], expected[allowed], rtol=1e-6)


def test_integrated_likelihood_is_the_dense_gaussian():
    variant = Variant(keplerians=1, parametrisation="thiele_innes")
    baseline = {
        "thiele_a": "N(0.3, 0.5)",
        "parallax": "N(19, 2)",
        "pmra": "N(0.5, 1)",
        "pmdec": "N(0, 1)",
    }
    model = model_of(
        variant, Integrate.BROAD, **baseline, ra_offset="N(0, 1)", dec_offset="N(0, 1)"
    )
    unit = np.random.default_rng(1).random((20, 4))
    values = model.complete(unit, None).values
    data = TARGET.transits
    years, east, north = (
        (data.time_jd - 2457936.875) / 365.25,
        *np.array([np.sin(data.psi_rad), np.cos(data.psi_rad)]),
    )
    mean = 19 * data.parallax_factor + 0.5 * years * east
    for i, found in enumerate(model.likelihood.ln_likelihood(unit)):
        e = values["eccentricity_1"][i]
        phase = values["mean_anomaly_1"][i] + 2 * np.pi * years * 365.25 / values["period_1"][i]
        anomaly = signal.eccentric_anomaly(phase, e)
        x, y = 0.5 * (np.cos(anomaly) - e), 0.5 * np.sqrt(1 - e**2) * np.sin(anomaly)
        expected = mean + 0.3 * 2 * x * north
        scaled = [2 * data.parallax_factor] + [
            a * b for a in (1, years, x, y) for b in (east, north)
        ]
        noise = np.diag(data.sigma_mas**2 + values["jitter"][i] ** 2)
        covariance = np.transpose(scaled) @ scaled + noise
        assert found == pytest.approx(
            stats.multivariate_normal(expected, covariance).logpdf(data.w_mas)
        )


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_components_numpy_signals_are_the_kernels(variant):
    model = model_of(variant, Integrate.NONE, parallax="U(5, 40)", visit_jitter="0")
    rng = np.random.default_rng(0)
    values = model.orient(model.complete(rng.random((8, len(model.axes))), rng).values, rng)
    for point in ({name: column[i] for name, column in values.items()} for i in range(8)):
        z = model.spec.residuals(point) / (errors := model.spec.errors(point))
        laws = [point.get("nu")] * 37 + [point.get("rv_nu")] * (len(z) - 37)
        ln = [
            stats.t.logpdf(x, nu) if nu else stats.norm.logpdf(x)
            for x, nu in zip(z, laws, strict=True)
        ]
        assert np.sum(ln - np.log(errors)) == pytest.approx(point["_ln_likelihood"], rel=1e-7)


@pytest.mark.parametrize(
    ("separation", "third", "fifth"),
    [(50, -0.126, 0.001), (100, -0.874, 0.037), (200, -3.04, 0.875)],
)
def test_the_harmonics_of_a_pair(separation, third, fifth):
    psi = np.linspace(0, 2 * np.pi, 720, endpoint=False)
    shift = signal.blend_shift(separation * np.cos(psi), 0.1, 90)
    found = [2 * np.mean(shift * np.cos(k * psi)) for k in (3, 5)]
    assert found == pytest.approx([third, fifth], rel=2e-3, abs=6e-4)


@pytest.mark.parametrize("integrate", [Integrate.ALL, Integrate.BROAD])
def test_the_likelihood_does_not_depend_on_the_call_before(integrate):
    """An orbit's columns are kept while its parameters stay, so each axis is moved alone."""
    variant = Variant(keplerians=2, rv=True, luminous=True)
    used = model_of(variant, integrate)
    unit = np.random.default_rng(0).uniform(0.55, 0.9, (8, len(used.axes)))
    for axis, name in enumerate(used.axes):
        before = used.likelihood.ln_likelihood(unit)
        unit[-1, axis] -= 0.01
        fresh = model_of(variant, integrate).likelihood.ln_likelihood(unit)
        assert fresh[-1] != before[-1], name
        assert used.likelihood.ln_likelihood(unit).tolist() == fresh.tolist(), name


def test_velocities_rule_out_a_negative_parallax():
    model = model_of(Variant(keplerians=1, rv=True), Integrate.BROAD)
    unit = np.full((2, len(model.axes)), 0.4)
    unit[:, model.axes.index("parallax")] = 0.45, 0.55
    assert np.isfinite(model.likelihood.ln_likelihood(unit)).tolist() == [False, True]


def test_a_likelihood_that_is_not_a_number_is_minus_infinity():
    model = model_of(Variant(keplerians=1), Integrate.BROAD)
    assert model.likelihood.ln_likelihood(np.full((1, 5), np.nan))[0] == -np.inf


@pytest.mark.parametrize("narrower", ["avx2", "portable"])
@pytest.mark.slow
def test_the_narrower_kernels_pass_too(narrower):
    if instruction_set() in (narrower, "portable"):
        pytest.skip("the other tests already ran on the widest kernels that this one would")
    check = (
        "import pytest, sys; from kimapipe.model._likelihood import instruction_set;"
        f"assert instruction_set() == {narrower!r};"
        f"sys.exit(pytest.main([{__file__!r}, '-q', '-k', 'not narrower']))"
    )
    environment = os.environ | {"KIMAPIPE_SIMD": narrower}
    done = subprocess.run(
        [sys.executable, "-c", check], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
