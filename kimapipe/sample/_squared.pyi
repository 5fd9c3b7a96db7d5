from kimapipe.data import Ints
from kimapipe.simd._problem import Problem

class Squared(Problem):
    def __init__(self, problem: Problem, axes: Ints) -> None: ...
