"""What a companion is: luminous or dark, a twin or a compact object."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from surveys import QUICK, run_steps, table
from twin import quantiles, small_target

from kimapipe import InputError, Variant, read_target, vet_target
from kimapipe.companions.magnitudes import MAIN_SEQUENCE, read_relation
from kimapipe.companions.twins import CLASSES, nature, roots
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.model import signal
from kimapipe.population.tables import write_population
from kimapipe.read.settings import IngestSettings
from kimapipe.summary.masses import StarMass
from kimapipe.summary.result import OrbitSample
from kimapipe.survey.products import Products
from kimapipe.survey.run import Run

CHEAP = {"sampler": QUICK, "followup": {"enabled": False}}
CHEAP["limits"] = {"period_bins": 1, "percentile": 50}
BOTH = ["single", "kep1", "single_rv", "kep1_rv", "kep1_rv_luminous"]
# Flux as the fourth power of mass, for which the roots can be checked by hand.
FOURTH_POWER = ((0.01, 20.0), (10.0, -10.0))


def binary(q, flux):
    """A star of one solar mass at 20 mas, with a companion on an orbit of two years."""
    axis = np.cbrt((1 + q) * 4)
    own, seen = 20 * axis * q / (1 + q), 20 * axis * (q / (1 + q) - flux / (1 + flux))
    orbit = signal.Orbit(730.5, 0.3, 1.0, seen, 2.0, 4.0, 0.5)
    target, rng = small_target(transits=50, orbits=[orbit]), np.random.default_rng(3)
    time = np.sort(rng.uniform(2458000, 2459500, 15))
    rv = signal.radial_velocity(orbit._replace(a0=own), 20, time) + rng.normal(0, 30, 15)
    velocities = Velocities(time, rv, np.full(15, 30.0), np.zeros(15, int), ("A",))
    return replace(target, velocities=velocities, star_mass=1.0)


def luminous_lead(found):
    return found.fits["kep1_rv_luminous"].ln_z - found.fits["kep1_rv"].ln_z


def test_a_luminous_binary_gives_back_its_mass_and_flux_ratio():
    found = vet_target(binary(0.7, 0.15), BOTH, **CHEAP)
    fit = found.fits["kep1_rv_luminous"]
    for name, truth in (("mass_ratio", 0.7), ("flux_ratio", 0.15)):
        row = quantiles(fit, name)
        assert row.q84 - row.q16 < 0.02
        assert (row.q50, row.best) == pytest.approx((truth, truth), abs=0.015)
        assert fit.samples[f"{name}_1"].median() == pytest.approx(truth, abs=0.015)
    assert luminous_lead(found) > 20
    assert "dark_mass_is_stellar" not in fit.flags
    (row,) = found.detections.itertuples()
    assert (row.variant, row.flags) == ("kep1_rv_luminous", "luminous_preferred")
    assert row.p_star > 0.99


def test_the_luminous_fit_speaks_for_the_velocities_where_it_wins():
    found = vet_target(binary(0.7, 0.15), BOTH[2:], **CHEAP)
    (row,) = found.detections.itertuples()
    assert (row.variant, row.secure) == ("kep1_rv_luminous", True)
    assert row.mass_mjup_q50 == pytest.approx(0.7 * 1047.6, rel=0.02)
    assert row.amrf == pytest.approx(0.55 / (1.7 ** (2 / 3) * 1.15), rel=0.01)


def test_a_dark_binary_does_not_prefer_light():
    found = vet_target(binary(0.7, 0), BOTH[2:], **CHEAP)
    assert luminous_lead(found) < -2
    assert "dark_mass_is_stellar" in found.fits["kep1_rv"].flags
    assert quantiles(found.fits["kep1_rv_luminous"], "flux_ratio").q84 < 0.01


def test_a_planet_is_not_flagged_as_a_star():
    found = vet_target(binary(0.02, 0), "single,kep1", **CHEAP)
    assert (found.fits["kep1"].flags, found.detections["flags"].item()) == ((), "")


def test_light_needs_velocities():
    with pytest.raises(ValueError, match="only velocities"):
        Variant(keplerians=1, luminous=True)


def test_the_tables_follow_the_stars_mass_and_the_relation_without_a_refit(tmp_path):
    star = binary(0.7, 0.15)
    pd.DataFrame(vars(star.transits)).dropna(axis=1).to_csv(tmp_path / "b.csv", index=False)
    rvs = {"jd": star.velocities.time_jd, "rv[m/s]": star.velocities.rv_ms, "rv_err": 30}
    pd.DataFrame(rvs).to_csv(tmp_path / "rv.csv", index=False)
    sheet, out = tmp_path / "sheet.csv", tmp_path / "out"

    def survey(mass, **settings):
        sheet.write_text(f"target_id,star_mass,rv_file\nb,{mass},rv.csv\n")
        given = {"inputs": tmp_path / "b.csv", "targets": sheet, "out": out, "variants": BOTH}
        made = run_steps(**given, **CHEAP, samples="none", vetting={"enabled": False}, **settings)
        run = Run.saved_in(out)
        if not (out / Products(run).population_done).exists():
            write_population(run, Products(run).population_key)
        return made

    survey("")
    ln_z = table(out, "evidence").set_index("variant").ln_z
    lead = table(out, "comparison").ln_bf_luminous_vs_dark.item()
    assert lead == pytest.approx(ln_z.kep1_rv_luminous - ln_z.kep1_rv)
    assert table(out, "detections").amrf.isna().tolist() == [True]
    assert survey(1.0) == []
    ratios = table(out, "parameters").set_index("parameter").q50[["mass_ratio", "flux_ratio"]]
    assert ratios.tolist() == pytest.approx([0.7, 0.15], abs=0.015)
    assert table(out, "detections").p_twin.item() == 1
    # With flux in proportion to mass no star can move the photocentre.
    (tmp_path / "relation.csv").write_text("mass,abs_g\n0.01,5\n10,-2.5\n")
    assert survey(1.0, mass_magnitude=tmp_path / "relation.csv") == []
    assert table(out, "detections").p_compact.item() == 1


def test_the_roots_give_the_orbit():
    amrf = np.array([0.002, 0.1, 0.3])
    found = roots(amrf, np.ones(3), FOURTH_POWER)
    for q in (found.faint, found.bright):
        flux = np.where(q < 0.075, 0, q**4)
        np.testing.assert_allclose((q - flux) / ((1 + q) ** (2 / 3) * (1 + flux)), amrf, rtol=0.01)
    assert (found.faint < 0.5).all()
    assert (found.bright > 0.6).all()
    np.testing.assert_allclose(found.bright_flux_ratio, found.bright**4)


@pytest.mark.parametrize(
    ("mass", "one", "pair"),
    [(0.5, 0.253, 0.397), (0.8, 0.370, 0.557), (1.0, 0.386, 0.597), (1.5, 0.353, 0.554)],
)
def test_the_classes_change_where_the_published_dwarfs_put_it(mass, one, pair):
    amrf = np.array([one - 0.006, one + 0.006, pair - 0.006, pair + 0.006])
    found = roots(amrf, np.full(4, mass), MAIN_SEQUENCE)
    assert [CLASSES[k] for k in found.kind] == [
        "main_sequence",
        *["compact_or_pair"] * 2,
        "compact",
    ]
    assert np.isnan(found.bright[1:]).all()


def test_the_chance_of_a_compact_object_is_that_of_the_whole_posterior():
    amrf = 0.597 + 0.4 * ((np.arange(233) + 0.5) / 233 - 0.7)  # 30% lie above the boundary
    sample = OrbitSample(1, (amrf**3).tolist(), [1.0] * 233, [])
    found = nature(sample, StarMass(1.0, None), MAIN_SEQUENCE)
    assert (found.p_compact, found.amrf_class) == (pytest.approx(0.3, abs=0.02), "compact_or_pair")
    assert found.p_twin == pytest.approx(0.7 - (0.597 - 0.386) / 0.4, abs=0.02)
    beyond = nature(sample, StarMass(20.0, None), MAIN_SEQUENCE)
    assert beyond.amrf[1] == pytest.approx(0.517 / 20 ** (1 / 3), rel=0.01)
    assert np.isnan(beyond.p_compact)


def test_a_twins_lines_split_by_both_stars_speeds():
    found = vet_target(binary(0.02, 0), "single,kep1", **CHEAP).detections.iloc[0]
    expected = 29.78 * np.cbrt((1 + found.twin_mass_ratio) / 2) * np.sqrt(0.75 / 0.91)
    assert found.twin_mass_ratio > 0.97
    assert found.twin_splitting_kms == pytest.approx(expected, rel=0.1)
    assert found.twin_excess_mag == pytest.approx(2.5 * np.log10(1 + found.twin_flux_ratio), 1e-3)


def test_a_relation_may_be_unsorted_but_must_brighten_with_mass(tmp_path):
    path = tmp_path / "relation.csv"
    path.write_text("type,mass_msun,abs_g\nA,2,1\nM,0.5,8\nM,0.5,9\nT,0.05,\n")
    assert read_relation(path, IngestSettings()) == ((0.5, 8.5), (2.0, 1.0))
    path.write_text("mass,abs_g\n1,4\n2,9\n")
    with pytest.raises(InputError, match=r"relation\.csv: .* fall towards"):
        read_relation(path, IngestSettings())


@pytest.mark.parametrize(
    ("source_id", "mass", "expected"),
    [
        (1457486023639239296, 0.644, (0.016, 0.016, 0.990, 0.94)),
        (3937211745905473024, 0.83, (0.208, 0.247, 0.853, 0.41)),
        (4318465066420528000, 0.76, (3.5, np.nan, np.nan, np.nan)),
    ],
)
def test_gaia_4_hd_114762_and_bh3(shared, source_id, mass, expected):
    star = read_target(shared / f"reference/binned/{source_id}.csv", star_mass=mass)
    found = vet_target(star, "single,kep1", vetting={"enabled": False}, **CHEAP).detections.iloc[0]
    columns = ["amrf", "faint_mass_ratio", "twin_mass_ratio", "twin_flux_ratio"]
    np.testing.assert_allclose(found[columns].astype(float), expected, rtol=0.025, atol=0.001)
    assert found.p_compact == (expected[0] > 1)
    assert ("dark_mass_is_stellar" in found["flags"]) == (expected[0] > 0.1)
