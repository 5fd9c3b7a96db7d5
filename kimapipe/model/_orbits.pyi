from kimapipe.data import Floats
from kimapipe.model.layout import Layout

def solve_kepler(turns: Floats, eccentricity: Floats, exact: bool = True) -> Floats: ...

class OrbitColumns:
    def __init__(self, layout: Layout, value: Floats, design: Floats) -> None: ...
