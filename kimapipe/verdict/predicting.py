"""Which of a target's fits its predictions come from."""

from typing import NamedTuple

from kimapipe.summary.result import FitResult
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.detections import NOT_VETTED, interval, is_same, orbit_numbers


class Predictor(NamedTuple):
    """A fit, and by number the doubts of each of its orbits that is to be predicted."""

    fit: FitResult
    doubts: dict[int, tuple[str, ...]]


def predictor_of(assessment: Assessment | None, fit: FitResult) -> Predictor:
    """All orbits of a `fit`, with the doubts of those that an `assessment` detected."""

    def doubts(n: int) -> tuple[str, ...]:
        found = assessment.detections if assessment else ()
        same = (each for each in found if is_same(each.period, interval(fit, "period", n)))
        return next((each.doubts for each in same), (NOT_VETTED,))

    return Predictor(fit, {n: doubts(n) for n in orbit_numbers(fit)})


def best_predictor(assessment: Assessment) -> Predictor | None:
    """The fit behind the soundest orbit of an `assessment`; None if no dataset shows any."""
    if detections := assessment.detections:
        name = min(detections, key=lambda each: each.is_spurious).variant
        doubts = {each.component: each.doubts for each in detections if each.variant == name}
        return Predictor(assessment.fits[name], doubts)
    keplerian = (each for each in assessment.by_dataset if each.verdict == "keplerian")
    fit = next((assessment.fits[str(each.best_variant)] for each in keplerian), None)
    return predictor_of(assessment, fit) if fit else None
