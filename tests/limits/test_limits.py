"""Limits and masses against independent calculations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import optimize, stats
from surveys import PLANET, run_steps, table, write_star
from twin import law, small_target

import kimapipe
from kimapipe.limits.bins import PeriodBins
from kimapipe.limits.grid import LimitGrid
from kimapipe.model import signal

QUIET = replace(small_target(30, orbits=[]), star_mass=0.5, star_mass_err=0.15)


def solved_mass(a0, period, parallax, star_mass):
    function = (a0 / parallax) ** 3 / (period / 365.25) ** 2
    return 1047.5655 * optimize.brentq(lambda m: m**3 / (star_mass + m) ** 2 - function, 0, 1e3)


def test_limits_are_the_percentiles_of_draws_from_the_prior_weighted_by_the_likelihood():
    priors = {"period": "LU(20, 180)", "a0": "MLU(0.01, 1)", "jitter": "0"}
    grid = {"period_min": 20, "period_max": 180, "period_bins": 2, "percentile": 90}
    fit = kimapipe.fit_variant(QUIET, priors=priors, limits=grid, sampler={"min_ess": 20_000})

    data, rng, count = QUIET.transits, np.random.default_rng(0), 100_000
    period, a0 = (law(priors[name]).rvs((count, 1), rng) for name in ("period", "a0"))
    e, phase, omega, node, tilt = rng.random((5, count, 1))
    orbits = signal.Orbit(period, e, 6.2832 * phase, a0, 6.2832 * omega, np.pi * node, 2 * tilt - 1)
    left = data.w_mas - signal.along_scan(signal.orbit_on_sky(orbits, data.time_jd), data.psi_rad)
    east, north, days = np.sin(data.psi_rad), np.cos(data.psi_rad), data.time_jd - 2457936.875
    columns = np.array([east, north, days * east, days * north, data.parallax_factor])
    basis, left = np.linalg.qr((columns / data.sigma_mas).T)[0], left / data.sigma_mas
    chi2 = np.sum((left - left @ basis @ basis.T) ** 2, axis=1)
    star_mass = law("TruncatedGaussian(0.5, 0.15, 0, 9)").rvs((count, 1), rng)
    mass = 1047.57 * a0 / 20 * (star_mass * 365.25 / period) ** (2 / 3)  # for m far below M
    assert len(fit.limits) == 2
    for limit in fit.limits:
        weights = np.exp((chi2.min() - chi2) / 2) * ((period[:, 0] < 60) == (limit.period_lo < 50))
        expected = np.quantile(
            np.hstack([a0, mass]), 0.9, 0, weights=weights, method="inverted_cdf"
        )
        assert (limit.a0_limit, limit.mass_limit_mjup) == pytest.approx(expected, rel=0.06)


def test_the_error_of_a_limit_is_its_scatter():
    """ln a0 is a standard normal, drawn from a wider one and weighted."""
    rng, grid, found = np.random.default_rng(0), LimitGrid(period_bins=1), []
    for ln_a0 in rng.normal(0.5, 1.5, (400, 3000)):
        weights = stats.norm.pdf(ln_a0) / stats.norm.pdf(ln_a0, 0.5, 1.5)
        bins = PeriodBins(grid, np.full(3000, 100.0), weights / weights.sum())
        (row,) = bins.limits(1, np.exp(ln_a0), None)
        found.append((row.limit.a0_limit - np.exp(stats.norm.ppf(0.99)), row.a0_error))
    scatter, stated = np.sqrt(np.mean(np.square(found), axis=0))
    assert stated == pytest.approx(scatter, rel=0.12)


def test_a_limit_that_rests_on_one_heavy_draw_has_an_error_as_large():
    a0, weights = np.append(np.linspace(0, 1, 5000), 9), np.append(np.ones(5000), 200)
    bins = PeriodBins(LimitGrid(period_bins=1), np.full(5001, 100.0), weights / weights.sum())
    (row,) = bins.limits(1, a0, None)
    assert (row.limit.a0_limit, row.a0_error) == pytest.approx((9, 4), rel=0.02)


def test_a_bin_that_the_data_exclude_has_no_limit():
    quiet = replace(small_target(70, sigma=0.03, orbits=[]), star_mass=1.0)
    limits = pd.DataFrame(kimapipe.fit_variant(quiet, priors={"a0": "LU(1, 1000)"}).limits)
    # An orbit of 1 mas can hide only where the proper motion or the parallax absorbs it.
    short = limits.query("period_hi < 300")
    assert short.a0_limit.isna().tolist() == [True] * 5
    assert (short.ess < 100).all()
    assert 0 < limits.mass_limit_mjup.max() < 1e5


def test_a_stellar_mass_refits_nothing_and_gives_what_a_new_run_would(tmp_path):
    sheet, out = tmp_path / "sheet.csv", tmp_path / "out"
    star = write_star(tmp_path / "planet.csv", orbits=[PLANET])
    settings = {"inputs": star, "variants": "single,kep1", "followup": {"enabled": False}}
    run_steps(**settings, out=out)
    assert "star_mass" in table(out, "evidence").mass_reason[1]
    for mass in (0.3, 1.2):
        sheet.write_text(f"target_id,star_mass\nplanet,{mass}\n")
        assert run_steps(**settings, out=out, targets=sheet) == []
        found = table(out, "parameters").query("variant == 'kep1'").set_index("parameter")
        for column, tolerance in (("q50", 0.005), ("best", 1e-6)):
            expected = solved_mass(*found[column][["a0", "period", "parallax"]], mass)
            assert found[column]["mass_mjup"] == pytest.approx(expected, rel=tolerance)
    draw = kimapipe.load_samples(out, "planet", "kep1").iloc[7]
    assert draw.mass_mjup_1 == pytest.approx(
        solved_mass(draw.a0_1, draw.period_1, draw.parallax, 1.2)
    )
    run_steps(**settings, out=tmp_path / "new", targets=sheet)
    pd.testing.assert_frame_equal(table(out, "parameters"), table(tmp_path / "new", "parameters"))

    assert run_steps(**settings, out=out) == []
    assert "mass_mjup" not in set(table(out, "parameters").parameter)
    assert "mass_mjup_1" not in kimapipe.load_samples(out, "planet", "kep1")


def test_fits_and_tables_record_the_version(tmp_path):
    run_steps(inputs=write_star(tmp_path / "a.csv"), out=tmp_path / "out", variants="single")
    assert table(tmp_path / "out", "evidence").kimapipe_version.tolist() == [kimapipe.__version__]
    schemas = map(pq.read_schema, (tmp_path / "out").glob("*.parquet"))
    versions = {schema.metadata[b"kimapipe_version"].decode() for schema in schemas}
    assert versions == {kimapipe.__version__}
