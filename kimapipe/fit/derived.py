"""Quantities that follow from the fitted parameters."""

from collections.abc import Iterable

import numpy as np

from kimapipe.data import Floats, Target, Values
from kimapipe.model import signal
from kimapipe.model.model import Model
from kimapipe.model.presets import ELEMENTS, THIELE_INNES

UNITS = {"semi_amplitude": "m/s", "mass_mjup": "Jupiter mass"}
PARALLAX_SIGNIFICANCE = 3


def why_no_mass(target: Target, parallax: Floats) -> str:
    if target.star_mass is None:
        return "no star_mass in the target sheet"
    if parallax.mean() <= PARALLAX_SIGNIFICANCE * parallax.std():
        return "the parallax is not significantly positive"
    return ""


def masses(
    target: Target, values: Values, orbits: Iterable[int], rng: np.random.Generator | None
) -> Values:
    """Each companion's mass. With `rng` the star's mass is drawn from its Gaussian, cut at zero."""
    star_mass = np.full(len(values["parallax"]), target.star_mass)
    if rng and target.star_mass_err:
        redraw = np.ones(len(star_mass), dtype=bool)
        while count := np.count_nonzero(redraw):
            star_mass[redraw] = rng.normal(target.star_mass or 0, target.star_mass_err, count)
            redraw = star_mass <= 0
    parallax = np.maximum(values["parallax"], 1e-6)
    return {
        f"mass_mjup_{n}": signal.companion_mass(
            values[f"a0_{n}"], values[f"period_{n}"], parallax, star_mass
        )
        for n in orbits
    }


def physical(model: Model, values: Values, rng: np.random.Generator) -> Values:
    """Completed samples as users see them: with angles, and without the sampler's auxiliaries."""
    values = model.orient(values, rng)
    shown = {name: values[name] for name in model.parameter_names if name in values}
    for n in range(1, model.orbits + 1):
        for name in (*ELEMENTS, *THIELE_INNES, "mass_mjup"):
            if f"{name}_{n}" in values:
                shown[f"{name}_{n}"] = values[f"{name}_{n}"]
        if model.observations.velocities:
            orbit = signal.Orbit(*(values[f"{name}_{n}"] for name in ELEMENTS))
            shown[f"semi_amplitude_{n}"] = signal.semi_amplitude(orbit, values["parallax"])
    return shown
