"""A faint star's jitter, whose posterior has a peak and a long, low shoulder towards 0."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from twin import law

from kimapipe import fit_variant
from kimapipe.model import signal
from kimapipe.simulate import Star, simulate_target

ORBIT = signal.Orbit(400, 0.4, 1, 12, 2, 1, 0.5)
STEPS = 1e-5 * np.eye(len(ORBIT))  # for the derivatives by each element
FREE = 12  # five astrometric parameters and the seven of the orbit


def test_the_posterior_has_its_share_below_the_error_bars():
    rng = np.random.default_rng(1)
    target, _ = simulate_target(rng, Star("star", {"parallax": 20.0}, (ORBIT,)), 90)
    data = target.transits
    w = data.w_mas + rng.normal(0, 1.2, len(data))
    target = replace(target, transits=replace(data, w_mas=w, sigma_mas=np.ones(len(data))))
    fits = [fit_variant(target, "kep1", seed=seed) for seed in range(10)]

    # The orbit is loud, so the model is nearly linear about the truth. With equal errors, the
    # likelihood of the jitter then follows from the residuals of least squares.
    def along_scan(orbit):
        return signal.along_scan(signal.orbit_on_sky(orbit, data.time_jd), data.psi_rad)

    east, north, days = np.sin(data.psi_rad), np.cos(data.psi_rad), data.time_jd - 2457936.875
    slopes = [along_scan(signal.Orbit(*ORBIT + step)) - along_scan(ORBIT) for step in STEPS]
    columns = np.array([east, north, days * east, days * north, data.parallax_factor, *slopes]).T
    basis, left = np.linalg.qr(columns)[0], w - along_scan(ORBIT)
    squares = np.sum((left - basis @ (basis.T @ left)) ** 2)
    jitter = law("MLU(0.01, 100)").ppf((np.arange(2000) + 0.5) / 2000)
    variance = 1 + jitter**2
    posterior = special.softmax(-(squares / variance + (len(data) - FREE) * np.log(variance)) / 2)
    expected = posterior[jitter < 0.2].sum()
    assert 0.05 < expected < 0.3
    found = [(fit.samples.jitter < 0.2).mean() for fit in fits]
    assert found == pytest.approx([expected] * len(fits), abs=0.045)
