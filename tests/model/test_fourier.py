"""The fast periodogram against least squares."""

import numpy as np

from kimapipe.model.fourier import sinusoid_gains


def test_the_fast_periodogram_follows_least_squares():
    rng = np.random.default_rng(0)
    time = np.sort(rng.choice(900, 120, replace=False) + rng.uniform(0, 0.3, 120))
    factors = rng.uniform(0.5, 2, 120)
    values = 2 * factors * np.cos(2 * np.pi * time / 3.3 + 1) + rng.normal(size=120)
    periods = 1 / np.linspace(2, 0.02, 6000)
    phase = 2 * np.pi * time / periods[:, None]
    design = np.stack([np.cos(phase), np.sin(phase)], axis=2) * factors[:, None]
    exact = np.sum((values @ np.linalg.qr(design).Q) ** 2, axis=1)
    fast = sinusoid_gains(time, values, factors, periods)
    assert abs(1 / periods[fast.argmax()] - 1 / 3.3) < 0.3 / 900
    assert np.abs(fast - exact).max() < 0.2 * exact.max()
    assert set(np.argsort(-exact)[:10]) <= set(np.argsort(-fast)[:30])
