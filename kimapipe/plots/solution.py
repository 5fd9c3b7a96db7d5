"""A fit's best solution, taken apart into its signals and residuals."""

import math

import numpy as np

from kimapipe.data import Floats, Target
from kimapipe.fit.result import FitResult
from kimapipe.model import signal
from kimapipe.model.observations import observations_of
from kimapipe.model.presets import ELEMENTS, Preset
from kimapipe.model.variant import Variant


class Solution:
    """Residuals and errors follow the rows of `observations`: astrometry, then velocities."""

    def __init__(self, target: Target, variant: Variant, preset: Preset, fit: FitResult) -> None:
        self.observations = rows = observations_of(target, variant, preset)
        best: dict[int, dict[str, float]] = {}
        for row in fit.parameters:
            if not math.isnan(row.best):
                best.setdefault(row.component, {})[row.parameter] = row.best
        self.values = best.pop(0)
        self.orbits = {
            n: signal.Orbit(*(elements[name] for name in ELEMENTS)) for n, elements in best.items()
        }
        self.on_sky = slice(0, len(rows.astrometry))
        self.in_velocity = slice(len(rows.astrometry), None)

        model: Floats = np.sum([self.values[k] * column for k, column in rows.columns.items()], 0)
        psi = rows.astrometry.psi_rad
        model[self.on_sky] += signal.scan_angle_signal(self.values, psi)
        for orbit in self.orbits.values():
            offsets = signal.orbit_on_sky(orbit, rows.astrometry.time_jd)
            model[self.on_sky] += signal.along_scan(offsets, psi)
            if rows.velocities:
                model[self.in_velocity] += self.velocity(orbit, rows.time_jd[self.in_velocity])
        self.residuals = rows.values - model
        self.errors = np.sqrt(rows.variance)  # with the jitter
        for group in rows.noise:
            self.errors[group.rows] = np.hypot(self.errors[group.rows], self.values[group.jitter])

    def velocity(self, orbit: signal.Orbit, time_jd: Floats) -> Floats:
        return signal.radial_velocity(orbit, self.values["parallax"], time_jd)
