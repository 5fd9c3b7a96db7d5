"""The simulator, against geometry, real scans and least-squares recovery of its truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kimapipe.companions.host import colour_of
from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD
from kimapipe.datasets.gaia.epochs import read_targets
from kimapipe.datasets.velocities.reader import read_velocities
from kimapipe.errors import InputError
from kimapipe.model import signal
from kimapipe.read.files import find_inputs
from kimapipe.read.settings import IngestSettings
from kimapipe.simulate import Population, Star, cadence, draw_star, simulate_survey, simulate_target
from kimapipe.simulate.demo import write_demo
from kimapipe.simulate.scanning import _attitude, _triad
from kimapipe.targets.sheet import read_sheet

DEFAULTS = IngestSettings()
RESOURCES = Path(__file__).parents[2] / "resources"


def targets_in(folder):
    return {t.target_id: t for file in find_inputs([folder]) for t in read_targets(file, DEFAULTS)}


def truth_in(path):
    table = pd.read_csv(path, dtype={"target_id": str}).set_index("target_id")
    return {target_id: row.dropna().to_dict() for target_id, row in table.iterrows()}


def orbit_of(truth):
    return signal.Orbit(*(truth[name] for name in signal.Orbit._fields))


def test_the_spin_axis_circles_the_sun_at_45_degrees_every_63_days():
    times = np.arange(2457000, 2459000, 0.5)
    sun, _, axis = _attitude(times)
    assert np.degrees(np.arccos(np.sum(sun * axis, axis=0))) == pytest.approx(45)
    ascents = times[1:][(axis[2, :-1] < 0) & (axis[2, 1:] >= 0)]
    assert np.diff(ascents).mean() == pytest.approx(63, abs=0.3)


def test_the_geometry_gives_the_real_parallax_factors(shared):
    for target in targets_in(shared / "data/prerelease").values():
        _, east, north = _triad(*np.radians([target.ra_deg, target.dec_deg]))
        sun, distance, _ = _attitude(target.transits.time_jd)
        factor = distance * signal.along_scan((east @ sun, north @ sun), target.transits.psi_rad)
        np.testing.assert_allclose(factor, target.transits.parallax_factor, atol=0.015)


def test_cadences_are_like_gaias():
    rng = np.random.default_rng(0)
    scans = [cadence(rng) for _ in range(100)]
    assert 65 < np.median([len(each.time_jd) for each in scans]) < 95
    gaps = np.concatenate([np.diff(each.time_jd) for each in scans]) * 1440
    assert gaps.min() > 100
    assert np.mean(np.abs(gaps - 106.5) < 3) > 0.25  # one field of view, then the other
    largest = max(np.abs(each.parallax_factor).max() for each in scans)
    assert largest == pytest.approx(1.027 * np.sin(np.pi / 4), abs=0.01)


@pytest.mark.parametrize("count", [1, 30, 250])
def test_any_number_of_transits(count):
    target, _ = simulate_target(np.random.default_rng(count), scans=count)
    assert len(target.transits) == count


def test_least_squares_recovers_a_single_star_with_honest_errors():
    truth = {"ra_offset": 1.0, "dec_offset": -2.0, "pmra": 30.0, "pmdec": -40.0, "parallax": 5.0}
    rng, pulls = np.random.default_rng(1), []
    for _ in range(60):
        data = simulate_target(rng, Star("a", truth), outlier_fraction=0.02)[0].transits
        years = (data.time_jd - REFERENCE_JD) / DAYS_PER_YEAR
        sin, cos = np.sin(data.psi_rad), np.cos(data.psi_rad)
        design = (np.array([sin, cos, years * sin, years * cos, data.parallax_factor])).T
        design /= data.sigma_mas[:, None]
        fit = np.linalg.lstsq(design, data.w_mas / data.sigma_mas)[0]
        errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
        pulls.append((fit - list(truth.values())) / errors)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.15)


def test_the_population_follows_its_settings():
    population = Population(planet_fraction=0.5, planet_period=(100, 10000), planet_mass=(2, 8))
    rng = np.random.default_rng(2)
    stars = pd.DataFrame(draw_star(rng, population).truth() for _ in range(1500))
    expected = {"planet": 0.5, "single": 0.4, "binary": 0.05, "scan_angle": 0.05}
    assert stars["kind"].value_counts(normalize=True).to_dict() == pytest.approx(expected, abs=0.04)
    planets = stars[stars["kind"] == "planet"]
    for name, ends in (("period", (100, 1000, 10000)), ("mass_mjup", (2, 4, 8))):
        assert planets[name].quantile([0, 0.5, 1]).tolist() == pytest.approx(ends, rel=0.2)
    with pytest.raises(ValueError, match="more than 1"):
        Population(planet_fraction=0.95)


def test_a_luminous_companion_moves_the_light_and_brightens_the_star():
    alone = {"planet_fraction": 0, "binary_fraction": 0, "scan_angle_fraction": 0}
    alone |= {"star_mass": (0.7, 0.7), "distance": (10, 10)}
    populations = (Population(**alone, **{f"{x}_fraction": 1}) for x in ("twin", "luminous"))
    rng = np.random.default_rng(4)
    singles, twins, others = (
        pd.DataFrame(draw_star(rng, population).truth() for _ in range(200))
        for population in (Population(**alone), *populations)
    )
    # A K5 dwarf has an absolute G of 6.83 and a colour of 1.43 (Pecaut & Mamajek 2013).
    assert singles[["g_mag", "bp_rp"]].median().tolist() == pytest.approx([6.83, 1.43], abs=0.08)
    assert singles.g_mag.mean() - twins.g_mag.mean() == pytest.approx(0.68, abs=0.08)
    assert twins.mass_ratio.between(0.95, 1).all()
    assert others.mass_ratio.median() == pytest.approx((0.075 / 0.7 + 1) / 2, abs=0.08)
    q, flux = others.mass_ratio, others.flux_ratio
    axis = np.cbrt(0.7 * (1 + q) * (others.period / DAYS_PER_YEAR) ** 2)
    np.testing.assert_allclose(others.a0, 100 * axis * (q / (1 + q) - flux / (1 + flux)))
    np.testing.assert_allclose(others.mass_mjup, 0.7 * q * signal.JUPITER_MASSES_PER_SUN)


def test_the_files_give_the_photometry_of_the_stars_that_are_kept(tmp_path):
    survey = simulate_survey(tmp_path, 5, keep=lambda star: star.kind == "planet")
    targets, sheet = targets_in(survey.epochs), read_sheet(survey.sheet, DEFAULTS)
    for target_id, truth in truth_in(survey.truth).items():
        target, row, light = targets[target_id], sheet[target_id], (truth["g_mag"], truth["bp_rp"])
        assert truth["kind"] == "planet"
        assert (row.g_mag, row.bp_rp) == pytest.approx(light, abs=1e-4)
        assert (target.g_mag, colour_of(target.nu_eff)) == pytest.approx(light, abs=1e-4)


def test_the_files_hold_what_the_truth_table_says(tmp_path):
    population = Population(planet_fraction=0.3, binary_fraction=0.3, scan_angle_fraction=0.3)
    survey = simulate_survey(tmp_path, 30, 3, population, sources_per_file=12)
    targets, truths = targets_in(survey.epochs), truth_in(survey.truth)
    assert len(find_inputs([survey.epochs])) == 3
    assert list(targets) == list(truths) == list(read_sheet(survey.sheet, DEFAULTS))
    pulls = []
    for target_id, truth in truths.items():
        data = targets[target_id].transits
        model = signal.baseline(truth, data.time_jd, data.psi_rad, data.parallax_factor)
        model += signal.scan_angle_signal(truth, data.psi_rad)
        if truth["n_keplerians"]:
            offsets = signal.orbit_on_sky(orbit_of(truth), data.time_jd)
            model += signal.along_scan(offsets, data.psi_rad)
        pulls.extend((data.w_mas - model) / data.sigma_mas)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.05)
    assert sum(target.dropped["ccds_outlier"] for target in targets.values()) > 30


def test_a_star_depends_only_on_the_seed_and_its_number(tmp_path):
    small, large, other = (
        targets_in(simulate_survey(tmp_path / name, count, seed, sources_per_file=count).epochs)
        for name, count, seed in (("a", 2, 5), ("b", 4, 5), ("c", 2, 6))
    )
    for target_id, target in small.items():
        np.testing.assert_equal(vars(target.transits), vars(large[target_id].transits))
    assert not set(small) & set(other)
    with pytest.raises(InputError, match="exists already"):
        simulate_survey(tmp_path / "a", 1)


def test_the_demo_is_what_its_command_writes(tmp_path):
    write_demo(tmp_path)
    fresh, kept = targets_in(tmp_path / "demo"), targets_in(RESOURCES / "demo")
    sheet = read_sheet(RESOURCES / "demo_targets.csv", DEFAULTS)
    assert set(fresh) == set(kept) == set(sheet)
    for target_id, target in fresh.items():
        np.testing.assert_allclose(target.transits.w_mas, kept[target_id].transits.w_mas, 0, 1e-4)

    ((host, row),) = [(target_id, row) for target_id, row in sheet.items() if row.files]
    (file,) = row.files["rv"]
    rvs = read_velocities(file.path, DEFAULTS, file.unit)
    truth = truth_in(RESOURCES / "demo_truth.csv")[host]
    residuals = rvs.rv_ms - signal.radial_velocity(orbit_of(truth), truth["parallax"], rvs.time_jd)
    assert np.std(residuals[rvs.instrument == 0]) == pytest.approx(rvs.sigma_ms[0], rel=0.5)
