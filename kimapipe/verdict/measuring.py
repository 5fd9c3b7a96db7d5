"""The fit that gives each orbit its numbers: one that converged, and has no spurious orbit.

A spurious Keplerian takes up part of a true orbit's signal, and so biases its elements.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from kimapipe.model.parameters import of_orbit
from kimapipe.verdict.detections import Detection, interval, is_same, measured, orbit_numbers
from kimapipe.verdict.fits import Evidence, Fits
from kimapipe.verdict.sequence import KeplerianSequence

# An orbit is the same in another fit if its frequency is within this many cycles over the time
# span, which is the width of a periodogram's peak, and its period within this factor.
SAME_CYCLES, SAME_FACTOR = 1, 2
BESIDE = {"beside_spurious_orbit"}  # the flag of an orbit that could not be fitted without one


def soundly_measured(
    fits: Fits, sequence: KeplerianSequence, found: Sequence[Detection]
) -> list[Detection]:
    """The orbits that a `sequence` of `fits` has `found`, each with the soundest numbers."""
    if not found:
        return []
    orbits = _without_spurious_orbits(fits, sequence, found)
    # The faintest of several orbits is often what keeps their fit from converging.
    fewer = (each.fit for each in reversed(sequence.tried[: sequence.n_detected]))
    for fit in (fit for fit in fewer if "not_converged" not in fit.flags):
        periods = {n: interval(fit, "period", n) for n in orbit_numbers(fit)}
        places = {n: _nearest(found, period.q50) for n, period in periods.items()}
        for n, i in () if any(found[i].is_spurious for i in places.values()) else places.items():
            if "not_converged" in orbits[i].flags and is_same(orbits[i].period, periods[n]):
                orbits[i] = measured(orbits[i], fit, n)
    return orbits


def _nearest(found: Sequence[Detection], period: float) -> int:
    """The place, among the orbits `found`, of the one that is nearest a `period` (days)."""
    return min(range(len(found)), key=lambda i: abs(math.log(found[i].period.q50 / period)))


def _without_spurious_orbits(
    fits: Fits, sequence: KeplerianSequence, found: Sequence[Detection]
) -> list[Detection]:
    """The orbits that a `sequence` of `fits` has `found`, measured without the spurious ones.

    The sequence's own fit of fewer Keplerians serves if it has the right ones. Otherwise a further
    fit holds each orbit near its period, provided that one of them passes its tests.
    """
    kept = [each for each in found if not each.is_spurious]
    if not 0 < len(kept) < len(found):
        return list(found)
    spec = fits.resolve(sequence.base)
    assert spec
    ranges = [_period_range(each, found, spec.time_span) for each in kept]
    count = len(kept) - len(sequence.base.known_objects)
    evidence = sequence.tried[max(count, 0)]
    numbers = _numbers_in(evidence, ranges)
    if not numbers and fits.config.followup.enabled and any(each.passes for each in kept):
        evidence = _held(fits, sequence, kept, ranges)
        numbers = list(range(1, len(kept) + 1)) if evidence.exists else []
    new = dict(zip((each.component for each in kept), numbers, strict=False))
    return [
        measured(each, evidence.fit, new[each.component])
        if each.component in new
        else replace(each, flags=each.flags | (BESIDE if each in kept else set()))
        for each in found
    ]


def _period_range(
    detection: Detection, found: Sequence[Detection], time_span: float
) -> tuple[float, float]:
    """The periods (days) at which another fit has a `detection`, and none else that was `found`.

    The data have a `time_span`, in days.
    """
    low, median, high = detection.period
    shortest = max(1 / (1 / low + SAME_CYCLES / time_span), low / SAME_FACTOR)
    longest = 1 / max(1 / high - SAME_CYCLES / time_span, 1 / (SAME_FACTOR * high))
    for other in (each.period.q50 for each in found):
        if other < median / SAME_FACTOR:
            shortest = max(shortest, math.sqrt(other * median))
        elif other > median * SAME_FACTOR:
            longest = min(longest, math.sqrt(other * median))
    return shortest, longest


def _numbers_in(evidence: Evidence, ranges: Sequence[tuple[float, float]]) -> list[int]:
    """The number of the orbit of an `evidence` in each of some `ranges`; none unless all match."""
    best = evidence.fit.best_values
    periods = {n: best[of_orbit("period", n)] for n in orbit_numbers(evidence.fit)}
    inside = [[n for n in periods if low < periods[n] < high] for low, high in ranges]
    is_one_each = sorted(inside) == [[n] for n in sorted(periods)]
    return [n for (n,) in inside] if is_one_each else []


def _held(
    fits: Fits,
    sequence: KeplerianSequence,
    kept: Sequence[Detection],
    ranges: Sequence[tuple[float, float]],
) -> Evidence:
    """The fit of the `kept` orbits of a `sequence` of `fits`, with periods in some `ranges`."""
    assert sequence.detected
    spec = fits.resolve(
        sequence.detected.variant.model_copy(update={"parametrisation": "geometric"})
    )
    assert spec
    orbits = []
    for each, (low, high) in zip(kept, ranges, strict=True):
        names = (x.name for x in spec.orbits[each.component - 1].element_quantities)
        priors = {name: spec.priors[of_orbit(name, each.component)] for name in names}
        texts = {name: str(prior) for name, prior in priors.items()}
        if each.component > len(sequence.base.known_objects):
            shortest, longest = priors["period"].support
            texts["period"] = f"LU({max(low, shortest):.8g}, {min(high, longest):.8g})"
        orbits.append(texts)
    settings = {"known_objects": tuple(orbits), "parametrisation": "geometric"}
    variant = sequence.detected.variant.model_copy(update=settings).with_keplerians(0)
    return fits.get(variant, f"{sequence.name}_kept")
