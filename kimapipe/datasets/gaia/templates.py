"""Signals of unknown shape in the epochs, as families of linear models.

A template is one such model, and a set of them has the shape (templates, terms, rows). The terms
are of order 1, and their coefficients are taken to be Gaussians of one width.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from kimapipe.data import DAYS_PER_YEAR, Floats
from kimapipe.model.parameters import TURN

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

# More terms follow sharper features, and cost time as their square.
STATIC_HARMONICS = (0, 2, 3, 4, 5, 6, 7, 9)  # of the scan angle; the first is the star's position
CHANGING_HARMONICS = (0, 2, 3, 5, 7)
STRONGEST_HARMONIC = 3  # higher ones fade as 1 / k, as those of an image do
WALK_TERMS = 8  # half-waves across the time span
# Finer grids of templates fit loud signals better, and cost time in proportion.
SHORTEST_CYCLE = 10  # days, as for the default prior of an orbit
CYCLE_STEP = 0.3  # cycles over the time span
DIRECTIONS = 36  # of a line on the sky
# A star's slow changes: their correlation times in days, and how they are expanded.
CORRELATION_DAYS = (100, 250)
PADDING = 1.5  # correlation times beyond each end of the data, where the half-waves have nodes
SPECTRUM_REACH = 3  # in radians for each correlation time; the rest holds 0.3% of the variance
# Cycles a day: none, the seasons with their first overtone, and the precession of Gaia's axis.
GAIAS_RHYTHMS = np.array([0, 1, 2, 5.8]) / DAYS_PER_YEAR
LARGEST_FACTOR = 0.73  # of the parallax factors, since Gaia's axis is 45 degrees from the Sun


class Family(NamedTuple):
    """The templates that are one of some patterns times one of some profiles, term by term."""

    patterns: Floats  # a set of templates, mostly in the scan angle
    profiles: Floats  # another, in time

    def template(self, index: int) -> Floats:
        """The terms of the template with an `index`, in which the profile runs fastest."""
        pattern, profile = divmod(index, len(self.profiles))
        terms = self.patterns[pattern, :, None] * self.profiles[profile]
        return terms.reshape(-1, terms.shape[-1])

    def best_fits(
        self, scans: AlongScan, values: Floats, errors: Floats, width: float
    ) -> tuple[Floats, Floats]:
        """The gain in chi² of each template beside the five parameters, and its coefficients.

        A sum over the rows of two terms' product is a product of two matrices, one made of the
        patterns and one of the profiles. So the thousands of templates are never written out.

        Args:
            scans: Whose five parameters are fitted too.
            values: What is fitted, in mas; shape (rows,).
            errors: mas, shape (rows,).
            width: The sd of a prior on every coefficient, in mas, which keeps them solvable.

        Returns:
            The gains, shape (templates,), and the coefficients, shape (templates, terms).
        """
        basis = scans.baseline_basis(errors).T
        left = values / errors - basis @ (values / errors) @ basis
        patterns, profiles = self.patterns / errors, self.profiles
        against = _sums(patterns, np.vstack([left, basis]), profiles, np.ones((1, len(errors))))
        overlap, absorbed = against[..., 0], against[..., 1:]
        normal = _sums(patterns, patterns[:, None], profiles, profiles[:, None])
        normal += np.eye(overlap.shape[1]) / width**2 - absorbed @ absorbed.swapaxes(1, 2)
        coefficients = np.linalg.solve(normal, overlap[..., None])[..., 0].astype(float)
        return np.einsum("ki,ki->k", overlap, coefficients), coefficients


def _sums(patterns: Floats, by_pattern: Floats, profiles: Floats, by_profile: Floats) -> Floats:
    """The sums over the rows of each template's terms times some others.

    The templates are those of the `patterns` and `profiles`. The others are the products of the
    factors `by_pattern` and `by_profile`, of shape (factors, rows) or (templates, 1, factors,
    rows). The result has the shape (templates, terms, others).
    """
    one, two = patterns[:, :, None] * by_pattern, profiles[:, :, None] * by_profile
    sums = np.tensordot(one, two, (3, 3)).transpose(0, 3, 1, 4, 2, 5)
    return sums.reshape(len(one) * len(two), one.shape[1] * two.shape[1], -1)


def _harmonics(scans: AlongScan, orders: Sequence[int]) -> Floats:
    """One template with the harmonics of these `orders` in the `scans`."""
    waves = [(wave, k) for k in orders for wave in (np.cos, np.sin)[: 1 + bool(k)]]
    sizes = (min(1, STRONGEST_HARMONIC / max(k, 1)) for _, k in waves)
    return np.array(
        [[size * wave(k * scans.psi) for (wave, k), size in zip(waves, sizes, strict=True)]]
    )


def _patterns(scans: AlongScan) -> Floats:
    """Each way in which an error can depend on how the `scans` lie, as a template of two terms.

    They are the harmonics of the scan angle but the first, and those of the spin phase, of whose
    sine the parallax factor is a multiple.
    """
    of_angle = [(np.cos(k * scans.psi), np.sin(k * scans.psi)) for k in STATIC_HARMONICS]
    spin = chebvander(scans.table.parallax_factor / LARGEST_FACTOR, 5).T
    return np.array([*of_angle, (spin[1], 0 * spin[1]), spin[2:4], spin[4:6]])


def on_sky(scans: AlongScan) -> Floats:
    """One template with a shift towards the east and one towards the north, in the `scans`."""
    return np.array([[np.sin(scans.psi), np.cos(scans.psi)]])


def _elapsed(scans: AlongScan) -> Floats:
    """The days since the first of the `scans`."""
    return scans.time_jd - scans.time_jd[0]


def sinusoids(scans: AlongScan, frequencies: Floats) -> Floats:
    """A template for each of the `frequencies` (1/d), with its cosine and sine at the `scans`."""
    phase = TURN * frequencies[:, None] * _elapsed(scans)
    return np.stack([np.cos(phase), np.sin(phase)], axis=1)


def _random_walk(scans: AlongScan, first: int = 1) -> Floats:
    """One template with the half-waves of a random walk over the `scans`, from the `first`."""
    phase = np.pi * _elapsed(scans) / np.ptp(scans.time_jd)
    return np.array([[np.cos(k * phase) / max(k, 1) for k in range(first, WALK_TERMS + 1)]])


def _smooth_changes(scans: AlongScan, days: float) -> Floats:
    """One template of a Gaussian process over the `scans`, which is correlated over some `days`."""
    length = np.ptp(scans.time_jd) + 2 * PADDING * days
    rates = np.arange(np.pi / length, SPECTRUM_REACH / days, np.pi / length)[:, None]
    waves = np.sin(rates * (_elapsed(scans) + PADDING * days))
    return (np.exp(-((rates * days) ** 2) / 4) * waves)[None]


def not_on_sky(scans: AlongScan) -> list[Family]:
    """The families of what is no motion on the sky, in the `scans`.

    Motion on the sky is the first harmonic of the scan angle times a function of time. These are
    all else: several harmonics that are steady or change steadily, and any one pattern that
    wanders, follows a rhythm of Gaia's, or has any other period.
    """
    span, patterns = np.ptp(scans.time_jd), _patterns(scans)
    any_rhythm = np.arange(CYCLE_STEP, span / SHORTEST_CYCLE + 1, CYCLE_STEP) / span
    trend = np.array([[np.ones(len(scans)), 2 * _elapsed(scans) / span - 1]])
    return [
        Family(_harmonics(scans, STATIC_HARMONICS), trend[:, :1]),
        Family(_harmonics(scans, CHANGING_HARMONICS), trend),
        Family(patterns, _random_walk(scans, first=0)),
        Family(patterns, sinusoids(scans, GAIAS_RHYTHMS)),
        Family(patterns, sinusoids(scans, any_rhythm)),
    ]


def drift(scans: AlongScan) -> list[Family]:
    """The family of a random walk on the sky, in the `scans`: of spots, or of a calibration."""
    return [Family(on_sky(scans), _random_walk(scans))]


def sliding_light(scans: AlongScan) -> list[Family]:
    """The families of light that slides along one line in the `scans`, without a strict period.

    That is how an unresolved pair looks if one of its stars varies.
    """
    angles = np.pi * np.arange(DIRECTIONS)[:, None, None] / DIRECTIONS
    lines = np.cos(scans.psi - angles)
    return [Family(lines, _smooth_changes(scans, days)) for days in CORRELATION_DAYS]


def jump(scans: AlongScan) -> list[Family]:
    """The family of a step between two visits of the `scans`, on the sky or along the scan."""
    after = scans.visit > np.arange(max(scans.visit[-1], 1))[:, None, None]
    return [Family(np.hstack([on_sky(scans), np.ones((1, 1, len(scans)))]), after.astype(float))]
