from kimapipe.data import Floats
from kimapipe.model._orbits import OrbitView

class WindowView(OrbitView):
    def __init__(self, ends: Floats, weights: Floats, of_offset: Floats) -> None: ...
