from kimapipe.data import Floats
from kimapipe.model._orbits import OrbitView

class AlongScanView(OrbitView):
    def __init__(self, psi: Floats) -> None: ...
