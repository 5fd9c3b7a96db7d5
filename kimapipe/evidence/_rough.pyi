from kimapipe.data import Floats, Ints

def integrate_linear(columns: Floats, weights: Floats, widths: Floats) -> Floats: ...
def sum_over_noises(
    integrals: Floats, of_sets: Floats, of_noises: Floats
) -> tuple[Floats, Floats]: ...
def misfit(residuals: Floats, weights: Floats, visit: Ints) -> tuple[float, float]: ...
def jitter_groups(
    ln_weights: Floats, ln_terms: Floats, chi2: Floats
) -> list[tuple[int, Floats]]: ...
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
