from collections.abc import Callable

from kimapipe.data import Floats
from kimapipe.model.layout import Layout

def solve_kepler(turns: Floats, eccentricity: Floats) -> Floats: ...

class OrbitView: ...

class NumpyView(OrbitView):
    def __init__(self, function: Callable[[Floats, Floats | None, Floats], Floats]) -> None: ...

class OrbitColumns:
    def __init__(self, layout: Layout, value: Floats, design: Floats) -> None: ...
