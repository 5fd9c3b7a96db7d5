"""A Lomb-Scargle periodogram at the cost of two Fourier transforms."""

import numpy as np

from kimapipe.data import Floats

# The times are rounded to this many steps in the shortest period, which costs a peak there 5% of
# its height. The frequencies are rounded to this many in 1 / time span, which costs as much.
STEPS_PER_PERIOD, STEPS_PER_PEAK = 8, 4
RIDGE = 0.02  # keeps a phase that the times do not sample from seeming to fit


def sinusoid_gains(time: Floats, values: Floats, factors: Floats, periods: Floats) -> Floats:
    """The chi² that a sinusoid of each of some `periods` (days) takes out of a time series.

    Args:
        time: Days, shape (rows,).
        values: In standard errors, shape (rows,).
        factors: What a sinusoid of unit amplitude is multiplied by in each row, shape (rows,).
        periods: Shape (trials,), which the result has too.
    """
    step, total = periods.min() / STEPS_PER_PERIOD, factors @ factors
    cells = np.rint((time - time.min()) / step).astype(np.int64)
    count = 1 << int(STEPS_PER_PEAK * cells.max() + STEPS_PER_PERIOD).bit_length()
    index = np.rint(count * step / periods).astype(np.int64)
    overlap = np.fft.rfft(np.bincount(cells, values * factors), count)[index]
    # At twice the frequency, the times' own transform says how unlike the sine and cosine are.
    uneven = np.fft.rfft(np.bincount(cells, factors**2), count)[2 * index] / total / (1 + RIDGE)
    power = np.abs(overlap) ** 2 - (uneven.conj() * overlap**2).real
    return 2 * power / (total * (1 - np.abs(uneven) ** 2))
