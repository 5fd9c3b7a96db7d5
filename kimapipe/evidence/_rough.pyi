from kimapipe.data import Floats

def integrate_linear(columns: Floats, weights: Floats, widths: Floats) -> Floats: ...
def fit_linear(columns: Floats, widths: Floats, weights: Floats) -> Floats: ...

class Orbits:
    def __init__(
        self,
        days: Floats,
        projections: Floats,
        weights: Floats,
        fit: Floats,
        instant: float,
        ln_rewards: Floats,
        step: float,
    ) -> None: ...
    def bayes_factors(self, timing: Floats, widths: Floats, shares: Floats) -> Floats: ...
