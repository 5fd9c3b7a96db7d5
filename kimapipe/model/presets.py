"""The parameters of the models: units, physical ranges, preset priors, and users' overrides."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator

from kimapipe.model.priors import Gaussian, Prior, TruncatedGaussian, Uniform, parse_prior
from kimapipe.settings import suggestion

Preset = Literal["survey", "paper"]

HARMONICS = (3, 5, 7)
ELEMENTS = ("period", "eccentricity", "mean_anomaly", "a0", "omega", "node", "cos_i")
THIELE_INNES = ("thiele_a", "thiele_b", "thiele_f", "thiele_g")
RV_TREND = ("rv_slope", "rv_quadratic", "rv_cubic")
PER_INSTRUMENT = ("rv_zero_point", "rv_offset", "rv_jitter")

_ANY = (-math.inf, math.inf)
_POSITIVE = (0.0, math.inf)
_ABOVE_ZERO = (1e-6, math.inf)
_TURN = 2 * math.pi


class Quantity(NamedTuple):
    """A parameter. A preset of None depends on the data; `paper` defaults to `survey`."""

    unit: str
    domain: tuple[float, float]
    survey: str | None = None
    paper: str | None = None
    cycle: float | None = None  # of an angle


QUANTITIES = {
    "ra_offset": Quantity("mas", _ANY, "N(0, 100)", "N(0, 1)"),
    "dec_offset": Quantity("mas", _ANY, "N(0, 100)", "N(0, 1)"),
    "pmra": Quantity("mas/yr", _ANY, "N(0, 1000)", "N(0, 100)"),
    "pmdec": Quantity("mas/yr", _ANY, "N(0, 1000)", "N(0, 100)"),
    "parallax": Quantity("mas", _ANY, "N(0, 100)", "LU(1, 100)"),
    "accel_ra": Quantity("mas/yr2", _ANY, "N(0, 2)"),
    "accel_dec": Quantity("mas/yr2", _ANY, "N(0, 2)"),
    "jerk_ra": Quantity("mas/yr3", _ANY, "N(0, 10)"),
    "jerk_dec": Quantity("mas/yr3", _ANY, "N(0, 10)"),
    "jitter": Quantity("mas", _POSITIVE, "MLU(0.01, 100)", "MLU(0.01, 10)"),
    "nu": Quantity("", _ABOVE_ZERO, "LU(2, 1000)"),
    **{
        f"scan{k}_amplitude": Quantity("mas", _POSITIVE, "MLU(0.05, 100)", "MLU(0.05, 10)")
        for k in HARMONICS
    },
    **{
        f"scan{k}_phase": Quantity("rad", _ANY, f"U(0, 2pi/{k})", cycle=_TURN / k)
        for k in HARMONICS
    },
    "period": Quantity("d", _ABOVE_ZERO, "LU(10, 10000)"),
    "eccentricity": Quantity("", (0.0, 1.0), "U(0, 1)"),
    "mean_anomaly": Quantity("rad", _ANY, "U(0, 2pi)", cycle=_TURN),
    "a0": Quantity("mas", _POSITIVE, "MLU(0.01, 1000)", "MLU(0.01, 10)"),
    "omega": Quantity("rad", _ANY, "U(0, 2pi)", cycle=_TURN),
    "node": Quantity("rad", _ANY, "U(0, pi)", cycle=_TURN),
    "cos_i": Quantity("", (-1.0, 1.0), "U(-1, 1)"),
    **{name: Quantity("mas", _ANY, "N(0, 0.5)") for name in THIELE_INNES},
    "rv_zero_point": Quantity("m/s", _ANY),
    "rv_systemic": Quantity("m/s", _ANY),
    "rv_offset": Quantity("m/s", _ANY),
    "rv_jitter": Quantity("m/s", _POSITIVE),
    "rv_nu": Quantity("", _ABOVE_ZERO, "LU(2, 1000)"),
    "rv_slope": Quantity("m/s/d", _ANY),
    "rv_quadratic": Quantity("m/s/d2", _ANY),
    "rv_cubic": Quantity("m/s/d3", _ANY),
}

# `baseline: data` asks for Gaussians around a linear fit in place of the preset's baseline.
BASELINE_KEY = "baseline"
_KNOWN_KEY = re.compile(r"known[1-9]\d*\.(.*)")


@lru_cache(maxsize=1024)
def quantity_of(key: str) -> str:
    """The quantity that a key such as `known1.period` or `rv_jitter.HPF` sets."""
    known = _KNOWN_KEY.fullmatch(key)
    name, choices = (known[1], ELEMENTS) if known else (key, (*QUANTITIES, BASELINE_KEY))
    if key.partition(".")[0] in PER_INSTRUMENT:
        return key.partition(".")[0]
    if name not in choices:
        raise ValueError(f"no parameter is called {name!r}; {suggestion(name, choices)}")
    return name


def _within_one_cycle(prior: Prior, cycle: float) -> Prior:
    """A wider prior would repeat each mode, and the search would find only one of the copies."""
    low, high = prior.support
    if isinstance(prior, Gaussian):
        low, high = max(low, prior.mean - 3 * prior.sd), min(high, prior.mean + 3 * prior.sd)
    if max(abs(low), abs(high)) > 2.01 * _TURN:
        raise ValueError("it reaches beyond two turns; angles are in radians")
    cycles = (high - low) / cycle
    if cycles <= 1.001:
        return prior
    if isinstance(prior, Uniform) and math.isclose(cycles, round(cycles), rel_tol=2e-3):
        return Uniform(low, low + cycle)  # the same distribution of signals
    raise ValueError(
        f"it is wider than the angle's cycle; narrow it, or use Uniform(0, {cycle:.5f})"
    )


def checked_prior(key: str, text: str) -> Prior:
    """Parse the prior of a parameter, and refuse one that allows impossible values."""
    quantity = QUANTITIES[quantity_of(key)]
    low, high = quantity.domain
    try:
        prior = parse_prior(text)
        if quantity.cycle:
            return _within_one_cycle(prior, quantity.cycle)
        if type(prior) is Gaussian and quantity.domain != _ANY:
            # Beyond five sd a bound removes nothing that matters.
            if not low <= prior.mean - 5 * prior.sd <= prior.mean + 5 * prior.sd <= high:
                raise ValueError(
                    f"it reaches outside [{low:g}, {high:g}]; "
                    "use TruncatedGaussian(mean, sd, low, high)"
                )
            return TruncatedGaussian(prior.mean, prior.sd, low, high)
        start, end = prior.support
        if start < low or end > high:
            raise ValueError(f"it allows values outside [{low:g}, {high:g}]")
        if quantity_of(key) == "eccentricity" and start == 1:
            raise ValueError("a closed orbit has an eccentricity below 1")
    except ValueError as error:
        raise ValueError(f"prior of {key}, {text!r}: {error}") from None
    return prior


def _checked_overrides(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    overrides = {str(key): str(text) for key, text in given.items()}
    for key, text in overrides.items():
        if key != BASELINE_KEY:
            checked_prior(key, text)
        elif text not in ("data", "preset"):
            raise ValueError(f"{BASELINE_KEY} must be 'data' or 'preset', not {text!r}")
    return overrides


def _checked_elements(given: Any) -> Any:
    if isinstance(given, Mapping):
        for key in given:
            quantity_of(f"known1.{key}")
    return _checked_overrides(given)


PriorOverrides = Annotated[dict[str, str], BeforeValidator(_checked_overrides)]
KnownObjectPriors = Annotated[dict[str, str], BeforeValidator(_checked_elements)]
