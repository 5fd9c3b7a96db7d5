"""The tests of an orbit that was found in velocities and the proper-motion anomaly."""

from collections.abc import Iterator

import numpy as np

from kimapipe.datasets.anomaly.dataset import ProperMotions
from kimapipe.model.components.base import Point
from kimapipe.model.components.baseline import Acceleration
from kimapipe.model.components.velocities import Trend
from kimapipe.model.specification import Specification
from kimapipe.search.steps import Starts
from kimapipe.vetting.checks import Context, beats, few_visits, seen_on_sky
from kimapipe.vetting.evidence import PRECISE, around
from kimapipe.vetting.linearised import linearised
from kimapipe.vetting.result import Check

WORST_CHI2 = 18.5  # of the four degrees of freedom of the anomaly; noise exceeds it once in 1000


def anomaly_checks(spec: Specification, best: Point, context: Context) -> Iterator[Check]:
    """Those of each orbit of `spec` beside the others, at their `best` values, in a `context`."""
    motions = spec.dataset(ProperMotions)
    assert motions
    misfit = float(np.sum((spec.residuals(best)[spec.rows_of(motions)] / motions.sigma) ** 2))
    present = {type(each) for each in spec.components}
    pull = [each for each in (Acceleration(), Trend(1)) if type(each) not in present]
    for part in spec.orbits:
        n, others = part.number, [other for other in spec.orbits if other != part]
        one = linearised(spec, others, best, context.choice)
        starts: Starts = {part: best}
        orbit, null = context.fit(one, PRECISE, starts), context.fit(one.without([part]), PRECISE)
        yield beats(n, "visit_noise", orbit, null, context.detection)
        yield few_visits(orbit, null, starts, context, around)
        rivals = context.fit_rivals(null, PRECISE)
        rivals["acceleration"] = context.fit(null.spec.plus(pull, context.choice), PRECISE)
        yield from (beats(n, name, orbit, rivals[name], context.settings.rivals) for name in rivals)
        # With the other orbits fixed: four numbers could not tell it from their adjustments.
        yield seen_on_sky(orbit._replace(spec=spec, best=dict(best)), part, context)
        yield Check(n, "anomaly_left", misfit, WORST_CHI2, misfit <= WORST_CHI2, False)
