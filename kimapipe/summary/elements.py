"""The elements of an orbit as papers give them: in degrees, Julian dates, au and m/s."""

import math
from collections.abc import Sequence

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Floats
from kimapipe.model import signal
from kimapipe.model.components.keplerian import SEMI_AMPLITUDE
from kimapipe.model.parameters import TURN
from kimapipe.model.specification import Specification
from kimapipe.summary.masses import StarMass, speed_of
from kimapipe.summary.quantiles import MASS_FUNCTION, Draws, quantiles, unwrapped
from kimapipe.summary.result import Element, OrbitSample, Peak

SEMI_MAJOR_AXIS = "semi_major_axis_au"
UNITS = {
    "inclination_deg": "deg",
    "omega_deg": "deg",
    "node_deg": "deg",
    "time_periastron": "JD",
    SEMI_MAJOR_AXIS: "au",
    SEMI_AMPLITUDE.name: "m/s",
}


def _time_of_periastron(period: Floats, mean_anomaly: Floats) -> Floats:
    """The passage nearest the reference epoch (JD), the same one in every draw; shape (draws,).

    The `period` is in days, and the `mean_anomaly` at that epoch in radians.
    """
    centre = math.atan2(np.sin(mean_anomaly).sum(), np.cos(mean_anomaly).sum())
    anomaly = mean_anomaly - TURN * np.rint((mean_anomaly - centre) / TURN)
    return REFERENCE_JD - anomaly * period / TURN


def paper_elements(orbit: int, draws: Draws, spec: Specification) -> list[Element]:
    """The elements that need no stellar mass, from the `draws` of one `orbit` of a model `spec`.

    Without velocities, K is the one that a dark companion would give.
    """
    own = {each.label: column for each, column in unwrapped(draws, spec).items()}
    found = {"time_periastron": _time_of_periastron(own["period"], own["mean_anomaly"])}
    found |= {f"{name}_deg": np.degrees(own[name]) for name in ("omega", "node") if name in own}
    if "cos_i" in own:
        found["inclination_deg"] = np.degrees(np.arccos(own["cos_i"]))
    if SEMI_AMPLITUDE.name in own:
        found[SEMI_AMPLITUDE.name] = own[SEMI_AMPLITUDE.name]
    elif MASS_FUNCTION.name in own:
        speed = speed_of({each.name: column for each, column in draws.items()}, orbit)
        scale = signal.CIRCULAR_SPEED_MS / DAYS_PER_YEAR
        found[SEMI_AMPLITUDE.name] = scale * np.cbrt(own[MASS_FUNCTION.name]) * speed
    return [Element(orbit, name, *quantiles(found[name])) for name in UNITS if name in found]


def semi_major_axis(sample: OrbitSample, peaks: Sequence[Peak], star: StarMass) -> Element:
    """The size of the companion's orbit about its `star`, by a^3 = (M + m) P^2, from a `sample`.

    If the orbit has several `peaks`, the size is that at the period of the most probable.
    """
    period, star_mass = np.array(sample.period), star.beside(sample)
    function = np.divide(sample.photocentre_function, np.power(sample.photocentre_ratio or 1, 3))
    mass = signal.mass_from_function(function, star_mass) / signal.JUPITER_MASSES_PER_SUN
    axis = np.cbrt((star_mass + mass) * (period / DAYS_PER_YEAR) ** 2)
    own = [each.period for each in peaks if each.component == sample.component]
    # Peaks of inclination share their period with the first, and do not compete with it.
    medians = [x[1] for x in own if x is own[0] or not own[0][0] <= x[1] <= own[0][2]]
    if medians:
        axis = axis[np.abs(np.log(period[:, None] / medians)).argmin(axis=1) == 0]
    return Element(sample.component, SEMI_MAJOR_AXIS, *quantiles(axis))
