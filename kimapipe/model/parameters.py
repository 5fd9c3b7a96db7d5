"""What a parameter is: its unit and range, and which prior it gets."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from kimapipe.model.priors import Gaussian, Prior, TruncatedGaussian, Uniform, parse_prior

Preset = Literal["survey", "paper"]

TURN = 2 * math.pi
ANY = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
ABOVE_ZERO = (1e-6, math.inf)

GAUSSIAN_REACH = 5  # sd beyond which a physical bound removes nothing that matters
ANGLE_REACH = 3  # sd of a Gaussian prior that must fit within an angle's cycle


class NotApplicableError(Exception):
    """The target lacks something that the variant needs."""


class Quantity(NamedTuple):
    """A kind of parameter, such as the period, with its unit, range and default prior."""

    name: str
    unit: str
    domain: tuple[float, float] = ANY  # the values that nature allows
    survey: str | None = None  # the preset's prior; None if it depends on the data
    paper: str | None = None  # the other preset's, where it differs
    cycle: float | None = None  # of an angle, in radians
    symbol: str = ""  # for figures, which otherwise use the name
    per_instrument: bool = False
    is_conditional: bool = False  # only some presets have it, so a prior of it may go unused
    unbounded_above: bool = False  # the top of its prior stands for infinity
    keeps_tails: bool = False  # a fit stores its whole distribution, and not only three quantiles


class Parameter(NamedTuple):
    """One quantity of a model, with the orbit (from 1) or the instrument that it belongs to."""

    quantity: Quantity
    orbit: int = 0
    instrument: str = ""

    @property
    def label(self) -> str:
        """The parameter's name in the `parameters` table and among users' priors."""
        return f"{self.quantity.name}.{self.instrument}" if self.instrument else self.quantity.name

    @property
    def name(self) -> str:
        """The parameter's column in a sample."""
        return of_orbit(self.label, self.orbit)


def of_orbit(label: str, orbit: int) -> str:
    """The column of a sample that holds `label` for an orbit: `period_2`. Orbit 0 is none."""
    return f"{label}_{orbit}" if orbit else label


@dataclass(frozen=True)
class PriorChoice:
    """A preset, and the user's priors over it, as text by parameter."""

    preset: Preset
    overrides: Mapping[str, str]

    def prior(self, parameter: Parameter, default: Prior | None = None) -> Prior:
        """The user's prior of a parameter, or else `default`, or else the preset's."""
        quantity = parameter.quantity
        for key in (parameter.label, quantity.name):
            if key in self.overrides:
                return checked_prior(quantity, self.overrides[key])
        text = (self.preset == "paper" and quantity.paper) or quantity.survey
        if not (default or text):
            raise NotApplicableError(f"{parameter.label} has no default prior; give it in priors")
        return default or parse_prior(str(text))

    def priors(self, *quantities: Quantity) -> dict[Parameter, Prior]:
        """The priors of quantities that belong to no orbit or instrument."""
        return {each: self.prior(each) for each in map(Parameter, quantities)}


def _within_one_cycle(prior: Prior, cycle: float) -> Prior:
    """The prior of an angle, on at most one `cycle` (radians).

    A wider prior would repeat each mode, and the search would find only one of the copies.
    """
    low, high = prior.support
    if isinstance(prior, Gaussian):
        reach = ANGLE_REACH * prior.sd
        low, high = max(low, prior.mean - reach), min(high, prior.mean + reach)
    # The margins here allow for the digits of pi that people type.
    if max(abs(low), abs(high)) > 2.01 * TURN:
        raise ValueError("it reaches beyond two turns; angles are in radians")
    cycles = (high - low) / cycle
    if cycles <= 1.001:
        return prior
    if isinstance(prior, Uniform) and math.isclose(cycles, round(cycles), rel_tol=2e-3):
        return Uniform(low, low + cycle)  # the same distribution of signals
    raise ValueError(
        f"it is wider than the angle's cycle; narrow it, or use Uniform(0, {cycle:.5f})"
    )


@lru_cache(maxsize=1024)
def checked_prior(quantity: Quantity, text: str) -> Prior:
    """Parse the prior `text` of a quantity, in its unit. ValueError if it allows the impossible."""
    low, high = quantity.domain
    prior = parse_prior(text)
    if quantity.cycle:
        return _within_one_cycle(prior, quantity.cycle)
    if type(prior) is Gaussian and quantity.domain != ANY:
        reach = GAUSSIAN_REACH * prior.sd
        if not low <= prior.mean - reach <= prior.mean + reach <= high:
            raise ValueError(
                f"it reaches outside [{low:g}, {high:g}]; "
                "use TruncatedGaussian(mean, sd, low, high)"
            )
        return TruncatedGaussian(prior.mean, prior.sd, low, high)
    start, end = prior.support
    if start < low or end > high:
        raise ValueError(f"it allows values outside [{low:g}, {high:g}]")
    if quantity.name == "eccentricity" and start == 1:
        raise ValueError("a closed orbit has an eccentricity below 1")
    return prior
