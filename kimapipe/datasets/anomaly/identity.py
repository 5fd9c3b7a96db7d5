"""Whether a row of the Hipparcos-Gaia catalogue is that of the star to which it was given."""

import math
import re

from kimapipe.data import Target
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.datasets.gaia.dataset import AlongScan

# Two parallaxes of one star differ by less than this many errors plus this share. An orbit that was
# not modelled biases the catalogue's by far more than its error.
PARALLAX_ERRORS, PARALLAX_SHARE = 5, 0.1
_GAIA_ID = re.compile(r"\d{13,19}")  # no other catalogue has numbers so long


def why_another_star(target: Target, row: Anomaly) -> str:
    """What shows that a `row` of the catalogue is not a `target`'s; empty if nothing does.

    The epochs decide where there are any, since a source's id can change between Gaia's releases.
    """
    if target.transits:
        fit = AlongScan(target.transits, len(target.transits)).linear_fit
        ours, (theirs, error) = fit.values["parallax"], row.parallax
        allowed = PARALLAX_ERRORS * math.hypot(fit.errors["parallax"], error)
        if abs(ours - theirs) > allowed + PARALLAX_SHARE * abs(theirs):
            return f"the epochs give a parallax of {ours:.4g} mas, and the catalogue {theirs:.4g}"
    elif _GAIA_ID.fullmatch(target.target_id) and row.gaia_id not in ("", target.target_id):
        return f"the catalogue's Gaia source_id is {row.gaia_id}, and not {target.target_id}"
    return ""
