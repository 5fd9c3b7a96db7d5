"""Perspective and colour, against the geometry and the formula that cause them."""

from dataclasses import replace

import numpy as np
import pytest
from surveys import QUICK
from twin import quantiles, small_target

from kimapipe import fit_variant, vet_target

MAS = np.pi / 648e6


def moving_in_space(parallax=550.0, motion=(-800.0, 10_300.0), km_s=-110.0, factors=True):
    """A star seen in projection from an observer on a circular orbit of 1 au."""
    target = small_target(70, sigma=0.02, orbits=[], parallax=0)
    data = target.transits
    years, distance = (data.time_jd - 2457936.875) / 365.25, 1 / (parallax * MAS)
    cos, sin = np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)
    observer = np.array([cos, 0.4 * sin, 0.9165 * sin])  # towards the east, the north and the star
    velocity = np.array([*np.multiply(motion, MAS * distance), km_s / 4.74047])
    east, north, away = np.array([[0], [0], [distance]]) + np.outer(velocity, years) - observer
    along = np.array([np.sin(data.psi_rad), np.cos(data.psi_rad)])
    seen = replace(
        data,
        w_mas=data.w_mas + (east * along[0] + north * along[1]) / away / MAS,
        parallax_factor=-(observer[:2] * along).sum(axis=0),
        radial_factor=-observer[2] if factors else None,
    )
    return replace(target, transits=seen)


def test_a_known_velocity_leaves_no_trace_of_perspective():
    fit = fit_variant(replace(moving_in_space(), radial_velocity=-110.3), "single")
    assert fit.flags == ()
    assert quantiles(fit, "jitter", 0).q84 < 0.01
    assert quantiles(fit, "parallax", 0).q50 == pytest.approx(550, abs=0.02)
    blind_to_gaia = replace(moving_in_space(factors=False), radial_velocity=-110.3)
    assert fit_variant(blind_to_gaia, "single").ln_z < fit.ln_z - np.log(150)


def test_an_unknown_velocity_is_measured_and_is_no_planet():
    found = vet_target(moving_in_space(km_s=245.0), "single,kep1", sampler=QUICK)
    assert (found.verdict, found.fits["single"].flags) == ("single", ())
    assert quantiles(found.fits["single"], "radial_velocity", 0).q50 == pytest.approx(245, abs=1)


def test_a_wrong_velocity_gives_no_secure_orbit():
    wrong = replace(moving_in_space(), radial_velocity=110.0, radial_velocity_error=0.1)
    found = vet_target(wrong, "single,kep1", sampler=QUICK, followup={"enabled": False})
    assert (found.verdict, found.secure) == ("keplerian", False)


def test_an_ordinary_star_gets_neither_term():
    target = moving_in_space(parallax=30, motion=(100, 200), km_s=30)
    coloured = replace(target.transits, colour_factor=np.random.default_rng(0).normal(0, 2, 70))
    fit = fit_variant(replace(target, transits=coloured, colour_error=2e-4), "single")
    assert not {"radial_velocity", "colour_offset"} & fit.draws.keys()


def test_a_poorly_known_colour_is_fitted():
    target, factor = (
        small_target(70, sigma=0.03, orbits=[]),
        np.random.default_rng(0).normal(0, 2, 70),
    )
    data = replace(
        target.transits, w_mas=target.transits.w_mas - 0.1 * factor, colour_factor=factor
    )
    fit = fit_variant(replace(target, transits=data, colour_error=0.085), "single")
    assert quantiles(fit, "colour_offset", 0).q50 == pytest.approx(0.1, abs=0.006)
    assert quantiles(fit, "jitter", 0).q84 < 0.02
