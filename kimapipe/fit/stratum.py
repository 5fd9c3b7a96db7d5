"""The fit of one fixed number of Keplerians."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kimapipe.data import Floats, Ints, Target, Values
from kimapipe.fit.derived import masses, physical, why_no_mass
from kimapipe.fit.labels import Labels
from kimapipe.fit.limits import PeriodBins, density
from kimapipe.fit.result import Density, Limit
from kimapipe.fit.search import Search, space_of
from kimapipe.fit.settings import FitSettings
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.observations import Observations
from kimapipe.model.terms import Priors
from kimapipe.sample.engine import Goal, PoorApproximationError, Posterior, integrate
from kimapipe.sample.modes import guide_from
from kimapipe.sample.weights import resample

SUMMARY_DRAWS = 4000
SIZE = ("period", "a0")  # all that limits need of an orbit
POLISHED = 32  # likeliest samples whose coefficients are optimised in search of the best fit


@dataclass(frozen=True, eq=False)
class Stratum:
    n_keplerians: int
    model: Model
    posterior: Posterior
    draws: Values  # equally weighted, in random order
    best: dict[str, float]
    max_ln_likelihood: float
    mass_reason: str
    outdone: bool  # by a solution that the priors, or the tie between the datasets, exclude
    limits: list[Limit]
    densities: list[Density]


class Fitter:
    """Fits one target and variant with any number of Keplerians, sharing the search among them."""

    def __init__(
        self,
        target: Target,
        settings: FitSettings,
        observations: Observations,
        priors: Priors,
        goal: Goal,
        seed: np.random.SeedSequence,
    ) -> None:
        self._target, self._settings, self._goal = target, settings, goal
        self._observations, self._priors = observations, priors
        self._known = len(settings.variant.known_objects)
        # Masses have their own stream, so that the target sheet cannot change an evidence.
        self.rng, self._mass_rng = (
            np.random.Generator(np.random.SFC64(stream)) for stream in seed.spawn(2)
        )
        self._search = Search(observations, priors, self._known, goal, self.rng)
        self._models: list[Model] = []

    @property
    def calls(self) -> int:
        return self._search.calls + sum(model.likelihood.calls for model in self._models)

    def _model(self, n_keplerians: int, integrated: Integrate) -> Model:
        orbits = self._known + n_keplerians
        self._models.append(
            Model(self._observations, self._priors, orbits, self._known, integrated)
        )
        return self._models[-1]

    def _native(self, model: Model, can_be_exact: bool) -> Posterior:
        def focus(values: Values, weights: Floats) -> tuple[Floats, float]:
            n = model.orbits
            labelled = Labels(model, values, weights, self.rng).apply(values, SIZE)
            bins = PeriodBins(self._settings.limits, labelled[f"period_{n}"], weights)
            return bins.focus(labelled[f"a0_{n}"])

        space = space_of(model)
        return integrate(
            model.likelihood,
            guide_from(space, self._search.modes(model, space)),
            lambda unit: model.complete(unit, self.rng),
            self._goal,
            self.rng,
            focus if model.orbits > model.known else None,
            can_be_exact,
        )

    def _sample(self, n_keplerians: int) -> tuple[Model, Posterior]:
        if self._settings.engine == "dnest4":
            from kimapipe.sample.dnest4_engine import run_dnest4

            model = self._model(n_keplerians, Integrate.NONE)
            return model, run_dnest4(
                model.likelihood,
                lambda unit: model.complete(unit, None),
                self._settings.sampler.dnest4_steps,
                self._goal,
                self.rng,
            )
        # Not `except`, in which the traceback would keep the first attempt's samples in memory.
        with suppress(PoorApproximationError):
            model = self._model(n_keplerians, Integrate.BROAD)
            return model, self._native(model, can_be_exact=True)
        model = self._model(n_keplerians, Integrate.GAUSSIAN)
        return model, self._native(model, can_be_exact=False)

    def fit(self, n_keplerians: int) -> Stratum:
        model, posterior = self._sample(n_keplerians)
        values, weights = posterior.values, posterior.weights
        if not weights.any():
            raise ValueError("no sample lies within the priors; they contradict the data")
        labels = Labels(model, values, weights, self.rng)
        chosen = self.rng.permutation(resample(weights, SUMMARY_DRAWS, self.rng))
        draws, best = labels.apply(_rows(values, chosen)), labels.apply(_best(model, posterior))
        mass_reason = why_no_mass(self._target, draws["parallax"]) if model.orbits else ""
        with_mass = model.orbits and not mass_reason
        if with_mass:
            draws |= masses(self._target, draws, range(1, model.orbits + 1), self._mass_rng)
            best |= masses(self._target, best, range(1, model.orbits + 1), None)

        limits, densities = [], []
        if n_keplerians:
            n, values = model.orbits, labels.apply(values, SIZE)
            period, a0 = values[f"period_{n}"], values[f"a0_{n}"]
            mass = masses(self._target, values, [n], self._mass_rng) if with_mass else {}
            bins = PeriodBins(self._settings.limits, period, weights)
            limits = bins.limits(n_keplerians, a0, mass.get(f"mass_mjup_{n}"))
            priors = model.priors[f"period_{n}"], model.priors.get(f"a0_{n}")
            densities = [density(n_keplerians, period, a0, weights, *priors)]
        return Stratum(
            n_keplerians,
            model,
            posterior._replace(values={}, points=np.empty(0)),  # they can fill 100 MB
            physical(model, draws, self.rng),
            {name: float(x[0]) for name, x in physical(model, best, self.rng).items()},
            float(best["_ln_likelihood"][0]),
            mass_reason,
            self._search.outdoes(model.orbits, posterior.ln_z),
            limits,
            densities,
        )


def _rows(values: Values, index: Ints) -> Values:
    return {name: column[index] for name, column in values.items()}


def _best(model: Model, posterior: Posterior) -> Values:
    """The likeliest sample, with its linear coefficients optimised if the priors allow."""
    ln_likelihood = posterior.values["_ln_likelihood"]
    count = min(POLISHED, len(ln_likelihood))
    likeliest = np.argpartition(-ln_likelihood, count - 1)[:count]
    drawn = _rows(posterior.values, likeliest)
    polished = model.complete(posterior.points[likeliest], None).values
    better = max(drawn, polished, key=lambda values: values["_ln_likelihood"].max())
    return _rows(better, better["_ln_likelihood"].argmax(axis=0, keepdims=True))
