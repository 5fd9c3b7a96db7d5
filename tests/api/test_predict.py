"""Predicted velocities and places, against the orbits that were simulated."""

import itertools
import tracemalloc
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from astropy.time import Time
from surveys import QUICK
from twin import small_target

from kimapipe import InputError, fit_variant, predict, vet_target
from kimapipe.companions.dates import julian_dates
from kimapipe.companions.magnitudes import MAIN_SEQUENCE
from kimapipe.companions.prediction import best_dates, predict_orbit
from kimapipe.data import REFERENCE_JD
from kimapipe.model import signal

# Its node lies on the edge of the prior, so the draws have velocities of both signs.
ORBIT = signal.Orbit(500.0, 0.3, 1.0, 1.0, 2.0, 0.0, 0.5)
DATES = REFERENCE_JD + np.array([0, 130, 260, 390.0])
CHEAP = {"sampler": QUICK, "limits": {"period_bins": 1, "percentile": 50}}


def star(orbits=(ORBIT,), **known):
    return replace(small_target(60, 0.05, orbits, rv_sigma=20), **known)


def exact(orbit, **more):
    """The draws of a fit that knows an orbit exactly."""
    values = {f"{name}_1": value for name, value in orbit._asdict().items()} | more
    return {name: np.full(3, float(value)) for name, value in (values | {"parallax": 20}).items()}


@pytest.mark.parametrize("given", ["2017-07-02T09:00", "2017-07-02T11:00+02:00", 2017.5, "J2017.5"])
def test_a_date_is_iso_or_a_year_or_a_julian_date(given):
    assert julian_dates(given) == pytest.approx([2457936.875], abs=1e-6)
    assert julian_dates([date(2000, 1, 1), "2451545"]).tolist() == [2451544.5, 2451545.0]


@pytest.mark.parametrize("form", ["iso", "mjd", "unix", "jyear"])
def test_astropys_times_are_dates_however_they_print(form):
    times = Time(["2000-01-01T12:00", "2017-07-02T09:00"], scale="tt")
    times.format = form
    expected = [2451545.0, 2457936.875]
    assert julian_dates(times[1]) == pytest.approx(expected[1:], abs=1e-6)
    for several in (times, list(times)):
        assert julian_dates(several) == pytest.approx(expected, abs=1e-6)


def test_too_many_dates_are_refused_without_reading_them_all():
    with pytest.raises(InputError, match="over 100,000 dates"):
        julian_dates(itertools.repeat(2027.5))


@pytest.mark.filterwarnings("ignore:astrometry leaves")
def test_memory_does_not_grow_with_the_draws_of_every_date():
    fit, dates = fit_variant(star(star_mass=1.0), "kep1", **CHEAP), REFERENCE_JD + np.arange(2000)
    last = predict(fit, dates=dates[-1])
    tracemalloc.start()
    table = predict(fit, dates=dates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * len(dates) * len(fit.samples)  # two of the ten or so arrays of them all
    assert table.jd.tolist() == dates.tolist()
    assert table.rv_ms.iloc[-1] == pytest.approx(last.rv_ms[0], rel=1e-12)


@pytest.mark.parametrize("given", ["61000.5", "14/03/2027", "nan", ","])
def test_any_other_date_is_refused(given):
    with pytest.raises(InputError, match="date"):
        julian_dates(given)


@pytest.mark.parametrize(("ratio", "q"), [(1, 0.25), (0.5, 0.25)])
def test_the_companion_lies_opposite_the_star(ratio, q):
    """A face-on circle, with the star due east. The mass puts the companion at 1 au."""
    period, own = 365.25 / np.sqrt(1 + q), 20 * q / (1 + q)
    orbit = signal.Orbit(period, 0, 0, ratio * own, 0, np.pi / 2, 1)
    draws = exact(orbit, mass_mjup_1=q * 1047.5655, photocentre_ratio_1=ratio)
    found = predict_orbit(draws, 1, REFERENCE_JD + np.array([0, period / 8]), MAIN_SEQUENCE)
    np.testing.assert_allclose(found.separation_mas, 20)
    np.testing.assert_allclose(found.position_angle_deg[0], [270, 315])


def test_astrometry_gives_the_place_and_leaves_the_sign_open():
    fit = fit_variant(star(star_mass=1.0), "kep1", **CHEAP)
    assert 0.05 < (fit.samples.node_1 > np.pi / 2).mean() < 0.95
    with pytest.warns(UserWarning, match="sign of the velocities open"):
        found = predict(fit, dates=DATES)
    assert not found.rv_sign_known.any()
    rv = signal.radial_velocity(ORBIT, 20, DATES)
    np.testing.assert_allclose(found.rv_ms * np.sign(found.rv_ms @ rv), rv, atol=120)
    assert (found.rv_ms_q84 - found.rv_ms_q16).max() < 0.2 * np.abs(rv).max()
    east, north = signal.orbit_on_sky(ORBIT, DATES)
    q = signal.companion_mass(1.0, 500, 20, 1.0) / 1047.57
    np.testing.assert_allclose(found.separation_mas, np.hypot(east, north) * (1 + 1 / q), rtol=0.06)
    turn = found.position_angle_deg - np.degrees(np.arctan2(east, north))
    error = (found.position_angle_deg_q84 - found.position_angle_deg_q16) / 2
    assert (error < 10).all()
    assert (np.abs(turn % 360 - 180) < 3.5 * error).all()


@pytest.mark.parametrize("half_turns", [0, 1])
def test_a_fit_with_velocities_is_preferred_and_has_the_sign(half_turns):
    orbit = ORBIT._replace(omega=2 + np.pi * half_turns, node=1 + np.pi * half_turns)
    verdict = vet_target(
        star([orbit]), "single,kep1,single_rv,kep1_rv", followup={"enabled": False}, **CHEAP
    )
    with pytest.warns(UserWarning, match="no separation: no star_mass"):
        found = predict(verdict, dates=DATES)
    assert set(zip(found.variant, found.rv_sign_known, found.doubts, strict=True)) == {
        ("kep1_rv", True, "")
    }
    np.testing.assert_allclose(found.rv_ms, signal.radial_velocity(orbit, 20, DATES), atol=80)
    assert found.separation_mas.isna().all()


def test_velocities_of_open_signs_are_not_added():
    fit = fit_variant(star([ORBIT, ORBIT._replace(period=130, a0=0.5)]), "kep2", **CHEAP)
    with pytest.warns(UserWarning, match="sign|separation"):
        found = predict(fit, dates=2027)
    assert found.component.tolist() == [1, 2]
    assert found.rv_total_ms.isna().all()


def test_the_best_dates_are_the_quadratures_of_a_circular_orbit():
    time = REFERENCE_JD + np.arange(1.0, 450)
    draws = exact(signal.Orbit(400, 0, 0, 1, np.pi / 2, 1, 0.5))
    marked = best_dates(predict_orbit(draws, 1, time, MAIN_SEQUENCE), time, 2)
    assert (marked - REFERENCE_JD).tolist() == [100, 300]
