"""Prior families, and the text form in which users write them."""

import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from kimapipe.data import Floats
from kimapipe.model._quantile import quantiles
from kimapipe.settings import suggestion

LN_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Prior(ABC):
    """A normalised distribution of one parameter. Its quantile function is compiled."""

    code: ClassVar[int]  # the family's number in _quantile.pyx

    def __str__(self) -> str:
        numbers = (f"{getattr(self, field.name):.10g}" for field in fields(self))
        return f"{type(self).__name__}({', '.join(numbers)})"

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value, in the parameter's unit."""

    @property
    @abstractmethod
    def constants(self) -> tuple[float, ...]:
        """What the compiled quantile function needs, at most four numbers."""

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats:
        """`cdf`, for values `x` within the support."""

    @abstractmethod
    def _ln_pdf(self, x: Floats) -> Floats:
        """`ln_pdf`, for values `x` within the support."""

    def cdf(self, x: Floats) -> Floats:
        """The probability below each `x`, in the parameter's unit and of any shape."""
        return self._cdf(np.minimum(np.maximum(x, self.support[0]), self.support[1]))

    def ln_pdf(self, x: Floats) -> Floats:
        """The log density at each `x`, in the parameter's unit and of any shape."""
        low, high = self.support
        if (low, high) == (-math.inf, math.inf):
            return self._ln_pdf(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((x >= low) & (x <= high), self._ln_pdf(x), -np.inf)

    def quantile(self, u: Floats) -> Floats:
        """The values below which the probability is `u`, shape (points,)."""
        return quantiles(self.code, self.constants, u)


def _require(condition: bool, rule: str) -> None:
    """Raise ValueError with the `rule` unless the `condition` holds."""
    if not condition:
        raise ValueError(rule)


def _normal_cdf(z: Floats) -> Floats:
    """The standard normal probability below each `z`, of any shape."""
    # math.erfc spares every fit job the import of SciPy.
    return 0.5 * np.vectorize(math.erfc, otypes=[float])(-z / math.sqrt(2))


@dataclass(frozen=True)
class Fixed(Prior):
    """A parameter that is not fitted."""

    value: float
    code = 0

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    @property
    def constants(self) -> tuple[float, ...]:
        return (self.value,)

    def _cdf(self, x: Floats) -> Floats:
        return np.full_like(x, 0.5)

    def _ln_pdf(self, x: Floats) -> Floats:
        return np.zeros_like(x)


@dataclass(frozen=True)
class Uniform(Prior):
    """Constant density from `low` to `high`."""

    low: float
    high: float
    code = 1

    def __post_init__(self) -> None:
        _require(self.low < self.high, "low must be below high")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def constants(self) -> tuple[float, ...]:
        return self.low, self.high - self.low

    def _cdf(self, x: Floats) -> Floats:
        return (x - self.low) / (self.high - self.low)

    def _ln_pdf(self, x: Floats) -> Floats:
        return np.full_like(x, -math.log(self.high - self.low))


class _Reciprocal(Prior):
    """Density proportional to 1 / (x + shift)."""

    code = 2

    def _cdf(self, x: Floats) -> Floats:
        start, ln_range, shift = self.constants
        return np.log((x + shift) / start) / ln_range

    def _ln_pdf(self, x: Floats) -> Floats:
        _, ln_range, shift = self.constants
        return -np.log((x + shift) * ln_range)


@dataclass(frozen=True)
class LogUniform(_Reciprocal):
    """Density proportional to 1 / x from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        _require(0 < self.low < self.high, "low must be positive and below high")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def constants(self) -> tuple[float, ...]:
        return self.low, math.log(self.high / self.low), 0.0


@dataclass(frozen=True)
class ModifiedLogUniform(_Reciprocal):
    """Density proportional to 1 / (x + `knee`) from 0 to `top`."""

    knee: float
    top: float

    def __post_init__(self) -> None:
        _require(self.knee > 0 and self.top > 0, "knee and top must be positive")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, self.top

    @property
    def constants(self) -> tuple[float, ...]:
        return self.knee, math.log1p(self.top / self.knee), self.knee


@dataclass(frozen=True)
class Gaussian(Prior):
    """A normal distribution of standard deviation `sd`."""

    mean: float
    sd: float
    code = 3

    def __post_init__(self) -> None:
        _require(self.sd > 0, "sd must be positive")
        _require(self.constants[3] > 1e-200, "the bounds must enclose some of the Gaussian")

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @cached_property
    def constants(self) -> tuple[float, ...]:
        # An upper tail is mirrored to a lower one, where the normal CDF keeps its precision.
        step = -self.sd if self.support[0] > self.mean else self.sd
        ends = sorted(0.5 * math.erfc((self.mean - x) / step / math.sqrt(2)) for x in self.support)
        return self.mean, step, ends[0], ends[1] - ends[0]

    def _cdf(self, x: Floats) -> Floats:
        mean, step, start, mass = self.constants
        share = (_normal_cdf((x - mean) / step) - start) / mass
        return share if step > 0 else 1 - share

    def _ln_pdf(self, x: Floats) -> Floats:
        ln_norm = LN_SQRT_2PI + math.log(self.sd * self.constants[3])
        return (x - self.mean) ** 2 * (-0.5 / self.sd**2) - ln_norm


@dataclass(frozen=True)
class TruncatedGaussian(Gaussian):
    """A Gaussian cut at `low` and `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        _require(self.low < self.high, "low must be below high")
        super().__post_init__()

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Kumaraswamy(Prior):
    """Density a b x^(a - 1) (1 - x^a)^(b - 1) from 0 to 1."""

    a: float
    b: float
    code = 4

    def __post_init__(self) -> None:
        _require(self.a > 0 and self.b > 0, "a and b must be positive")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    @property
    def constants(self) -> tuple[float, ...]:
        return 1 / self.a, 1 / self.b

    def _cdf(self, x: Floats) -> Floats:
        return 1 - (1 - x**self.a) ** self.b

    def _ln_pdf(self, x: Floats) -> Floats:
        a, b = self.a, self.b
        return math.log(a * b) + (a - 1) * np.log(x) + (b - 1) * np.log1p(-(x**a))


_FAMILIES: dict[str, type[Prior]] = {
    "fixed": Fixed,
    "uniform": Uniform,
    "u": Uniform,
    "loguniform": LogUniform,
    "lu": LogUniform,
    "modifiedloguniform": ModifiedLogUniform,
    "mlu": ModifiedLogUniform,
    "gaussian": Gaussian,
    "normal": Gaussian,
    "n": Gaussian,
    "truncatedgaussian": TruncatedGaussian,
    "truncatednormal": TruncatedGaussian,
    "kumaraswamy": Kumaraswamy,
}
_CALL = re.compile(r"([A-Za-z_ -]+)\((.*)\)")
_TURNS = re.compile(r"([+-]?)([\d.]*)\*?(?:pi|π)(?:/([\d.]+))?")


def _number(text: str) -> float:
    """The value of a `text` such as `0.5` or `2pi/3`."""
    compact = "".join(text.lower().split())
    try:
        if turns := _TURNS.fullmatch(compact):
            sign, times, over = turns.groups()
            return float(sign + (times or "1")) * math.pi / float(over or 1)
        if math.isfinite(value := float(text)):
            return value
    except (ValueError, ZeroDivisionError):
        pass
    raise ValueError(f"{text.strip()!r} is not a finite number or a multiple of pi")


@lru_cache(maxsize=1024)
def parse_prior(text: str) -> Prior:
    """Read a `text` of the form `Family(number, ...)`; a bare number is a fixed value."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    call = _CALL.fullmatch(text)
    if not call:
        try:
            return Fixed(_number(text))
        except ValueError:
            raise ValueError("write a prior as Family(numbers), such as Uniform(0, 1)") from None
    name = re.sub("[_ -]", "", call[1]).lower()
    if name not in _FAMILIES:
        raise ValueError(f"unknown family {call[1]!r}; {suggestion(name, _FAMILIES)}")
    family = _FAMILIES[name]
    numbers = [_number(part) for part in call[2].split(",")]
    wanted = [field.name for field in fields(family)]
    _require(len(numbers) == len(wanted), f"{family.__name__} takes ({', '.join(wanted)})")
    return family(*numbers)
