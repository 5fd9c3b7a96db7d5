from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kimapipe.data import Floats

class Space:
    dims: int
    dof: int
    periodic: NDArray[np.bool_]
    relabellings: NDArray[np.intc]
    parts: list[list[int]]
    jitters: list[int]
    def __init__(
        self,
        periodic: ArrayLike,
        relabellings: ArrayLike | None = None,
        parts: Iterable[list[int]] = (),
        jitters: Iterable[int] = (),
    ) -> None: ...
    def wrapped(self, points: Floats) -> Floats: ...

class Mixture:
    space: Space
    means: Floats
    covariances: Floats
    weights: Floats
    factors: Floats
    prior_share: float
    def __init__(
        self,
        space: Space,
        means: ArrayLike = (),
        covariances: ArrayLike = (),
        weights: ArrayLike = (),
        prior_share: float = 1.0,
    ) -> None: ...
    def __len__(self) -> int: ...
    def density_at(self, points: Floats) -> Floats: ...
    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats, int]: ...
