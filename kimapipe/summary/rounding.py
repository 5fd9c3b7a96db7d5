"""Drop the digits of a Monte Carlo result that are only noise, so that it compresses."""

import numpy as np

from kimapipe.data import Floats
from kimapipe.summary import tuning


def rounded(values: Floats, bits: int = tuning.SUMMARY_BITS) -> Floats:
    """`values` of any shape and unit, each to this many significant `bits`."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissa, bits)), exponent - bits)


def rounded_draws(draws: Floats) -> Floats:
    """The `draws` of each parameter, shape (..., draws), still within their range. NaN stays."""
    finite = np.where(np.isinf(draws), np.nan, draws)
    low, high = (end.reduce(finite, axis=-1, keepdims=True) for end in (np.fmin, np.fmax))
    with np.errstate(all="ignore"):  # without a range the step is 0 or NaN, and nothing is rounded
        step = np.exp2(np.floor(np.log2(high - low)) - tuning.DRAW_BITS)
        near = np.rint(draws / step) * step
    return np.where((near >= low) & (near <= high), near, draws)
