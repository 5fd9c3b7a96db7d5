"""The noise of the epochs: a jitter for each transit, and one for each visit."""

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.model.parameters import POSITIVE, Quantity

VISIT_GAP_DAYS = 4.0  # Gaia returns to a star for a few days, then stays away for weeks
JITTER = Quantity("jitter", "mas", POSITIVE, "MLU(0.01, 100)", "MLU(0.01, 10)")
VISIT_JITTER = JITTER._replace(name="visit_jitter")


def visits(time_jd: Floats) -> Ints:
    """The number, from 0, of the visit of each of some rising dates `time_jd`, shape (rows,)."""
    gaps = time_jd - np.concatenate([time_jd[:1], time_jd[:-1]])
    return (gaps > VISIT_GAP_DAYS).cumsum()
