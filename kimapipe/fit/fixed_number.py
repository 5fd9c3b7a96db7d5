"""The fit of one fixed number of Keplerians."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from kimapipe.data import Values, rows_of
from kimapipe.evidence.integration import Integrator, best_point
from kimapipe.fit.settings import FitSettings
from kimapipe.limits.bins import BinLimit, PeriodBins, density
from kimapipe.limits.focus import LimitsFocus
from kimapipe.model.parameters import Parameter
from kimapipe.model.specification import Specification
from kimapipe.sample._weights import resample
from kimapipe.sample.engine import Posterior
from kimapipe.summary.labels import Labels, strengths
from kimapipe.summary.masses import has_parallax, mass_function_of
from kimapipe.summary.quantiles import MASS_FUNCTION, Draws
from kimapipe.summary.result import Density
from kimapipe.summary.tuning import PILOT_SIZE

SUMMARY_DRAWS = 3000  # resampling them adds about 7% to a quantile's Monte Carlo error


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


class Fitter:
    """Fits a specification with any number of its Keplerians."""

    def __init__(
        self, spec: Specification, settings: FitSettings, deadline: float, rng: np.random.Generator
    ) -> None:
        """Prepare to fit `spec` under `settings`; `deadline` and `rng` are as in `Integrator`."""
        self._grid, self._rng = settings.limits, rng
        self._floor = -math.inf if settings.needed_ln_z is None else settings.needed_ln_z
        self._integrator = Integrator(spec, settings.engine, settings.sampler, deadline, rng)

    @property
    def calls(self) -> int:
        """The likelihood calls so far."""
        return self._integrator.calls

    def fit(self, n_keplerians: int) -> FixedFit:
        """The fit with `n_keplerians` beside the known objects."""
        rng = self._rng
        focus = partial(LimitsFocus, self._grid, rng) if n_keplerians else None
        model, posterior, flags = self._integrator.integrate(n_keplerians, focus, self._floor)
        values, weights = posterior.values, posterior.weights
        labels = Labels(model, values, weights, rng)
        draws = labels.apply(
            rows_of(values, rng.permutation(resample(weights, SUMMARY_DRAWS, rng)))
        )
        best = labels.apply(best_point(model, posterior))
        with_masses = "parallax" not in draws or has_parallax(draws["parallax"])

        def reported(values: Values) -> Draws:
            orbits = (orbit.number for orbit in model.spec.orbits if with_masses)
            functions = {Parameter(MASS_FUNCTION, n): mass_function_of(values, n) for n in orbits}
            return model.reported(values, rng) | functions

        limits, densities = [], []
        if n_keplerians:
            last = model.spec.orbits[-1]
            n, values = last.number, labels.apply(values)
            period, size = values[f"period_{n}"], values[f"{last.size}_{n}"]
            function = mass_function_of(values, n) if with_masses else None
            limits = PeriodBins(self._grid, period, weights).limits(n_keplerians, size, function)
            priors = model.priors[f"period_{n}"], model.priors.get(f"{last.size}_{n}")
            densities = [density(n_keplerians, period, size, weights, *priors)]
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
