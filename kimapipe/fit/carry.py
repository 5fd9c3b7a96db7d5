"""Carry a scout's mode into a model with other axes, through the physical parameters."""

import math

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model.model import Model
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.modes import Mode, enclose, settle

CLOUD = 256


def _turned(values: Values, n: int, angle: Floats | float) -> Values:
    return values | {name: values[name] + angle for name in (f"node_{n}", f"omega_{n}")}


def _in_one_half(values: Values, n: int) -> Values:
    """Gather a node that straddles the ends of its half turn."""
    node = values[f"node_{n}"]
    middle = np.angle(np.exp(2j * node).sum()) / 2
    return _turned(values, n, -math.pi * np.rint((node - middle) / math.pi))


def _tilted_by_velocities(values: Values, n: int) -> Values:
    """Take sin i and omega from the velocities, which fix them far better near face-on."""
    along_cos, along_sin = values[f"_rv_cos_{n}"], values[f"_rv_sin_{n}"]
    sin_i = np.minimum(np.hypot(along_cos, along_sin) / values[f"a0_{n}"], 0.999)
    sense, omega = np.sign(values[f"cos_i_{n}"]), np.arctan2(along_sin, along_cos)
    # The astrometry keeps omega + node of a direct orbit, and omega - node of a retrograde one.
    return values | {
        f"cos_i_{n}": sense * np.sqrt(1 - sin_i**2),
        f"node_{n}": values[f"node_{n}"] - sense * (omega - values[f"omega_{n}"]),
        f"omega_{n}": omega,
    }


def carry(
    mode: Mode, scout: Model, model: Model, space: Space, rng: np.random.Generator
) -> list[Mode]:
    """The modes of `model` that a mode of its scout leads to."""
    around = Mixture(Space(scout.periodic), [mode.mean], [0.5 * mode.covariance], [1.0], 0.0)
    values = scout.orient(scout.complete(around.sample(rng, CLOUD)[0], rng).values, rng)
    tried: list[tuple[Mode, Values]] = []

    def attempt(values: Values) -> None:
        unknown = np.full(CLOUD, np.nan)
        cloud = np.array([model.unit_of(axis, values.get(axis, unknown)) for axis in model.axes]).T
        # Where the scout strays outside a prior, it knows no better than that prior.
        outside = ~((cloud > 1e-10) & (cloud < 1 - 1e-10))
        cloud[outside] = rng.random(np.count_nonzero(outside))
        tried.append((settle(model.likelihood, space, [enclose(space, cloud)], rng)[0], values))

    def best() -> Values:
        return max(tried, key=lambda pair: pair[0].ln_z)[1]

    orbits = [n for n in range(1, model.orbits + 1) if f"node_{n}" in model.priors]
    tilted = values
    for n in orbits:
        values = _in_one_half(values, n)
        if model.observations.velocities:
            tilted = _tilted_by_velocities(tilted, n)
    attempt(values)
    if model.observations.velocities and orbits:
        attempt(tilted)
    # Astrometry fixes a node only to half a turn, so each orbit tries the other half too.
    for n in orbits:
        attempt(_turned(best(), n, math.pi))
    return [mode for mode, _ in tried]
