from kimapipe.data import Floats

LANES: int

def blocks(*shape: int) -> Floats: ...
