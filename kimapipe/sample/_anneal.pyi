import numpy as np

from kimapipe.data import Floats
from kimapipe.sample._mixture import Space
from kimapipe.simd._problem import Problem

class Section(Problem):
    def __init__(self, whole: Problem, point: Floats, axes: list[int]) -> None: ...

def anneal(
    problem: Problem,
    space: Space,
    rng: np.random.Generator,
    mean: Floats,
    covariance: Floats,
    batch: int,
    most_batches: int,
    floor: float,
) -> tuple[Floats, Floats, float]: ...
