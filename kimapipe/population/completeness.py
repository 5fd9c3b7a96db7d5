"""The chance that a companion of a given period and mass would be detected, and be secure.

Random orbits are laid over a star's own transits. The chi^2 that the single star cannot absorb
gives each a significance, and curves that were fitted to full injections turn that into a chance.
"""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from kimapipe.companions.settings import PLANET_ECCENTRICITY
from kimapipe.config.survey import Config, Thresholds
from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Floats
from kimapipe.fit.settings import Stream
from kimapipe.model import signal
from kimapipe.model.priors import Kumaraswamy
from kimapipe.population.selection import fit_for_parallax
from kimapipe.survey.load import Findings
from kimapipe.verdict.detections import interval
from kimapipe.vetting.settings import VettingSettings

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.table import Astrometry

ORBITS = 32  # in each period bin of each star; ten stars then give a share to 0.02
_PHASES = 1024  # of the table of orbits, between which a line is right to 1e-5 of a0
_SINGLE_STAR = 5  # parameters


class Step(NamedTuple):
    """The chance of passing a test, as a logistic curve in a signal's significance."""

    middle: float  # the significance of an even chance, for a period as long as the data
    per_ln_cycle: float  # its rise with the ln of the number of cycles in the data
    width: float

    def chance(self, significance: Floats, cycles: Floats, extra: float = 0) -> Floats:
        """The chance at a `significance` and `cycles`, if the test asks an `extra` ln BF."""
        middle = self.middle + self.per_ln_cycle * np.log(cycles)
        if extra:
            middle = np.sqrt(np.maximum(middle**2 + 2 * extra, 0))
        return 0.5 + 0.5 * np.tanh((significance - middle) / (2 * self.width))


class Significances(NamedTuple):
    """How far some signals stand out, as `_significance` gives it; all of one shape."""

    in_transits: Floats
    in_visits: Floats  # if the transits of a visit may share their noise
    of_curvature: Floats  # likewise, of what an acceleration cannot absorb
    cycles: Floats  # of the orbit, in the span of the data

    @classmethod
    def of(cls, chi2: Floats, curved: Floats, cycles: Floats, counts: tuple[int, int]) -> Self:
        """The significances of what `unabsorbed` gives, in these `counts` of transits and visits.

        That is `chi2` and `curved`, for orbits of so many `cycles`.
        """
        (transits, visits), own = counts, _significance
        return cls(own(chi2, transits), own(chi2, visits), own(curved, visits), cycles)


class Curves(NamedTuple):
    """The chance of passing each of the tests that decide whether an orbit is secure."""

    detected: Step
    above_visit_noise: Step
    beyond_acceleration: Step
    beyond_other_curves: Step

    def chances(self, signals: Significances, extra: float = 0) -> tuple[Floats, Floats]:
        """The chance that `signals` are detected, and secure, if that takes an `extra` ln BF."""
        detected = self.detected.chance(signals.in_transits, signals.cycles, extra)
        secure = self.above_visit_noise.chance(signals.in_visits, signals.cycles, extra)
        for step in (self.beyond_acceleration, self.beyond_other_curves):
            secure *= step.chance(signals.of_curvature, signals.cycles)
        return detected, np.minimum(secure, detected)


# From benchmarks/completeness_curves.py. Fit them again if benchmarks/completeness.py, which has
# other stars, shows that the tests have moved.
CURVES = Curves(
    Step(5.16, 0.26, 0.46),  # short periods have more peaks of noise to beat
    Step(4.98, 0.29, 0.42),
    Step(3.44, 0, 0.61),
    Step(-0.96, -6.73, 5.15),  # a lens or a drift mimics even a loud arc
)


@cache
def _ellipses() -> tuple[Floats, Floats]:
    """The two coordinates of orbits of unit size, at even phases; shape (ORBITS, _PHASES + 1)."""
    e = Kumaraswamy(*PLANET_ECCENTRICITY).quantile((np.arange(ORBITS) + 0.5) / ORBITS)[:, None]
    anomaly = signal.eccentric_anomaly(np.linspace(0, 2 * np.pi, _PHASES + 1), e)
    return np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly)


