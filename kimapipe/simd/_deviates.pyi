import numpy as np

from kimapipe.data import Floats

class Deviates:
    def __init__(self, rng: np.random.Generator) -> None: ...

def standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats: ...
