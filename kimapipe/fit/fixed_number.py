"""The fit of one fixed number of Keplerians."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.fit.faint_orbit import FaintOrbit, FaintProposal
from kimapipe.fit.integration import Integrator, best_point
from kimapipe.fit.labels import PILOT_SIZE, Labels, rows_of, strengths
from kimapipe.fit.limits import BinLimit, PeriodBins, density
from kimapipe.fit.masses import has_parallax, mass_function_of
from kimapipe.fit.result import Density
from kimapipe.fit.settings import FitSettings, LimitGrid
from kimapipe.fit.summary import MASS_FUNCTION, Draws
from kimapipe.model.model import Model
from kimapipe.model.parameters import Parameter
from kimapipe.model.specification import Specification
from kimapipe.sample._weights import resample
from kimapipe.sample.engine import Need, Posterior
from kimapipe.sample.importance import Supplement
from kimapipe.sample.modes import Mode
from kimapipe.sample.recent import RecentSamples

SUMMARY_DRAWS = 3000  # resampling them adds about 7% to a quantile's Monte Carlo error
SUPPLEMENT_CALLS = 50_000  # left in the budget, below which fitting one might overspend it
SIZE = ("period", "a0")  # all that limits need of an orbit


@dataclass(frozen=True, eq=False)
class FixedFit:
    """The evidence, draws and limits of a model with a fixed number of Keplerians."""

    spec: Specification
    posterior: Posterior  # without its weighted sample, which can fill 100 MB
    draws: Draws  # equally weighted, in random order
    best: dict[Parameter, float]
    max_ln_likelihood: float
    flags: frozenset[str]
    limits: list[BinLimit]
    densities: list[Density]

    @property
    def n_keplerians(self) -> int:
        """Without the known objects."""
        return len(self.spec.blind_orbits)

    def strength(self, n: int) -> float:
        """The median chi² of the signal of orbit `n`."""
        values = {parameter.name: x[:PILOT_SIZE] for parameter, x in self.draws.items()}
        return float(np.median(strengths(self.spec, values, self.spec.orbits[n - 1])))


class _LimitsFocus:
    """The `Focus` on the limits of a model's least significant orbit."""

    def __init__(
        self, grid: LimitGrid, rng: np.random.Generator, model: Model, modes: list[Mode]
    ) -> None:
        """For the limits on a `grid` of a `model` with these `modes`, the best first.

        `rng` picks the draws that set its labels.
        """
        self._grid, self._rng, self._model = grid, rng, model
        self._orbit = FaintOrbit(model, grid, rng)
        self.may_supplement = self._orbit.may_be_faint(modes)
        self._proposal: FaintProposal | None = None
        self._labels: Labels | None = None  # learnt again for each proposal

    def need(self, values: Values, weights: Floats, shortfall: float) -> Need:
        """See `Focus` and `PeriodBins.focus`."""
        n = len(self._model.spec.orbits)
        self._labels = self._labels or Labels(self._model, values, weights, self._rng)
        labelled = self._labels.apply(values, SIZE)
        bins = PeriodBins(self._grid, labelled[f"period_{n}"], weights)
        wanted, growth, least_growth, limits = bins.focus(labelled[f"a0_{n}"])
        if self._proposal:
            excess = shortfall * bins.variance_shares
            return Need(wanted, self._proposal.aim(growth, limits, excess), least_growth)
        return Need(wanted, growth.max(), least_growth)

    def supplement(self, recent: RecentSamples, calls: int) -> Supplement | None:
        """A proposal for that orbit, if the `recent` samples show it faint and `calls` remain."""
        is_worthwhile = self.may_supplement and calls > SUPPLEMENT_CALLS
        self._proposal = self._orbit.proposal(recent) if is_worthwhile else None
        self._labels = None
        return self._proposal


class Fitter:
    """Fits a specification with any number of its Keplerians."""

    def __init__(
        self, spec: Specification, settings: FitSettings, deadline: float, rng: np.random.Generator
    ) -> None:
        """Prepare to fit `spec` under `settings`; `deadline` and `rng` are as in `Integrator`."""
        self._grid, self._rng = settings.limits, rng
        self._integrator = Integrator(spec, settings.engine, settings.sampler, deadline, rng)

    @property
    def calls(self) -> int:
        """The likelihood calls so far."""
        return self._integrator.calls

    def fit(self, n_keplerians: int) -> FixedFit:
        """The fit with `n_keplerians` beside the known objects."""
        rng = self._rng
        focus = partial(_LimitsFocus, self._grid, rng) if n_keplerians else None
        model, posterior, flags = self._integrator.integrate(n_keplerians, focus)
        values, weights = posterior.values, posterior.weights
        labels = Labels(model, values, weights, rng)
        draws = labels.apply(
            rows_of(values, rng.permutation(resample(weights, SUMMARY_DRAWS, rng)))
        )
        best = labels.apply(best_point(model, posterior))
        with_masses = has_parallax(draws["parallax"])

        def reported(values: Values) -> Draws:
            orbits = (orbit.number for orbit in model.spec.orbits if with_masses)
            functions = {Parameter(MASS_FUNCTION, n): mass_function_of(values, n) for n in orbits}
            return model.reported(values, rng) | functions

        limits, densities = [], []
        if n_keplerians:
            n, values = len(model.spec.orbits), labels.apply(values, SIZE)
            period, a0 = values[f"period_{n}"], values[f"a0_{n}"]
            function = mass_function_of(values, n) if with_masses else None
            limits = PeriodBins(self._grid, period, weights).limits(n_keplerians, a0, function)
            priors = model.priors[f"period_{n}"], model.priors.get(f"a0_{n}")
            densities = [density(n_keplerians, period, a0, weights, *priors)]
        return FixedFit(
            model.spec,
            posterior._replace(values={}, points=np.empty(0)),
            reported(draws),
            {parameter: float(x[0]) for parameter, x in reported(best).items()},
            float(best["_ln_likelihood"][0]),
            flags,
            limits,
            densities,
        )
