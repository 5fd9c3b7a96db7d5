"""The elements as papers give them, against the orbits that were simulated."""

import math

import numpy as np
import pytest

from kimapipe import fit_variant
from kimapipe.model.signal import Orbit
from kimapipe.simulate import Star, simulate_target
from kimapipe.summary.elements import semi_major_axis
from kimapipe.summary.masses import StarMass
from kimapipe.summary.result import OrbitSample, Peak

J2017_5 = 2457936.875


# At a mean anomaly of 0 the prior wraps, and at pi two passages are equally near the epoch.
@pytest.mark.parametrize("anomaly", [0, 2, math.pi])
def test_the_elements_are_those_of_the_simulated_orbit(anomaly):
    # A companion of 0.1 solar masses, 1 au from a star of 0.9, at 50 pc: a year, and a0 = 2 mas.
    # Twice the distance from the star makes that 2^1.5 years and 4 mas.
    period, e, tilt = 365.25 * 2**1.5, 0.6, math.radians(120)
    orbit = Orbit(period, e, anomaly, 4.0, math.radians(50), math.radians(70), math.cos(tilt))
    star = Star("star", {"parallax": 20.0}, (orbit,), star_mass=0.9)
    fit = fit_variant(simulate_target(np.random.default_rng(3), star, 90)[0])
    found = {each.name: each for each in fit.elements}
    speed = 2 * math.pi * 0.2 * 1.495978707e11 / (period * 86400)
    passage = J2017_5 - anomaly / (2 * math.pi) * period
    passage += period * (anomaly == math.pi and found["time_periastron"].q50 > J2017_5)
    truth = {"inclination_deg": 120, "omega_deg": 50, "node_deg": 70, "semi_major_axis_au": 2}
    truth |= {"time_periastron": passage, "semi_amplitude": speed * math.sin(tilt) / 0.8}
    assert found.keys() == truth.keys()
    for name, value in truth.items():
        error = (found[name].q84 - found[name].q16) / 2
        assert 0 < error < (3 if name == "time_periastron" else 0.02 * value)
        assert found[name].q50 == pytest.approx(value, abs=4 * error), name
    assert "inclination_deg_1" in repr(fit)


def test_the_axis_is_that_of_the_most_probable_period():
    years = np.resize([1.0, 8.0, 27.0, 8.0, 1.0, 27.0, 27.0], 233)
    sample = OrbitSample(1, [1e-15] * 233, [1.0] * 233, [], tuple(365.25 * years), (0.0,) * 233)
    peaks = [
        Peak(1, 0.3, [360 * x, 365 * x, 370 * x], *[[math.nan] * 3] * 5) for x in (27, 1, 8, 27)
    ]
    axis = semi_major_axis(sample, peaks, StarMass(1.0, None))
    assert axis[2:] == pytest.approx([9, 9, 9], rel=1e-4)
