"""Known planets: how their table is read, and what the astrometry makes of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special
from surveys import PLANET, QUICK, execute, table, write_star
from twin import fit, law, ln_likelihood, small_target

import kimapipe
from kimapipe.data import REFERENCE_JD
from kimapipe.datasets.planets.archive import read_planets
from kimapipe.datasets.planets.kind import KnownPlanets
from kimapipe.datasets.planets.priors import published_priors
from kimapipe.datasets.planets.table import Planet
from kimapipe.model import signal
from kimapipe.model.priors import Fixed, Uniform
from kimapipe.read.settings import IngestSettings
from kimapipe.variants.variant import Variant

CHEAP = {"sampler": QUICK, "limits": {"period_bins": 1, "percentile": 50}}
OTHER = signal.Orbit(170.0, 0.1, 2.0, 0.4, 1.0, 2.0, -0.3)
HOT_JUPITER = {"pl_orbper": 3.5, "pl_orbeccen": 0, "pl_rvamp": 85, "pl_tranmid": 2455000.1}


def published(orbit, name="b", **changes):
    k = float(signal.semi_amplitude(orbit, 20.0))
    date = REFERENCE_JD - (orbit.mean_anomaly / (2 * np.pi) + 3) * orbit.period
    elements = (orbit.period, 0.5, orbit.eccentricity, 0.02, np.nan, orbit.omega, 0.05, date, 4.0)
    return Planet(name, "star", *elements, k, k / 50, np.nan, 1.0)._replace(**changes)


def host(orbits, *planets, **size):
    star = replace(small_target(**{"transits": 70} | size, orbits=orbits), velocities=None)
    return KnownPlanets.attach(
        star, dict(zip(Planet._fields, zip(*planets, strict=True), strict=True))
    )


def archive_row(planet):
    row = {"pl_name": planet.name, "pl_orbper": planet.period, "pl_orbpererr1": planet.period_err}
    row |= {"pl_orbeccen": planet.eccentricity, "pl_rvamp": planet.semi_amplitude, "st_mass": 1.0}
    return row | {"pl_rvamperr1": planet.semi_amplitude_err}


def read(tmp_path, *rows):
    pd.DataFrame(rows).to_csv(tmp_path / "planets.csv", index=False)
    return read_planets(tmp_path / "planets.csv", IngestSettings())


def test_the_evidence_agrees_with_brute_force():
    orbit = PLANET._replace(a0=0.12)
    planet = published(orbit)
    target = host([orbit], planet, transits=21, sigma=0.13)
    others = dict.fromkeys(["ra_offset", "dec_offset", "pmra", "pmdec"], "N(0, 0.015)")
    others |= {"parallax": "N(20, 0.04)", "jitter": "MLU(0.01, 0.3)"}
    rng, count = np.random.default_rng(5), 100_000
    v = {name: law(text).rvs(count, rng) for name, text in others.items()}
    period, e, omega, date, k = rng.normal(
        [
            planet.period,
            planet.eccentricity,
            planet.omega,
            planet.periastron,
            planet.semi_amplitude,
        ],
        [0.5, 0.02, 0.05, 4.0, planet.semi_amplitude_err],
        (count, 5),
    ).T
    cos_i = rng.uniform(-1, 1, count)
    least = v["parallax"] * k * period * 86400 * np.sqrt(1 - e**2) / (2 * np.pi * 1.495978707e11)
    phase, node = 2 * np.pi * (REFERENCE_JD - date) / period, rng.uniform(0, 2 * np.pi, count)
    elements = period, e, phase, least / np.sqrt(1 - cos_i**2), omega, node, cos_i
    v |= {f"{name}_1": x for name, x in zip(signal.ELEMENTS, elements, strict=True)}
    total = ln_likelihood(target, Variant(keplerians=1), v)
    result = fit(target, Variant(known_planets=True), others)
    error = np.hypot(np.linalg.norm(special.softmax(total)), result.ln_z_err)
    assert error < 0.05
    assert result.ln_z == pytest.approx(special.logsumexp(total) - np.log(count), abs=3.5 * error)


@pytest.mark.parametrize(
    "lacking", [(), ("omega", "periastron"), ("semi_amplitude", "eccentricity", "omega")]
)
def test_a_known_planet_is_weighed_and_only_the_other_one_is_announced(lacking):
    planet = published(PLANET, **dict.fromkeys(lacking, np.nan))
    found = kimapipe.vet_target(host([PLANET, OTHER], planet), **CHEAP)
    (row,) = found.known_planets.itertuples()
    truth = float(signal.companion_mass(PLANET.a0, PLANET.period, 20.0, 1.0))
    assert (row.status, found.star_mass_source) == ("measured", "known_planets")
    assert row.mass_mjup_q50 == pytest.approx(
        truth, abs=1.5 * (row.mass_mjup_q84 - row.mass_mjup_q16)
    )
    assert row.inclination_deg_q50 == pytest.approx(60, abs=8)
    assert row.ln_bf > 20
    (new,) = found.detections.itertuples()
    assert (new.period_q50, new.secure, new.known_as) == (pytest.approx(170, abs=3), True, "")


def test_a_planet_that_gaia_cannot_see_gets_only_a_limit():
    faint = PLANET._replace(a0=0.007, cos_i=0.0)
    (row,) = kimapipe.vet_target(
        host([faint], published(faint)), **CHEAP
    ).known_planets.itertuples()
    assert (row.status, row.variant) == ("limit", "single_known")
    assert np.isnan(row.mass_mjup_q50)
    assert 2 < row.mass_limit_mjup / row.minimum_mass_mjup < 7.1  # that of random tilts alone
    assert abs(row.ln_bf) < 1


def test_a_planet_that_is_not_there_is_flagged_and_not_cancelled_by_a_new_one():
    with pytest.warns(UserWarning, match="contradicts the published orbit of b"):
        found = kimapipe.vet_target(host([], published(PLANET)), **CHEAP)
    assert found.known_planets.status.tolist() == ["contradicted"]
    assert (found.verdict, found.flags) == ("single", ("planet_contradicted",))


def test_velocities_are_not_counted_beside_the_published_elements():
    with pytest.raises(ValueError, match="count twice"):
        Variant(rv=True, known_planets=True)
    velocities = small_target(70, orbits=[PLANET]).velocities
    star = replace(host([PLANET], published(PLANET)), velocities=velocities)
    found = kimapipe.vet_target(star, **CHEAP)
    assert found.detections[["variant", "known_as"]].to_numpy().tolist() == [["kep1_rv", "b"]]
    assert found.known_planets.variant.tolist() == ["single_known"]


def test_what_a_row_lacks_follows_from_its_other_columns(tmp_path):
    earth_like = {"pl_name": "a b", "pl_orbper": 365.25, "pl_msinie": 317.83, "st_mass": 1}
    transiting = {"pl_name": "c b", "pl_orbper": 100, "pl_orbeccen": 0.5, "pl_orblper": 0}
    transiting |= {"pl_orblpererr1": 1, "pl_tranmid": 2457000, "pl_tranmiderr1": 0.01}
    bounded = {"pl_name": "d b", "pl_orbper": 9, "pl_orbeccen": 0.2, "pl_orbeccenlim": 1}
    bounded |= {"pl_rvamp": 3, "pl_rvamplim": 1, "pl_orbtper": 4500.3}
    rows = earth_like, transiting, bounded, {"pl_name": "e b"} | HOT_JUPITER
    first, second, third, fourth = (each.planet for each in read(tmp_path, *rows))
    assert first.semi_amplitude == pytest.approx(28.41, abs=0.03)
    # A true anomaly of 90 degrees is an eccentric one of 60.
    assert second.periastron == pytest.approx(
        2457000 - 100 * (1 / 6 - 3**0.5 / (8 * np.pi)), abs=1e-6
    )
    assert published_priors(third).keys() == {"period", "eccentricity"}
    assert published_priors(third)["eccentricity"] == Uniform(0, 0.2)
    assert published_priors(fourth)["mean_anomaly"] == Fixed(0)


def test_the_periods_error_is_carried_from_an_old_periastron():
    old = published(PLANET, periastron=REFERENCE_JD - 20 * PLANET.period)
    assert published_priors(old)["mean_anomaly"].sd == pytest.approx(
        2 * np.pi * np.hypot(4, 10) / 500
    )
    assert "mean_anomaly" not in published_priors(old._replace(period_err=5))


@pytest.mark.slow
def test_a_survey_gives_every_row_a_result_or_a_reason(tmp_path):
    for name in ("1457486023639239296", "by_hip", "HD_1234", "hot"):
        write_star(tmp_path / "in" / f"{name}.csv", orbits=[PLANET] * (name != "hot"))
    (tmp_path / "sheet.csv").write_text("target_id,name,hip_id\nby_hip,,77\nhot,WASP-0,\n")
    seen = archive_row(published(PLANET)) | {"default_flag": 1}
    rows = [
        seen | {"pl_name": "one b", "gaia_dr3_id": "Gaia DR3 1457486023639239296"},
        seen | {"pl_name": "two <b>", "hip_name": "HIP 77"},
        seen | {"pl_name": "HD 1234 b", "hostname": "HD 1234", "pl_orbper": 900, "default_flag": 0},
        seen | {"pl_name": "HD 1234 b", "hostname": "HD 1234"},
        seen | {"pl_name": "HD 1234 c", "hostname": "HD 1234", "pl_orbper": None},
        seen | {"pl_name": "far b", "hostname": "far"},
        {"pl_name": "WASP-0 b", "hostname": "WASP-0", "st_mass": 1.0} | HOT_JUPITER,
    ]
    text = "# This file was produced by an archive\n#\n" + pd.DataFrame(rows).to_csv(index=False)
    (tmp_path / "planets.csv").write_text(text)
    (tmp_path / "quick.yaml").write_text(f"sampler: {QUICK}\nreport: {{max_pages: 1}}")
    words = "--targets", "sheet.csv", "--known-planets", "planets.csv", "--config", "quick.yaml"
    done = execute("kimapipe", "run", "in", *words, cwd=tmp_path)
    assert "3 weighed, 1 with an upper limit, 3 rows not used" in done.stdout, done.stderr
    out = tmp_path / "results"
    found = table(out, "known_planets")
    assert found.target_id.dropna().tolist() == ["1457486023639239296", "HD_1234", "by_hip", "hot"]
    assert found.query("status == 'unused'").reason.nunique() == 3
    (hot,) = found.query("target_id == 'hot'").itertuples()
    assert hot.mass_limit_mjup == pytest.approx(hot.minimum_mass_mjup / 0.1411, rel=0.01)
    assert np.isnan(hot.mass_mjup_q50)
    assert table(out, "detections").empty
    assert "two &lt;b&gt;" in (out / "report/index.html").read_text()


def test_real_planets_get_their_true_masses(shared):
    folder = shared / "data/hosts"
    known, truth = folder / "known_planets.csv", pd.read_csv(folder / "truth.csv")
    (epochs,) = shared.glob("data/prerelease/*.xml")
    star = kimapipe.read_target(epochs, 3937211745905473024, known_planets=known)
    (row,) = kimapipe.vet_target(star, "single_known").known_planets.itertuples()
    assert row.mass_mjup_q50 == pytest.approx(209, rel=0.03)
    assert row.inclination_deg_q50 == pytest.approx(3.51, abs=0.04)
    for name in ("piMen", "HD154345"):
        star = kimapipe.read_target(folder / f"epochs/{name}.csv", known_planets=known)
        (row,) = kimapipe.vet_target(star, "single_known").known_planets.itertuples()
        (mass,) = truth.query("target_id == @name").mass_mjup
        assert row.mass_mjup_q50 == pytest.approx(
            mass, abs=1.5 * (row.mass_mjup_q84 - row.mass_mjup_q16)
        )
