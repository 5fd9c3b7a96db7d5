"""Quick evidences, good to what a test needs."""

import math
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Values, rows_of
from kimapipe.errors import FitError
from kimapipe.evidence.integration import Integrator, best_point
from kimapipe.evidence.settings import SamplerSettings
from kimapipe.model.dataset import Dataset, sees_line_of_sight
from kimapipe.model.specification import Specification
from kimapipe.sample._weights import resample
from kimapipe.search.steps import Starts

# The thresholds are several units of ln Z apart from what noise gives, so this precision serves.
SAMPLER = SamplerSettings(precision=0.2, min_ess=100, max_calls=120_000)
SEARCH_CALLS = 3_000_000  # a search ends by itself, long before this for one or two components
DRAWS = 200
# The search's rough evidence is good to one or two in ln Z. If it is this far from what would turn
# a test, the model is not integrated.
DECIDED = 10

# The rough ln Z between which a model is integrated.
Range = tuple[float, float]
ROUGH: Range = (math.inf, math.inf)
PRECISE: Range = (-math.inf, math.inf)


def around(ln_z: float) -> Range:
    """The range within which a test that turns at `ln_z` is undecided."""
    return ln_z - DECIDED, ln_z + DECIDED


class Fitted(NamedTuple):
    """A model with its evidence and best fit."""

    spec: Specification
    ln_z: float
    doubt: float  # the error of ln Z if the fit did not converge, or else 0
    best: dict[str, float]
    draws: Values  # equally weighted, shape (DRAWS,); only the best if it was not integrated

    def residuals(self, dataset: Dataset) -> Floats:
        """What the best values leave of a `dataset`, in that one's unit; shape (rows,)."""
        return self.spec.residuals(self.best)[self.spec.rows_of(dataset)]


def quick_fit(
    spec: Specification,
    deadline: float,
    rng: np.random.Generator,
    starts: Starts | None = None,
    undecided: Range = PRECISE,
) -> Fitted:
    """Fit a model.

    Args:
        spec: The model.
        deadline: On the clock of `time.process_time`.
        rng: Gives every random number.
        starts: Where any of its orbits is known to be, so that it needs no search.
        undecided: The rough evidences for which it is worth integrating.
    """
    # Each of these adds axes, and the cost of locating a mode grows as their square.
    size = max(1, len(spec.nonlinear) + sees_line_of_sight(spec.datasets))
    sampler = SAMPLER.model_copy(update={"max_calls": SAMPLER.max_calls * size**2})
    integrator = Integrator(spec, "native", sampler, deadline, rng, starts)
    ln_z, values = integrator.search.estimate(SEARCH_CALLS)
    if integrator.search.cut_short:  # a rival that was not found would let the orbit pass
        raise FitError("the model has too many components to be searched")
    if values and not undecided[0] < ln_z < undecided[1]:
        return Fitted(spec, ln_z, 0.0, numbers(values), values)
    model, posterior, flags = integrator.integrate(len(spec.blind_orbits))
    doubt = posterior.ln_z_err if "not_converged" in flags else 0.0
    best = numbers(model.orient(best_point(model, posterior), rng))
    draws = rows_of(posterior.values, resample(posterior.weights, DRAWS, rng))
    return Fitted(spec, posterior.ln_z, doubt, best, draws)


def numbers(values: Values) -> dict[str, float]:
    """The one row of `values`."""
    return {name: float(column[0]) for name, column in values.items()}
