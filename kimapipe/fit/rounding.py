"""Drop the digits of a Monte Carlo result that are only noise, so that it compresses."""

import math

import numpy as np

from kimapipe.data import Floats

# A draw keeps a millionth of its parameter's range, which the tightest correlations between
# parameters need. A summary keeps 1e-4 of itself, far less than its sampling error.
DRAW_BITS, SUMMARY_BITS = 20, 13
_MANTISSA_BITS = 52


def rounded(values: Floats, bits: int = SUMMARY_BITS) -> Floats:
    """`values` of any shape and unit, each to this many significant `bits`."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissa, bits)), exponent - bits)


def rounded_draws(draws: Floats) -> Floats:
    """The `draws` of one parameter, shape (draws,), still within their range. NaN stays."""
    finite = draws[np.isfinite(draws)]
    if not len(finite) or not (span := np.ptp(finite)):
        return draws
    bits = DRAW_BITS + math.ceil(math.log2(np.abs(finite).max() / span))
    near = rounded(draws, min(bits, _MANTISSA_BITS))
    return np.where((near >= finite.min()) & (near <= finite.max()), near, draws)
