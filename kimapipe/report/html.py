"""Fill in the HTML templates. Everything is escaped, so names and reasons stay text."""

import math
from functools import cache
from typing import Any

import jinja2

from kimapipe.model.signal import JUPITER_MASSES_PER_SUN, LIGHTEST_STAR
from kimapipe.verdict.detections import standing
from kimapipe.version import VERSION

_MISSING = "\N{EN DASH}"


def _is_missing(value: float | None) -> bool:
    return value is None or math.isnan(value)


def number(value: float | None, style: str = ".4g") -> str:
    """A `value` in a format `style`, without an exponent if it is large."""
    if _is_missing(value):
        return _MISSING
    text = format(value, style)
    return f"{float(text):.0f}" if "e+" in text else text


def to_precision(value: float | None, low: float | None, high: float | None) -> str:
    """A value to the second digit of the half-width of its interval."""
    if low is None or high is None or not high > low:
        return number(value, ".6g")
    return number(value, f".{max(0, 1 - math.floor(math.log10((high - low) / 2)))}f")


def companion_mass(jupiter_masses: float | None) -> str:
    """A mass with its unit: solar masses for a star, and Jupiter masses for anything lighter."""
    if jupiter_masses is None or _is_missing(jupiter_masses):
        return _MISSING
    if jupiter_masses < LIGHTEST_STAR * JUPITER_MASSES_PER_SUN:
        return f"{number(jupiter_masses, '.3g')} M_Jup"
    return f"{number(jupiter_masses / JUPITER_MASSES_PER_SUN, '.3g')} M\N{SUN}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kimapipe.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: _MISSING if value is None else value,
    )
    environment.filters |= {"number": number, "mass": companion_mass, "to_precision": to_precision}
    environment.filters["standing"] = standing
    environment.globals["version"] = VERSION
    return environment


def render(template: str, **values: Any) -> str:
    """The page that a `template` makes of some `values`."""
    return _environment().get_template(template).render(values)
