"""Stars that invite a wrong verdict, from their files to the tables."""

import pandas as pd
import pytest
from surveys import PLANET, QUICK, run_steps, table, write_star

FEW_LIMITS = {"period_bins": 1, "percentile": 50}


@pytest.fixture
def verdict_on(tmp_path):
    def verdict_on(star, **settings):
        out = tmp_path / "out"
        run_steps(inputs=star, out=out, limits=FEW_LIMITS, followup={"enabled": False}, **settings)
        return table(out, "comparison").iloc[0]

    return verdict_on


def test_one_bad_transit_is_no_orbit_under_student_t_noise(verdict_on, tmp_path):
    rows = pd.read_csv(star := write_star(tmp_path / "star.csv"))
    rows.loc[20, "w_mas"] += 40 * rows.sigma_mas[20]
    rows.to_csv(star, index=False)
    robust = {"robust": {"keplerians": 1, "likelihood": "student_t"}}
    found = verdict_on(star, variants="single,kep1,robust", custom_variants=robust)
    assert found.verdict == "single"
    own = table(tmp_path / "out", "comparison_by_null").set_index("null_variant").loc["robust_n0"]
    assert (own.verdict, own.ln_bf_keplerian_vs_single < 1) == ("single", True)


@pytest.mark.parametrize("priors", [{"baseline": "data"}, {"parallax": "N(20, 0.02)"}])
def test_narrower_nuisance_priors_are_no_orbit(verdict_on, tmp_path, priors):
    star, custom = write_star(tmp_path / "star.csv"), {"kep1": {"priors": priors}}
    found = verdict_on(star, variants="single,kep1,scan1", custom_variants=custom)
    assert found.verdict == "single"
    assert found.ln_bf_scan_angle_vs_single < 1


def test_a_loud_orbit_with_too_few_transits_is_not_single(verdict_on, tmp_path):
    star = write_star(tmp_path / "star.csv", orbits=[PLANET._replace(a0=5)], n_transits=12)
    found = verdict_on(star, variants="single,kep1,scan1")
    assert pd.isna(found.verdict)
    assert "kep1 skipped: too few transits" in found.reason


def test_two_weak_orbits_give_a_verdict_that_agrees_with_the_detections(verdict_on, tmp_path):
    star = write_star(tmp_path / "star.csv", orbits=[PLANET, PLANET._replace(period=130, node=2)])
    verdict_on(star, variants="single,kep1,kep2")
    single, one, two = table(tmp_path / "out", "evidence").ln_z
    # A threshold that the two orbits pass together, and neither step does.
    threshold = 2.718 ** ((max(one - single, two - one) + two - single) / 2)
    found = verdict_on(star, variants="single,kep1,kep2", thresholds={"detection": threshold})
    assert (found.verdict, found.n_detected) == ("candidate", 0)


def test_a_verdict_has_every_flag_of_its_fits(verdict_on, tmp_path):
    star = write_star(tmp_path / "star.csv", orbits=[PLANET._replace(a0=2)])
    sampler = QUICK | {"precision": 1e-4, "max_calls": 150_000}
    found = verdict_on(star, variants="single,kep1", priors={"a0": "U(0, 0.5)"}, sampler=sampler)
    assert set(found["flags"].split(",")) == {"not_converged", "better_fit_excluded"}
