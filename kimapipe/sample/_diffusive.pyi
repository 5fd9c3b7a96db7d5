import numpy as np
from numpy.typing import NDArray

from kimapipe.data import Floats
from kimapipe.sample._mixture import Mixture
from kimapipe.simd._problem import Problem

class DiffusiveSampler:
    complete: bool
    effort: float
    fresh_tries: int
    fresh_kept: int
    def __init__(
        self, problem: Problem, guide: Mixture, rng: np.random.Generator, interval: int
    ) -> None: ...
    @property
    def thresholds(self) -> Floats: ...
    def build(self, most_calls: int) -> None: ...
    def explore(self, saves: int) -> tuple[Floats, Floats, NDArray[np.intc], NDArray[np.intc]]: ...
