"""How well the data bear out the signals that are claimed beforehand, such as known planets."""

import math
from typing import NamedTuple

from kimapipe.summary.result import FitResult
from kimapipe.verdict.conclusion import Conclusion
from kimapipe.verdict.fits import Fits


class Claims(NamedTuple):
    """The fit that measures a target's claimed signals, and the evidence for each."""

    fit: FitResult | None = None
    # By name: the ln Bayes factor of that fit against the same without the signal, and its error.
    ln_bf: tuple[tuple[str, float, float], ...] = ()
    contradicted: tuple[str, ...] = ()  # the names of those that the data rule out
    flags: frozenset[str] = frozenset()  # of the fits


def weighed_claims(fits: Fits, found: Conclusion) -> Claims:
    """The claimed signals in the model that was `found` best among some `fits`."""
    comparison, own = found.comparison, found.sequence.detected
    if not own or comparison.verdict in ("scan_angle", "acceleration"):
        own = comparison.families.get(comparison.best_family or "single")
    if not own:
        return Claims()
    claims = {x: keys for kind in own.variant.kinds for x, keys in kind.claims(fits.target).items()}
    factors, flags = [], set(own.fit.flags)
    for place, (name, keys) in enumerate(claims.items(), 1):
        without = fits.get(own.variant.model_copy(update=keys), f"{own.fit.variant}_without{place}")
        factors.append((name, own.ln_z - without.ln_z, math.hypot(own.ln_z_err, without.ln_z_err)))
        flags |= {"not_converged"}.intersection(without.fit.flags)
    least = -math.log(fits.config.thresholds.detection)
    contradicted = (name for name, ln_bf, error in factors if ln_bf + error < least)
    return Claims(own.fit, tuple(factors), tuple(contradicted), frozenset(flags))
