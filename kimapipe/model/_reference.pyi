from kimapipe.data import Floats

def ln_scale_ratio(
    coefficients: Floats, scale: Floats, table: Floats, start: float, step: float
) -> Floats: ...
