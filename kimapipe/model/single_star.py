"""The five parameters of a single star, and their default priors."""

import math

from kimapipe.model.parameters import ANY, Quantity
from kimapipe.model.priors import Gaussian, Prior, parse_prior

# The nearest stars lie so far out in the `survey` preset that an orbit could gain by taking up some
# of their motion. A prior that the star is more than FAR sd from is widened by powers of WIDENING.
FAR, WIDENING = 3, 10
_ALPHA = "\N{GREEK SMALL LETTER ALPHA}"

SINGLE_STAR = (
    Quantity("parallax", "mas", ANY, "N(0, 100)", "LU(1, 100)", symbol="ϖ"),
    Quantity("ra_offset", "mas", ANY, "N(0, 100)", "N(0, 1)", symbol=f"Δ{_ALPHA}*"),
    Quantity("dec_offset", "mas", ANY, "N(0, 100)", "N(0, 1)", symbol="Δδ"),
    Quantity("pmra", "mas/yr", ANY, "N(0, 1000)", "N(0, 100)", symbol=f"μ{_ALPHA}*"),
    Quantity("pmdec", "mas/yr", ANY, "N(0, 1000)", "N(0, 100)", symbol="μδ"),
)


def wide_enough(quantity: Quantity, value: float) -> Prior:
    """The `survey` prior of a `quantity`, widened if a `value`, in its unit, lies far out in it."""
    preset = parse_prior(str(quantity.survey))
    if not (isinstance(preset, Gaussian) and abs(value) > FAR * preset.sd):
        return preset
    steps = math.ceil(math.log(abs(value) / (FAR * preset.sd), WIDENING))
    return Gaussian(0, preset.sd * WIDENING**steps)
