"""The simulated population, and the truth about one star."""

from dataclasses import dataclass, field
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from kimapipe.companions.rates import TWIN_MASS_RATIO
from kimapipe.companions.settings import PLANET_ECCENTRICITY
from kimapipe.model import signal
from kimapipe.model.priors import Kumaraswamy
from kimapipe.model.signal import HARMONICS, JUPITER_MASSES_PER_SUN, KM_S_PER_AU_YEAR, Orbit
from kimapipe.settings import Settings
from kimapipe.simulate.light import draw_light

VELOCITY_DISPERSION_KM_S = 30.0

# Each has a share of the stars in a `Population`; the rest are `single`.
KINDS = (
    *("planet", "binary", "scan_angle", "pair", "neighbour", "visit_noise", "bad_visits"),
    *("luminous", "twin"),
)
PAIR_SEPARATION = (80.0, 700.0)  # mas; closer pairs hardly show, and wider ones seldom blend
NEIGHBOUR_MISS = 500.0  # mas, the sd of a neighbour's offset from the star's path

TRUTH_COLUMNS = (
    *("target_id", "kind", "g_mag", "star_mass", "ra_offset", "dec_offset", "parallax"),
    *("pmra", "pmdec", "jitter", "n_keplerians", *Orbit._fields, "mass_mjup"),
    *(f"scan{k}_{part}" for k in HARMONICS for part in ("amplitude", "phase")),
    *("pair_separation", "pair_angle", "pair_flux_ratio"),
    *("neighbour_ra_offset", "neighbour_dec_offset", "neighbour_flux_ratio"),
    *("visit_jitter", "bad_visit_offset"),
    *("bp_rp", "mass_ratio", "flux_ratio", "photocentre_ratio"),
)


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if not 0 < bounds[0] <= bounds[1]:
        raise ValueError("give a positive lower bound, then an upper bound no smaller")
    return bounds


