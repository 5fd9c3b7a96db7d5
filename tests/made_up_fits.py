"""Assess a target from made-up evidences."""

from twin import small_target

from kimapipe.config.survey import Config
from kimapipe.summary.result import FitResult, Limit, Multiplicity
from kimapipe.verdict.assessment import assess

TARGET = small_target()
LIMITS = tuple(Limit(n, 10, 20, a0_limit=n, mass_limit_mjup=1, ess=100) for n in range(1, 5))


def assessed(
    ln_z, flags=None, target_priors=None, tested=None, parameters=(), ess=2000, **settings
):
    """With fits of these evidences, by name. All must be asked for, and no other."""

    def fit_of(settings):
        name, value = settings.name, ln_z[settings.name]
        if value is None or isinstance(value, str):
            return FitResult("star", name, value or "failed", "it broke")
        numbers = enumerate(value) if isinstance(value, list) else ()
        return FitResult(
            "star",
            name,
            "ok",
            ln_z=max(value) if numbers else value,
            ln_z_err=0.1,
            ess=ess,
            multiplicity=tuple(Multiplicity(n, z, 0.1, 0) for n, z in numbers),
            limits=LIMITS,
            parameters=parameters.get(name, ()) if isinstance(parameters, dict) else parameters,
            flags=(flags or {}).get(name, ()),
        )

    config = Config(**{"variants": list(ln_z), "followup": {"enabled": False}, **settings})
    found = assess(TARGET, config, target_priors or {}, fit_of, lambda request: tested)
    assert found.fits.keys() == ln_z.keys()
    return found
