from collections.abc import Sequence

from kimapipe.data import Floats
from kimapipe.simd._problem import Problem

class Remapped(Problem):
    def __init__(
        self, problem: Problem, roots: Sequence[int], discs: Sequence[tuple[int, int]]
    ) -> None: ...
    def original(self, points: Floats) -> tuple[Floats, Floats]: ...
