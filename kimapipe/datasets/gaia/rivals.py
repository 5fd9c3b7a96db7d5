"""What else could explain the signal of an orbit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.datasets.gaia.noise import JITTER
from kimapipe.datasets.gaia.second_source import Neighbour, Pair
from kimapipe.model.components.base import Component, Point
from kimapipe.model.dataset import Rival, Unexplained
from kimapipe.model.kind import Test
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import TURN, Parameter, PriorChoice
from kimapipe.model.priors import Prior
from kimapipe.model.signal import HARMONICS
from kimapipe.model.specification import Specification

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

# The series below have a term for each of these. More terms follow sharper features, and cost time
# as their square.
SCAN_HARMONICS = (0, 2, 3, 4, 5, 6, 7, 9)  # the first is the star's position
DRIFT_TERMS = 8  # half-waves across the time span
# The templates. Finer steps fit loud signals better, and cost time in proportion.
LENSING_DAYS = np.geomspace(20, 320, 13)  # half-widths; a wider event is a drift
LENSING_STEP = 0.25  # of the half-width
SHORTEST_CYCLE = 10  # days, as for the default prior of an orbit
TEMPLATE_WIDTH = 10  # of the scatter: the size that a template may take while they are ranked
CYCLE_STEP = 0.2  # cycles over the time span


@dataclass(frozen=True)
class _Series(Component):
    """A sum of terms whose coefficients are Gaussians, all of one unknown width in mas."""

    def terms(self, scans: AlongScan) -> Floats:
        """The terms' values in the `scans`, of order 1; shape (terms, rows)."""
        raise NotImplementedError

    def priors(self, choice: PriorChoice, datasets: Sequence[AlongScan]) -> dict[Parameter, Prior]:
        return choice.priors(JITTER._replace(name="_series_width"))

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        layout.add_series("_series_width", datasets[0], self.terms(datasets[0]))

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        terms = enumerate(self.terms(dataset))
        return np.sum([point[f"_series_width_{i}"] * term for i, term in terms], axis=0)


@dataclass(frozen=True)
class ScanAngleSeries(_Series):
    """Any smooth function of the scan angle, such as an extended or an unevenly blended image."""

    def terms(self, scans: AlongScan) -> Floats:
        waves = [(wave, k) for k in SCAN_HARMONICS for wave in (np.cos, np.sin)[: 1 + bool(k)]]
        return np.array([wave(k * scans.psi) * min(1, 3 / max(k, 1)) for wave, k in waves])


@dataclass(frozen=True)
class ChangingScanAngle(_Series):
    """The odd harmonics, changing steadily, as when a second source fades or draws nearer."""

    def terms(self, scans: AlongScan) -> Floats:
        time = (scans.time_jd - scans.time_jd.mean()) / np.ptp(scans.time_jd) * 2
        waves = [wave(k * scans.psi) * 3 / k for k in HARMONICS for wave in (np.cos, np.sin)]
        return np.array([wave * time**power for wave in waves for power in (0, 1)])


@dataclass(frozen=True)
class Drift(_Series):
    """A random walk on the sky, which also follows a jump: a change of calibration, or of spots."""

    def terms(self, scans: AlongScan) -> Floats:
        phase = np.pi * (scans.time_jd - scans.time_jd[0]) / np.ptp(scans.time_jd)
        walk = [np.cos(k * phase) / k for k in range(1, DRIFT_TERMS + 1)]
        return np.array([x * axis for x in walk for axis in (np.sin(scans.psi), np.cos(scans.psi))])


@dataclass(frozen=True)
class AnyAcceleration(_Series):
    """A constant acceleration of any size: perhaps a companion, but no orbit of one."""

    def terms(self, scans: AlongScan) -> Floats:
        return np.array(list(scans.motion_columns(2).values()))


@dataclass(frozen=True)
class _Templates(_Series):
    """One of many such series, all equally likely beforehand: the one that was `chosen`."""

    chosen: Floats | None = field(default=None, compare=False)  # shape (terms, rows)

    def templates(self, scans: AlongScan) -> Floats:
        """All templates in the `scans`, shape (templates, terms, rows)."""
        raise NotImplementedError

    def terms(self, scans: AlongScan) -> Floats:
        assert self.chosen is not None
        return self.chosen


