"""Move a mode of the search model into a model with other axes, through the physical parameters."""

import math

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model.dataset import sees_line_of_sight
from kimapipe.model.model import Model
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.modes import Mode, enclose, most_calls_to_settle, settle
from kimapipe.search.tuning import CLOUD, CLOUD_VARIANCE, HOPELESS, LARGEST_SIN_I
from kimapipe.simd._blocks import LANES


def _turned(values: Values, n: int, angle: Floats | float) -> Values:
    """`values`, shape (points,), with the node and omega of orbit `n` moved by `angle` (rad)."""
    return values | {name: values[name] + angle for name in (f"node_{n}", f"omega_{n}")}


def _in_one_half(values: Values, n: int) -> Values:
    """`values` with the node of orbit `n` gathered, if it straddles the ends of its half turn."""
    node = values[f"node_{n}"]
    middle = np.angle(np.exp(2j * node).sum()) / 2
    return _turned(values, n, -math.pi * np.rint((node - middle) / math.pi))


def _tilted_by_velocities(values: Values, n: int) -> Values:
    """`values` with sin i and omega of orbit `n` from its velocities, better near face-on."""
    along_cos, along_sin = values[f"_rv_cos_{n}"], values[f"_rv_sin_{n}"]
    sin_i = np.minimum(np.hypot(along_cos, along_sin) / values[f"a0_{n}"], LARGEST_SIN_I)
    sense, omega = np.sign(values[f"cos_i_{n}"]), np.arctan2(along_sin, along_cos)
    # The astrometry keeps omega + node of a direct orbit, and omega - node of a retrograde one.
    return values | {
        f"cos_i_{n}": sense * np.sqrt(1 - sin_i**2),
        f"node_{n}": values[f"node_{n}"] - sense * (omega - values[f"omega_{n}"]),
        f"omega_{n}": omega,
    }


def _with_photocentre_ratio(values: Values, n: int) -> Values:
    """`values` with the ratio that reconciles the astrometry of orbit `n` with its velocities."""
    seen = values[f"a0_{n}"] * np.sqrt(1 - values[f"cos_i_{n}"] ** 2)
    ratio = seen / np.hypot(values[f"_rv_cos_{n}"], values[f"_rv_sin_{n}"])
    return values | {f"photocentre_ratio_{n}": np.minimum(ratio, 1 / ratio)}


def most_calls_to_transfer(model: Model, space: Space) -> int:
    """The likelihood calls that moving one mode into a `model` and its `space` can cost."""
    return CLOUD + (2 + len(model.spec.orbits)) * (LANES + most_calls_to_settle(space))


def transfer(
    mode: Mode, source: Model, model: Model, space: Space, rng: np.random.Generator
) -> list[Mode]:
    """The modes of `model`, in its `space`, that a `mode` of the search model `source` leads to.

    `rng` draws the points that are moved.
    """
    around = Mixture(
        Space(source.periodic), [mode.mean], [CLOUD_VARIANCE * mode.covariance], [1.0], 0.0
    )
    values = source.orient(source.complete(around.sample(rng, CLOUD)[0], rng).values, rng)
    tried: list[tuple[Mode, Values]] = []
    good_starts: list[float] = []  # the ln L of those that came out as well as in the search

    def attempt(values: Values) -> None:
        unknown = np.full(CLOUD, np.nan)
        cloud = np.array([model.unit_of(axis, values.get(axis, unknown)) for axis in model.axes]).T
        # Where the search model strays outside a prior, it knows no better than that prior.
        outside = ~((cloud > 1e-10) & (cloud < 1 - 1e-10))
        cloud[outside] = rng.random(np.count_nonzero(outside))
        guess = enclose(space, cloud)
        (start,) = model.likelihood.ln_likelihood(space.wrapped(guess.mean)[None])
        if start >= max(good_starts, default=-np.inf) - HOPELESS:
            (found,) = settle(model.likelihood, space, [guess], rng)
            tried.append((found, values))
            good_starts.extend([start] * int(found.ln_z > mode.ln_z))

    def best() -> Values:
        return max(tried, key=lambda pair: pair[0].ln_z)[1]

    orbits = [each.number for each in model.spec.orbits if f"node_{each.number}" in model.priors]
    with_velocities = sees_line_of_sight(model.spec.datasets)
    tilted = values
    for n in orbits:
        values = _in_one_half(values, n)
        if with_velocities:
            values = _with_photocentre_ratio(values, n)
            tilted = _with_photocentre_ratio(_tilted_by_velocities(tilted, n), n)
    if with_velocities and orbits:
        attempt(tilted)
    attempt(values)
    # Astrometry fixes a node only to half a turn, so each orbit tries the other half too.
    for n in orbits:
        attempt(_turned(best(), n, math.pi))
    return [mode for mode, _ in tried]
