"""What is kept of stored samples."""

import zlib

import numpy as np
import pytest

from kimapipe.summary.rounding import rounded_draws


@pytest.mark.parametrize(("centre", "width"), [(0, 1), (4194.7, 1e-4), (-3e-9, 1e-10)])
def test_draws_keep_a_millionth_of_their_range_in_half_the_room(centre, width):
    draws = np.append(np.random.default_rng(0).normal(centre, width, 1000), np.nan)
    kept, (low, high) = rounded_draws(draws), np.nanquantile(draws, [0, 1])
    assert kept == pytest.approx(draws, abs=1e-6 * (high - low), rel=0, nan_ok=True)
    assert low <= np.nanmin(kept) < np.nanmax(kept) <= high
    assert len(zlib.compress(kept.view(np.uint8).reshape(-1, 8).T.tobytes())) < draws.nbytes / 2
