"""The simulated population, and the truth about one star."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from kimapipe.model import signal
from kimapipe.model.signal import HARMONICS, JUPITER_MASSES_PER_SUN, Orbit
from kimapipe.settings import Settings

KM_S_PER_AU_YEAR = 4.74047
VELOCITY_DISPERSION_KM_S = 30.0

TRUTH_COLUMNS = (
    *("target_id", "kind", "g_mag", "star_mass", "ra_offset", "dec_offset", "parallax"),
    *("pmra", "pmdec", "jitter", "n_keplerians", *Orbit._fields, "mass_mjup"),
    *(f"scan{k}_{part}" for k in HARMONICS for part in ("amplitude", "phase")),
)


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if not 0 < bounds[0] <= bounds[1]:
        raise ValueError("give a positive lower bound, then an upper bound no smaller")
    return bounds


Range = Annotated[tuple[float, float], AfterValidator(_ascending)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Population(Settings):
    """What to simulate. A star has one kind of signal or none; ranges are log-uniform."""

    planet_fraction: Fraction = 0.2
    """Stars with a planet."""

    binary_fraction: Fraction = 0.05
    """Stars with a dark stellar companion."""

    scan_angle_fraction: Fraction = 0.05
    """Stars with a scan-angle signal."""

    planet_period: Range = (30.0, 4000.0)
    """Days."""

    planet_mass: Range = (0.5, 20.0)
    """Jupiter masses."""

    binary_period: Range = (10.0, 10000.0)
    """Days."""

    binary_mass: Range = (0.08, 1.4)
    """Solar masses."""

    scan_amplitude: Range = (0.05, 1.0)
    """Of the third harmonic, in mas; the fifth is up to half as large."""

    star_mass: Range = (0.3, 1.3)
    """Solar masses."""

    distance: Range = (15.0, 200.0)
    """Parsecs."""

    outlier_fraction: Fraction = 0.01
    """CCDs that are displaced by 10 to 50 errors; half of them are flagged as unused."""

    @model_validator(mode="after")
    def _fractions_fit(self) -> Self:
        if self.planet_fraction + self.binary_fraction + self.scan_angle_fraction > 1 + 1e-9:
            raise ValueError("the planet, binary and scan-angle fractions add up to more than 1")
        return self


@dataclass(frozen=True)
class Star:
    """The truth. `values` has the model's names: `parallax`, `pmra`, `jitter`, `scan3_phase`..."""

    target_id: str
    values: dict[str, float] = field(default_factory=lambda: {"parallax": 10.0})
    orbits: tuple[Orbit, ...] = ()
    g_mag: float = 12.0
    star_mass: float = 1.0
    kind: str = "single"

    def truth(self) -> dict[str, object]:
        """A row of `TRUTH_COLUMNS`, with the first orbit."""
        row = {name: getattr(self, name) for name in ("target_id", "kind", "g_mag", "star_mass")}
        row |= {"jitter": 0.0, **self.values, "n_keplerians": len(self.orbits)}
        for orbit in self.orbits[:1]:
            parallax = self.values["parallax"]
            mass = signal.companion_mass(orbit.a0, orbit.period, parallax, self.star_mass)
            row |= {**orbit._asdict(), "mass_mjup": float(mass)}
        return row


def draw_star(
    rng: np.random.Generator, population: Population | None = None, target_id: str = "simulated"
) -> Star:
    """A main-sequence star of the population, with its signal if it has one."""
    population = population or Population()

    def log_uniform(bounds: tuple[float, float]) -> float:
        return float(np.exp(rng.uniform(*np.log(bounds))))

    star_mass, distance = log_uniform(population.star_mass), log_uniform(population.distance)
    g_mag = 4.7 - 11 * np.log10(star_mass) + 5 * np.log10(distance / 10)
    parallax = 1000 / distance
    motion = rng.normal(0, VELOCITY_DISPERSION_KM_S / KM_S_PER_AU_YEAR * parallax, 2)
    names = ("ra_offset", "dec_offset", "pmra", "pmdec", "parallax")
    values = dict(zip(names, map(float, (*rng.normal(0, 0.3, 2), *motion, parallax)), strict=True))

    fractions = [getattr(population, f"{k}_fraction") for k in ("planet", "binary", "scan_angle")]
    drawn = np.searchsorted(np.cumsum(fractions), rng.random(), side="right")
    kind = ("planet", "binary", "scan_angle", "single")[drawn]
    orbits: tuple[Orbit, ...] = ()
    if kind == "scan_angle":
        amplitude = log_uniform(population.scan_amplitude)
        for k, size in ((3, amplitude), (5, amplitude * rng.uniform(0, 0.5))):
            values |= {f"scan{k}_amplitude": size, f"scan{k}_phase": rng.uniform(0, 2 * np.pi / k)}
    elif kind != "single":
        if kind == "planet":
            period, mass = map(log_uniform, (population.planet_period, population.planet_mass))
            eccentricity = (1 - rng.random() ** (1 / 3.03)) ** (1 / 0.867)  # Kumaraswamy
        else:
            period, mass = map(log_uniform, (population.binary_period, population.binary_mass))
            mass, eccentricity = mass * JUPITER_MASSES_PER_SUN, rng.uniform(0, 0.9)
        a0 = float(signal.photocentre_axis(mass, period, parallax, star_mass))
        anomaly, omega, node = rng.uniform(0, 2 * np.pi, 3).tolist()
        orbits = (Orbit(period, eccentricity, anomaly, a0, omega, node, rng.uniform(-1, 1)),)
    return Star(target_id, values, orbits, float(g_mag), star_mass, kind)
