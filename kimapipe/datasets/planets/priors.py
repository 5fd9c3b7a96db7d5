"""The priors that a planet's published elements give."""

import math

from kimapipe.data import REFERENCE_JD
from kimapipe.datasets.planets.table import Planet
from kimapipe.model.parameters import ANGLE_REACH, TURN
from kimapipe.model.priors import Fixed, Gaussian, Prior, TruncatedGaussian, Uniform

# Of a value that is published without an error. An angle or a date without one counts as unknown.
PERIOD_ERROR, SEMI_AMPLITUDE_ERROR = 0.01, 0.1  # as shares of the value
ECCENTRICITY_ERROR = 0.1
SHORTEST_SHARE = 0.2  # of the published period, at which a loose prior is cut off


def _error(stated: float, usual: float) -> float:
    """The `stated` error, or else the `usual` one."""
    return usual if math.isnan(stated) else stated


def period_error(planet: Planet) -> float:
    """The error of a `planet`'s period, in days."""
    return _error(planet.period_err, PERIOD_ERROR * planet.period)


def _angle(value: float, error: float) -> Prior | None:
    """The prior of an angle with this `value` and `error` (rad); None if it may be anything."""
    is_known = math.isfinite(value) and 2 * ANGLE_REACH * error < TURN
    return Gaussian(value % TURN, error) if is_known else None


def _eccentricity(planet: Planet) -> Prior | None:
    """The prior of a `planet`'s eccentricity, if anything is known of that."""
    e, error = planet.eccentricity, planet.eccentricity_err
    if planet.largest_eccentricity > 0:
        return Uniform(0, planet.largest_eccentricity)
    if e == 0 and math.isnan(error):
        return Fixed(0)  # the paper took the orbit to be a circle
    return None if math.isnan(e) else TruncatedGaussian(e, _error(error, ECCENTRICITY_ERROR), 0, 1)


def published_priors(planet: Planet) -> dict[str, Prior]:
    """By element, the priors that are published of a `planet`.

    Omega and the date of periastron are taken as independent, since the table has no correlation.
    For a nearly circular orbit that claims less than the velocities knew of the phase, never more.
    """
    period, k = planet.period, planet.semi_amplitude
    turns = (REFERENCE_JD - planet.periastron) / period
    # The period's error grows with every turn since the date of periastron.
    phase_error = math.hypot(planet.periastron_err, turns * period_error(planet)) / period
    priors = {
        "period": TruncatedGaussian(
            period, period_error(planet), SHORTEST_SHARE * period, math.inf
        ),
        "eccentricity": _eccentricity(planet),
        "mean_anomaly": _angle(TURN * turns, TURN * phase_error),
        "omega": _angle(planet.omega, planet.omega_err),
    }
    if priors["eccentricity"] == Fixed(0) and not (priors["omega"] and priors["mean_anomaly"]):
        priors |= {"mean_anomaly": Fixed(0), "omega": None}  # a circle has only one phase
    if math.isfinite(k):
        error = _error(planet.semi_amplitude_err, SEMI_AMPLITUDE_ERROR * k)
        priors["semi_amplitude"] = TruncatedGaussian(k, error, 0, math.inf)
    return {element: prior for element, prior in priors.items() if prior}
