from kimapipe.data import Floats, Ints
from kimapipe.model.priors import Prior

def choose_sizes(
    prior: Prior,
    factors: Floats,
    kinds: Ints,
    about: Floats,
    edges: Floats,
    uniform: Floats,
    normals: Floats,
) -> Floats: ...