Range = Annotated[tuple[float, float], AfterValidator(_ascending)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Population(Settings):
    """The population to simulate. A star has one kind of signal or none; ranges are log-uniform."""

    planet_fraction: Fraction = 0.2
    """Share of stars with a planet."""

    binary_fraction: Fraction = 0.05
    """Share of stars with a dark stellar companion."""

    luminous_fraction: Fraction = 0.0
    """Share of stars with a main-sequence companion of any smaller mass."""

    twin_fraction: Fraction = 0.0
    """Share of stars with a main-sequence companion of over 0.95 of their mass."""

    scan_angle_fraction: Fraction = 0.05
    """Share of stars with a scan-angle signal."""

    pair_fraction: Fraction = 0.0
    """Share of stars with a fainter one at a fixed offset."""

    neighbour_fraction: Fraction = 0.0
    """Share of stars that pass a fainter one which is at rest."""

    visit_noise_fraction: Fraction = 0.0
    """Share of stars with noise that the transits of a visit share."""

    bad_visits_fraction: Fraction = 0.0
    """Share of stars with two visits that are off."""

    planet_period: Range = (30.0, 4000.0)
    """Periods of the planets, in days."""

    planet_mass: Range = (0.5, 20.0)
    """Masses of the planets, in Jupiter masses."""

    binary_period: Range = (10.0, 10000.0)
    """Periods of the stellar companions, dark or luminous, in days."""

    binary_mass: Range = (0.08, 1.4)
    """Masses of the dark stellar companions, in solar masses."""

    scan_amplitude: Range = (0.05, 1.0)
    """Amplitudes of the third harmonic, in mas; the fifth is up to half as large."""

    flux_ratio: Range = (0.003, 0.1)
    """Flux ratios of a pair or a neighbour."""

    visit_jitter: Range = (0.03, 0.3)
    """Sizes of the noise within visits, in mas; a bad visit is off by five times such a value."""

    star_mass: Range = (0.3, 1.3)
    """Masses of the stars, in solar masses."""

    distance: Range = (15.0, 200.0)
    """Distances of the stars, in parsecs."""

    outlier_fraction: Fraction = 0.01
    """Share of CCDs that are displaced by 10 to 50 errors; half are flagged as unused."""

    @property
    def fractions(self) -> list[float]:
        """The share of stars of each of the `KINDS`."""
        return [getattr(self, f"{kind}_fraction") for kind in KINDS]

    @model_validator(mode="after")
    def _fractions_fit(self) -> Self:
        if sum(self.fractions) > 1 + 1e-9:
            raise ValueError("the fractions of the kinds of star add up to more than 1")
        return self


@dataclass(frozen=True)
class Star:
    """The true parameters of one simulated star.

    `values` has the model's names, such as `parallax`, `pmra`, `jitter` and `scan3_phase`.
    """

    target_id: str
    values: dict[str, float] = field(default_factory=lambda: {"parallax": 10.0})
    orbits: tuple[Orbit, ...] = ()
    g_mag: float = 12.0
    star_mass: float = 1.0
    kind: str = "single"
    bp_rp: float | None = None  # like `g_mag`, with the light of any luminous companion

    @property
    def mas_per_au(self) -> float:
        """The a0 for each au of the star's own orbit: the parallax, less for a luminous pair."""
        return self.values["parallax"] * self.values.get("photocentre_ratio", 1)

    def truth(self) -> dict[str, object]:
        """A row of `TRUTH_COLUMNS`, with the first orbit."""
        names = ("target_id", "kind", "g_mag", "bp_rp", "star_mass")
        row = {name: getattr(self, name) for name in names}
        row |= {"jitter": 0.0, **self.values, "n_keplerians": len(self.orbits)}
        for orbit in self.orbits[:1]:
            mass = signal.companion_mass(orbit.a0, orbit.period, self.mas_per_au, self.star_mass)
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
    parallax = 1000 / distance
    motion = rng.normal(0, VELOCITY_DISPERSION_KM_S / KM_S_PER_AU_YEAR * parallax, 2)
    names = ("ra_offset", "dec_offset", "pmra", "pmdec", "parallax")
    values = dict(zip(names, map(float, (*rng.normal(0, 0.3, 2), *motion, parallax)), strict=True))

    kind = (*KINDS, "single")[
        np.searchsorted(np.cumsum(population.fractions), rng.random(), "right")
    ]
    mass_ratio = 0.0
    if kind in ("luminous", "twin"):
        lightest = min(signal.LIGHTEST_STAR / star_mass, TWIN_MASS_RATIO)
        mass_ratio = rng.uniform(TWIN_MASS_RATIO if kind == "twin" else lightest, 1)
    # From a stream of its own, so that the light has no part in the star's other random numbers.
    light = draw_light(rng.spawn(1)[0], star_mass, mass_ratio)
    orbits: tuple[Orbit, ...] = ()
    if kind == "scan_angle":
        amplitude = log_uniform(population.scan_amplitude)
        for k, size in ((3, amplitude), (5, amplitude * rng.uniform(0, 0.5))):
            values |= {f"scan{k}_amplitude": size, f"scan{k}_phase": rng.uniform(0, 2 * np.pi / k)}
    elif kind == "pair":
        values["pair_separation"], values["pair_angle"] = (
            log_uniform(PAIR_SEPARATION),
            rng.uniform(0, 2 * np.pi),
        )
        values["pair_flux_ratio"] = log_uniform(population.flux_ratio)
    elif kind == "neighbour":
        place = motion * rng.uniform(-2.5, 2.5) + rng.normal(0, NEIGHBOUR_MISS, 2)
        values["neighbour_ra_offset"], values["neighbour_dec_offset"] = place.tolist()
        values["neighbour_flux_ratio"] = log_uniform(population.flux_ratio)
    elif kind == "visit_noise":
        values["visit_jitter"] = log_uniform(population.visit_jitter)
    elif kind == "bad_visits":
        values["bad_visit_offset"] = 5 * log_uniform(population.visit_jitter)
    elif kind != "single":
        if kind == "planet":
            period, mass = map(log_uniform, (population.planet_period, population.planet_mass))
            (eccentricity,) = Kumaraswamy(*PLANET_ECCENTRICITY).quantile(1 - rng.random(1)).tolist()
        else:
            period, mass = map(log_uniform, (population.binary_period, population.binary_mass))
            mass = (mass_ratio * star_mass or mass) * JUPITER_MASSES_PER_SUN
            eccentricity = rng.uniform(0, 0.9)
        a0 = float(signal.photocentre_axis(mass, period, parallax, star_mass))
        if mass_ratio:
            ratio = (1 - light.flux_ratio / mass_ratio) / (1 + light.flux_ratio)
            values |= {"mass_ratio": mass_ratio, "flux_ratio": light.flux_ratio}
            values["photocentre_ratio"], a0 = ratio, a0 * ratio
        anomaly, omega, node = rng.uniform(0, 2 * np.pi, 3).tolist()
        orbits = (Orbit(period, eccentricity, anomaly, a0, omega, node, rng.uniform(-1, 1)),)
    g_mag = light.abs_g + 5 * float(np.log10(distance / 10))
    return Star(target_id, values, orbits, g_mag, star_mass, kind, light.bp_rp)
