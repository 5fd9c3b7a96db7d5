"""Real sources, and the nearest stars, that mimic an orbit."""

import pandas as pd
import pytest
from surveys import QUICK, run_steps, table
from twin import quantiles

from kimapipe import fit_variant, read_target, vet_target

CHEAP = {"sampler": QUICK, "limits": {"period_bins": 1, "percentile": 50}}


def test_a_close_pair_has_no_detections_and_no_second_orbit(shared):
    found = vet_target(read_target(shared / "data/troubled/close_pair.parquet"), **CHEAP)
    assert (found.verdict, found.n_detected, found.secure) == ("scan_angle", 0, False)
    assert found.detections.empty
    assert list(found.fits) == ["single", "kep1", "scan1", "scan2", "scan3", "pair", "kep1_pair"]


def test_a_source_of_double_detections_has_gaias_parallax_and_no_secure_orbit(shared):
    star = read_target(shared / "data/troubled/double_detections.parquet")
    parallax = quantiles(fit_variant(star, "single"), "parallax", 0)
    assert parallax.q50 == pytest.approx(34.42, abs=parallax.q84 - parallax.q16)
    found = vet_target(star, "single,kep1", followup={"enabled": False}, **CHEAP)
    assert "double_detections" in found.doubts


@pytest.mark.parametrize("with_sheet", [True, False])
def test_the_nearest_stars_are_single_and_unflagged(shared, tmp_path, with_sheet):
    folder = shared / "data/perspective"
    sheet = folder / "sheet.csv" if with_sheet else None
    stars = list(folder.glob("*_simulated.csv"))
    run_steps(inputs=stars, targets=sheet, out=tmp_path, variants="single,kep1,scan1", **CHEAP)
    assert table(tmp_path, "comparison").verdict.tolist() == ["single", "single"]
    assert not table(tmp_path, "evidence")["flags"].str.contains("at_prior_bound").any()
    found = table(tmp_path, "parameters").query(
        "variant == 'single' & parameter == 'radial_velocity'"
    )
    expected = pd.read_csv(folder / "sheet.csv").radial_velocity
    assert found.q50.tolist() == pytest.approx(expected.tolist(), abs=4)
