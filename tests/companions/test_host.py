"""The star from its photometry: its mass, its height, and how they reach a survey's tables."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from surveys import PLANET, QUICK, run_steps, table, write_star
from twin import small_target

from kimapipe import InputError, fit_variant, read_target, read_targets, vet_target
from kimapipe.companions.colours import height_density, read_ridge
from kimapipe.companions.host import host_star
from kimapipe.companions.settings import Assumptions
from kimapipe.model.signal import Orbit
from kimapipe.read.settings import IngestSettings
from kimapipe.targets.sheet import read_sheet

CHEAP = {"sampler": QUICK, "followup": {"enabled": False}}
CHEAP["limits"] = {"period_bins": 1, "percentile": 50}
BARE = replace(small_target(), star_mass=None, star_mass_err=None)


def star_at(parallax=100.0, error=0.02, **known):
    """At the default parallax, G is the absolute magnitude."""
    return host_star(replace(BARE, **known), parallax, error, Assumptions())


# G2V, K5V, M1V and M4V of Pecaut & Mamajek (2013).
@pytest.mark.parametrize(
    ("mass", "abs_g", "bp_rp"),
    [(1.0, 4.635, 0.823), (0.7, 6.83, 1.43), (0.5, 8.82, 2.09), (0.23, 11.21, 2.94)],
)
def test_a_standard_dwarf_gets_its_mass(mass, abs_g, bp_rp):
    star = star_at(parallax=10, g_mag=abs_g + 5, bp_rp=bp_rp)
    assert (star.mass_source, star.mass_reason) == ("photometry", "")
    assert star.mass == pytest.approx(mass, rel=0.03)
    assert 0.05 <= star.mass_err / star.mass <= 0.11
    assert abs(star.height) < 0.2


@pytest.mark.parametrize(
    ("known", "reason"),
    [
        ({"g_mag": 0.5, "bp_rp": 1.2}, "above the main sequence, like a giant"),
        ({"g_mag": 12.5, "bp_rp": 0.2}, "below the main sequence, like a white dwarf"),
        ({"g_mag": 0.5}, "no colour"),
        ({"g_mag": 19.0}, "beyond the mass-magnitude relation"),
        ({"g_mag": 7.0, "bp_rp": 1.5, "error": 40}, "parallax"),
        ({"bp_rp": 1.5}, "G magnitude"),
    ],
)
def test_what_is_no_dwarf_gets_a_reason_and_no_mass(known, reason):
    star = star_at(**known)
    assert (star.mass, star.mass_source) == (None, None)
    assert reason in star.mass_reason
    given = star_at(**known, star_mass=1.3)
    assert (given.mass, given.mass_source, given.mass_reason) == (1.3, "sheet", "")


def test_a_doubtful_mass_says_why_and_has_a_larger_error():
    usual = star_at(g_mag=6.83, bp_rp=1.43)
    twin, far = star_at(g_mag=6.08, bp_rp=1.43), star_at(1, 0.01, g_mag=16.83, bp_rp=1.43)
    assert "may be a binary" in twin.mass_reason
    assert "dust" in far.mass_reason
    assert min(twin.mass_err / twin.mass, far.mass_err / far.mass) > 1.3 * usual.mass_err / 0.7
    assert "taken to be a dwarf" in star_at(g_mag=6.83).mass_reason


def test_extinction_is_taken_out():
    clear = star_at(g_mag=6.83, bp_rp=1.43)
    for dust in (
        {"g_extinction": 0.95},
        {"reddening": 0.5},
        {"g_extinction": 0.95, "reddening": 0.5},
    ):
        assert star_at(g_mag=7.78, bp_rp=1.93, **dust) == pytest.approx(clear)


def test_the_wavenumber_stands_in_for_the_colour():
    nu_eff = 1.76 - 1.61 / math.pi * math.atan(0.531 * 1.43)
    rough, exact = star_at(g_mag=6.83, nu_eff=nu_eff), star_at(g_mag=6.83, bp_rp=1.43, nu_eff=1.6)
    assert (rough.colour, exact.colour) == pytest.approx((1.43, 1.43))
    assert rough.width > 1.3 * exact.width


def test_the_density_of_heights_is_normalised():
    heights = np.linspace(-30, 30, 60001)
    assert np.trapezoid(height_density(heights, 0.8, 0.2), heights) == pytest.approx(1, abs=1e-4)


def test_a_ridge_is_read_and_checked(tmp_path):
    path = tmp_path / "ridge.csv"
    path.write_text("bp_rp,abs_g,width\n2,9,0.3\n1,5,0.1\n1,6,0.2\n,3,\n")
    assert np.array(read_ridge(path, IngestSettings())) == pytest.approx(
        np.array([(1, 5.5, 0.15), (2, 9, 0.3)])
    )
    path.write_text("bp_rp,abs_g\n1,9\n2,5\n")
    with pytest.raises(InputError, match=r"ridge\.csv: .* rise towards the red"):
        read_ridge(path, IngestSettings())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "phot_g_mean_mag,bp_rp,ag_gspphot,ebpminrp_gspphot\na,12,1.5,0.2,0.1",
            (12, 1.5, 0.2, 0.1),
        ),
        ("Gmag,BP-RP,AG\na,12,1.5,0.2", (12, 1.5, 0.2, None)),
        ("gmag,rmag\na,12,11", (None,) * 4),  # Sloan's
    ],
)
def test_the_sheet_gives_photometry(tmp_path, text, expected):
    (tmp_path / "sheet.csv").write_text(f"target_id,{text}\n")
    row = read_sheet(tmp_path / "sheet.csv", IngestSettings())["a"]
    assert (row.g_mag, row.bp_rp, row.g_extinction, row.reddening) == expected


def test_impossible_photometry_is_refused(tmp_path):
    (tmp_path / "sheet.csv").write_text("target_id,phot_g_mean_mag\na,99.99\n")
    with pytest.raises(InputError, match=r"sheet\.csv.*phot_g_mean_mag.*leave the cell empty"):
        read_sheet(tmp_path / "sheet.csv", IngestSettings())
    with pytest.raises(InputError, match="bp_rp must be between"):
        read_target(write_star(tmp_path / "a.csv"), bp_rp=-999)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [((12.5, 0.00139), (12.5, 1.39)), ((0, 1.43), (None, None)), (("bright", ""), (None, None))],
)
def test_the_epochs_give_photometry_but_not_placeholders(tmp_path, cells, expected):
    path = write_star(tmp_path / "a.csv")
    columns = dict(zip(("g_mag", "nu_eff_used_in_astrometry"), cells, strict=True))
    pd.read_csv(path).assign(**columns).to_csv(path, index=False)
    target = read_target(path)
    assert (target.g_mag, target.nu_eff) == pytest.approx(expected)


def test_the_parallax_is_that_of_the_fit_with_the_orbit(tmp_path):
    path = write_star(tmp_path / "a.csv", orbits=[Orbit(420, 0.3, 1, 8.0, 2, 1, 0.9)])
    star = read_target(path, phot_g_mean_mag=6.83 + 5 * math.log10(5), bp_rp=1.43)
    found = vet_target(star, "single,kep1", vetting={"enabled": False}, **CHEAP)
    biased = found.fits["single"].best_values["parallax"]
    assert abs(biased / 20 - 1) > 0.03
    assert found.star_mass == pytest.approx(star_at(g_mag=6.83, bp_rp=1.43).mass, rel=0.001)
    alone = fit_variant(star, sampler=QUICK, limits=CHEAP["limits"])
    assert alone.samples.mass_mjup_1.median() == pytest.approx(
        found.detections.mass_mjup_q50.item(), rel=0.02
    )


def test_photometry_reaches_the_tables_and_ranks_the_planets_without_a_refit(tmp_path):
    # The twin has the louder orbit, and so the higher Bayes factor.
    for name, a0 in (("planet", 0.25), ("twin", 0.3)):
        write_star(tmp_path / f"epochs/{name}.csv", orbits=[PLANET._replace(a0=a0)])
    sheet, out = tmp_path / "sheet.csv", tmp_path / "out"

    def survey(rows, **settings):
        sheet.write_text("target_id,phot_g_mean_mag,bp_rp\n" + rows)
        given = {"inputs": tmp_path / "epochs", "targets": sheet, "out": out}
        given |= {"variants": "single,kep1", "vetting": {"enabled": False}}
        return run_steps(**given, **CHEAP, **settings)

    survey("planet,,\n")
    assert table(out, "targets").star_mass_source.isna().all()
    assert table(out, "limits").mass_limit_mjup.isna().all()
    rows = "planet,10.32,1.43\ntwin,9.57,1.43\n"  # K5V at 50 pc, and two of them
    assert survey(rows) == []
    targets = table(out, "targets")
    assert targets.star_mass_source.tolist() == ["photometry"] * 2
    assert targets.star_height.diff()[1] == pytest.approx(0.75, abs=0.01)
    # m = (a0 / parallax) (M / P)^(2/3), with P in years
    masses = table(out, "parameters").query("parameter == 'mass_mjup'").q50.tolist()
    assert masses[0] == pytest.approx(1047.6 * 0.0125 * (0.7 / 1.369) ** (2 / 3), rel=0.1)
    planet, twin = table(out, "comparison").p_planet
    assert twin < 0.7 < 0.95 < planet
    summary = (out / "summary.txt").read_text()
    assert summary.index("  planet: ") < summary.index("  twin: ")

    assert survey(rows, companions={"binary_rate": 0}) == []
    assert table(out, "comparison").p_planet[1] > 0.9
    (tmp_path / "ridge.csv").write_text("bp_rp,abs_g\n1,10\n2,14\n")
    assert survey(rows, colour_magnitude=tmp_path / "ridge.csv") == []
    assert table(out, "targets").star_mass.isna().all()


def test_the_pre_release_needs_no_sheet(shared):
    stars = read_targets(shared / "data/prerelease")
    gaia_4, hd_114762, bh3 = (
        vet_target(stars[source_id], "single,kep1", **CHEAP)
        for source_id in ("1457486023639239296", "3937211745905473024", "4318465066420528000")
    )
    assert gaia_4.star_mass == pytest.approx(0.644, rel=0.12)
    assert gaia_4.detections.p_planet.item() > 0.9
    assert hd_114762.detections.p_star.item() > 0.99
    # It is poor in metals, and the literature has 0.83 to 1.05.
    assert abs(hd_114762.star_mass - 0.94) < 2 * hd_114762.star_mass_err
    assert (bh3.star_mass, bh3.star_mass_source) == (None, None)
    assert "giant" in bh3.star_mass_reason
    assert bh3.detections.p_star.item() > 0.99
    assert bh3.detections.p_caveats.item() == "no_star_mass,off_main_sequence"
    assert gaia_4.secure and hd_114762.secure and bh3.secure