def _random_signals(transits: Astrometry, period: Floats, rng: np.random.Generator) -> Floats:
    """The signals of orbits with an a0 of 1 on some `transits`, shape (bins, ORBITS, transits).

    They have a `period` (days) of shape (bins, ORBITS), and `rng` gives their phases and planes.
    """
    start, omega, node, tilt = rng.random((4, *period.shape, 1))
    turns = start + (transits.time_jd - REFERENCE_JD) / period[..., None]
    place = (turns - np.floor(turns)) * (_PHASES - 1e-9)
    below = place.astype(int)
    share, row = place - below, below + (_PHASES + 1) * np.arange(ORBITS)[:, None]
    x, y = (z.take(row) * (1 - share) + z.take(row + 1) * share for z in _ellipses())
    a, b, f, g = signal.thiele_innes(1.0, 2 * np.pi * omega, 2 * np.pi * node, 2 * tilt - 1)
    return signal.along_scan((b * x + g * y, a * x + f * y), transits.psi_rad)


def unabsorbed(transits: Astrometry, signals: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The chi^2 of some `signals` that a single star leaves, and that an accelerating one leaves.

    The last axis of the signals, which the results lack, is that of the `transits` and `errors`.
    """
    years = (transits.time_jd - REFERENCE_JD) / DAYS_PER_YEAR
    scan = np.sin(transits.psi_rad), np.cos(transits.psi_rad)
    columns = [transits.parallax_factor, *(each * years**k for k in range(3) for each in scan)]
    basis, _ = np.linalg.qr(np.transpose(columns / errors))
    scaled = signals / errors
    whole, absorbed = np.sum(scaled**2, axis=-1), (scaled @ basis) ** 2
    single = whole - absorbed[..., :_SINGLE_STAR].sum(axis=-1)
    return np.maximum(single, 0), np.maximum(whole - absorbed.sum(axis=-1), 0)


def _significance(chi2: Floats, count: int) -> Floats:
    """The root of twice the ln L by which a signal of some `chi2` beats noise of a free size.

    That noise has `count` independent values, less those that the single star takes.
    """
    free = max(count - _SINGLE_STAR, 1)
    return np.sqrt(free * np.log1p(chi2 / free))


def chances(found: Findings, config: Config) -> tuple[Floats, Floats]:
    """The chance of a detection, and of a secure one, on the star on which this was `found`.

    Each has the shape (period bins, masses) of the `config`. The second is NaN if the vetting is
    not the one to which the curves were fitted.
    """
    target, sequence = found.target, found.assessment.sequence
    assert target and target.star_mass
    fit, settings = fit_for_parallax(sequence), found.assessment.settings[sequence.name]
    rng = np.random.default_rng(settings.seeds(target.target_id, Stream.COMPLETENESS))
    transits, visit = target.transits, settings.resolve(target).datasets[0].visit
    edges = config.limits.edges[:, None]
    steps = rng.permuted(np.tile(np.arange(ORBITS), (len(edges) - 1, 1)), axis=1)
    period = edges[:-1] * (edges[1:] / edges[:-1]) ** ((steps + rng.random(steps.shape)) / ORBITS)

    # The noise is that of the model which was accepted, since an orbit can fit some of it.
    accepted = sequence.tried[sequence.n_detected or 0].fit
    jitters = [interval(accepted, name).q50 for name in ("jitter", "visit_jitter")]
    errors = np.sqrt(transits.sigma_mas**2 + np.nansum(np.square(jitters)))
    left = unabsorbed(transits, _random_signals(transits, period, rng), errors)
    masses, parallax = config.population.masses[:, None, None], interval(fit, "parallax").q50
    a0 = signal.photocentre_axis(masses, period, parallax, target.star_mass)
    chi2, curved = (a0**2 * each for each in left)

    counts = len(errors), len(errors) if visit is None else int(visit.max()) + 1
    signals = Significances.of(chi2, curved, np.ptp(transits.time_jd) / period, counts)
    detected, secure = CURVES.chances(signals, _extra_ln_bf(config.thresholds))
    if config.vetting != VettingSettings():
        secure *= math.nan if config.vetting.enabled else 0
    return detected.mean(axis=-1).T, secure.mean(axis=-1).T


def _extra_ln_bf(thresholds: Thresholds) -> float:
    """The ln Bayes factor that some `thresholds` ask of a detection, beyond the default one."""
    return math.log(thresholds.detection / Thresholds().detection)
