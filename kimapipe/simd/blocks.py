"""Work space for the kernels."""

import numpy as np

from kimapipe.data import Floats

LANES = 8


def blocks(*shape: int) -> Floats:
    """Zeros of shape (*shape, LANES), aligned so that no block straddles two cache lines."""
    size = LANES
    for length in shape:
        size *= length
    raw = np.zeros(size + LANES)
    start = -raw.__array_interface__["data"][0] % 64 // 8
    return raw[start : start + size].reshape(*shape, LANES)