@dataclass(frozen=True)
class Jump(_Templates):
    """A step between two visits, on the sky or along the scan, as when a calibration changes."""

    def templates(self, scans: AlongScan) -> Floats:
        after = scans.visit > np.arange(max(scans.visit[-1], 1))[:, None]
        return after[:, None] * np.array(
            [np.sin(scans.psi), np.cos(scans.psi), np.ones(len(scans))]
        )


@dataclass(frozen=True)
class Lensing(_Templates):
    """One excursion, of the shape that a passing mass gives: 1 / (1 + t²) and t / (1 + t²)."""

    def templates(self, scans: AlongScan) -> Floats:
        days = scans.time_jd - scans.time_jd[0]
        grid = [(t, w) for w in LENSING_DAYS for t in np.arange(0, days[-1], LENSING_STEP * w)]
        middle, width = np.transpose(grid)[:, :, None]
        t = (days - middle) / width
        axes = np.array([np.sin(scans.psi), np.cos(scans.psi)])
        bump = 1 / (1 + t * t)
        return (np.stack([bump, t * bump], axis=1)[:, :, None] * axes).reshape(len(t), 4, -1)


@dataclass(frozen=True)
class InstrumentCycle(_Templates):
    """A sinusoid along the scan, whatever its angle, so of the instrument and not of the sky."""

    def templates(self, scans: AlongScan) -> Floats:
        days = scans.time_jd - scans.time_jd[0]
        cycles = np.arange(1, days[-1] / SHORTEST_CYCLE + 2, CYCLE_STEP)
        phase = TURN * cycles[:, None] * days / days[-1]
        return np.stack([np.cos(phase), np.sin(phase)], axis=1)


RIVALS: dict[str, Component] = {
    "pair": Pair(),
    "neighbour": Neighbour(fixed_track=True),
    "scan_angle": ScanAngleSeries(),
    "changing_scan_angle": ChangingScanAngle(),
    "acceleration": AnyAcceleration(),
    "drift": Drift(),
    "jump": Jump(),
    "lensing": Lensing(),
    "instrument": InstrumentCycle(),
}


TESTS = {
    "pair": Test("ln BF against a second source at a fixed offset", is_static=True),
    "neighbour": Test("ln BF against a second source at rest on the sky", is_static=True),
    "scan_angle": Test("ln BF against any smooth function of the scan angle", is_static=True),
    "changing_scan_angle": Test("ln BF against a scan-angle signal that grows or fades"),
    "drift": Test("ln BF against a random walk on the sky", excused_by="acceleration"),
    "jump": Test("ln BF against a step between two visits"),
    "lensing": Test("ln BF against one excursion, as in microlensing"),
    "instrument": Test("ln BF against a sinusoid along the scan, whatever its angle"),
    "residuals": Test("the noise shared within visits that is left, in errors of a transit"),
    "double_detections": Test("the share of the transits that were detected twice"),
    "multipeak": Test("the share of the transits with a second peak"),
    "blended": Test("the share of the transits that were blended"),
}


def rivals_of(scans: AlongScan, null: Specification, unexplained: Unexplained) -> dict[str, Rival]:
    """The rivals that a `null` lacks, fitted to what it leaves `unexplained` of the `scans`."""
    present = {type(part) for part in null.components}
    return {
        name: _placed(rival, scans, unexplained)
        for name, rival in RIVALS.items()
        if type(rival) not in present
    }


def _placed(rival: Component, scans: AlongScan, unexplained: Unexplained) -> Rival:
    """A `rival` with the template, if it has any, that best fits the `unexplained` `scans`."""
    if not isinstance(rival, _Templates):
        return Rival([rival])
    width = TEMPLATE_WIDTH * float(np.median(unexplained.errors))
    templates = rival.templates(scans)
    gains = scans.chi2_gains(templates, *unexplained, width)
    return Rival([replace(rival, chosen=templates[gains.argmax()])], -math.log(len(gains)))
