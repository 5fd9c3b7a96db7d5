"""Ask the sampler for the draws that the limits need."""

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.limits import tuning
from kimapipe.limits.bins import PeriodBins
from kimapipe.limits.faint_orbit import FaintOrbit, FaintProposal
from kimapipe.limits.grid import LimitGrid
from kimapipe.model.model import Model
from kimapipe.sample.engine import Need
from kimapipe.sample.importance import Supplement
from kimapipe.sample.recent import RecentSamples
from kimapipe.summary.labels import Labels

SIZE = ("period", "a0", "semi_amplitude")  # all that limits in size need of an orbit


class LimitsFocus:
    """The `Focus` on the limits of a model's least significant orbit."""

    def __init__(self, grid: LimitGrid, rng: np.random.Generator, model: Model) -> None:
        """Focus on the limits of a `model` on a `grid`; `rng` serves to learn its labels."""
        self._grid, self._rng, self._model = grid, rng, model
        self._orbit = FaintOrbit(model, grid)
        self._proposal: FaintProposal | None = None
        self._labels: Labels | None = None  # learnt again for each proposal

    def need(self, values: Values, weights: Floats) -> Need:
        """The draws that the limits lack, in a sample of `values` and `weights`, (points,)."""
        last = self._model.spec.orbits[-1]
        self._labels = self._labels or Labels(self._model, values, weights, self._rng)
        labelled = self._labels.apply(values, SIZE)
        bins = PeriodBins(self._grid, labelled[f"period_{last.number}"], weights)
        wanted, growth, least_growth, limits = bins.focus(labelled[f"{last.size}_{last.number}"])
        if self._proposal:
            return Need(wanted, self._proposal.aim(growth, limits), least_growth)
        return Need(wanted, growth.max(), least_growth)

    def supplement(self, recent: RecentSamples, calls: int) -> Supplement | None:
        """A proposal for the orbit, if the `recent` samples show it faint and `calls` remain."""
        self._proposal = self._orbit.proposal(recent) if calls > tuning.SUPPLEMENT_CALLS else None
        self._labels = None
        return self._proposal
