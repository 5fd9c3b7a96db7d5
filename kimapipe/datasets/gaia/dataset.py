"""Gaia's along-scan positions as a kind of data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from kimapipe.data import DAYS_PER_YEAR, Floats, Ints, Target
from kimapipe.datasets.gaia import outliers
from kimapipe.datasets.gaia._view import AlongScanView
from kimapipe.datasets.gaia.baseline import Baseline
from kimapipe.datasets.gaia.corrections import Colour, Perspective
from kimapipe.datasets.gaia.harmonics import Harmonics
from kimapipe.datasets.gaia.noise import JITTER, VISIT_JITTER, visits
from kimapipe.datasets.gaia.rivals import TESTS, rivals_of
from kimapipe.datasets.gaia.table import Astrometry
from kimapipe.model import signal
from kimapipe.model.components.base import Component
from kimapipe.model.dataset import (
    NU,
    Misfit,
    Noise,
    NoiseLaw,
    Rival,
    SkyDataset,
    TestedOrbit,
    Unexplained,
)
from kimapipe.model.parameters import NotApplicableError, Parameter, Quantity
from kimapipe.model.specification import Specification
from kimapipe.settings import Settings

if TYPE_CHECKING:
    from kimapipe.drawing.style import Plot
    from kimapipe.model.solution import Solution
    from kimapipe.read.settings import IngestSettings


class GaiaParts(Settings):
    """The keys of a variant that concern the epochs."""

    transits: bool = True
    """Fit the epoch astrometry. Without it, `rv: true` fits the velocities alone."""
    harmonics: int = Field(0, ge=0, le=3)
    """How many of the scan-angle harmonics 3, 5 and 7 to fit."""
    likelihood: NoiseLaw = "gaussian"
    """Noise of the astrometry."""
    visit_noise: bool = False
    """Add a second jitter, which the transits of a visit share."""
    per_ccd: bool = False
    """Fit single CCDs instead of binned transits."""


CCD_COST, STUDENT_COST = 8, 3  # of a fit, against one of binned transits with Gaussian noise


class LinearFit(NamedTuple):
    """The least-squares five-parameter solution of a star."""

    values: dict[str, float]  # mas and mas/yr
    errors: dict[str, float]  # scaled up to a reduced chi² of 1
    track: Floats  # the along-scan positions that it gives, mas; shape (rows,)


@dataclass(frozen=True, eq=False)
class AlongScan(SkyDataset):
    """Gaia's along-scan positions in mas: binned transits or single CCDs, in time order."""

    table: Astrometry
    n_transits: int
    law: NoiseLaw = "gaussian"
    visit_noise: bool = False

    name = "transits"
    title = "epoch astrometry"
    unit = "mas"
    rank = 0
    noise_keys = ("per_ccd", "likelihood", "visit_noise")
    signal_keys = ("harmonics",)
    # Single CCDs and heavy tails would multiply the cost, and an impostor needs neither. Errors
    # that a visit shares are what a Keplerian mistakes for an orbit.
    keys_for_vetting: ClassVar = {"per_ccd": False, "likelihood": "gaussian", "visit_noise": True}
    tests = TESTS
    beside_orbits: ClassVar = {"pair": "", "acceleration": "period_beyond_span"}

    @classmethod
    def label(cls, variant: GaiaParts) -> str:
        return "ccds" if variant.per_ccd else cls.name

    @classmethod
    def make_components(cls, variant: GaiaParts) -> list[Component]:
        harmonics = [Harmonics(variant.harmonics)] if variant.harmonics else []
        return [Baseline(), Perspective(), Colour(), *harmonics]

    @classmethod
    def noise_quantities(cls, variant: GaiaParts | None = None) -> tuple[Quantity, ...]:
        if variant is None:
            return JITTER, VISIT_JITTER, NU
        has_tails = variant.likelihood == "student_t"
        return JITTER, *[VISIT_JITTER] * variant.visit_noise, *[NU] * has_tails

    @classmethod
    def relative_cost(cls, variant: GaiaParts) -> float:
        return CCD_COST**variant.per_ccd * STUDENT_COST ** (variant.likelihood == "student_t")

    @classmethod
    def reader(cls, settings: IngestSettings) -> None:
        """None: the epochs are what a survey's targets are made from, by `epochs.read_targets`."""

    @classmethod
    def is_in(cls, target: Target) -> bool:
        return bool(target.transits)

    @classmethod
    def contamination(cls, target: Target) -> dict[str, float]:
        return target.crowding

    @classmethod
    def of(cls, target: Target, variant: GaiaParts) -> Self:
        if not target.transits:
            raise NotApplicableError("the target has no epoch astrometry")
        table = target.ccds if variant.per_ccd else target.transits
        if table is None:
            raise NotApplicableError("the input is already binned, so single CCDs cannot be fitted")
        return cls(table, len(target.transits), variant.likelihood, variant.visit_noise)

    def require_enough_rows(self, spec: Specification) -> None:
        parts = (part for part in spec.components if part.applies_to(type(self)))
        needed = 2 + sum(part.rows_needed(spec.datasets) for part in parts)  # with the jitter's
        if self.n_transits < needed:
            raise NotApplicableError(
                f"too few transits: {self.n_transits}, and this variant needs {needed}"
            )

    @property
    def time_jd(self) -> Floats:
        return self.table.time_jd

    @property
    def values(self) -> Floats:
        return self.table.w_mas

    @property
    def sigma(self) -> Floats:
        return self.table.sigma_mas

    @property
    def psi(self) -> Floats:
        """The scan angles, in radians."""
        return self.table.psi_rad

    @cached_property
    def visit(self) -> Ints:
        return visits(self.time_jd)

    @cached_property
    def noise(self) -> Sequence[Noise]:
        nu = Parameter(NU) if self.law == "student_t" else None
        shared = (Parameter(VISIT_JITTER), self.visit) if self.visit_noise else (None, None)
        return [Noise(slice(0, len(self)), Parameter(JITTER), nu, *shared)]

    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        return signal.along_scan(signal.orbit_on_sky(orbit, self.time_jd), self.psi)

    @cached_property
    def projections(self) -> Floats:
        return np.array([np.sin(self.psi), np.cos(self.psi)])

    def orbit_view(self) -> AlongScanView:
        return AlongScanView(self.psi)

    def doubtful_orbits(self, orbit: signal.Orbit, time_span: float) -> dict[str, np.ndarray]:
        # Within half a resolution element of a year an orbit trades against the parallax.
        beats = np.abs(1 / orbit.period - 1 / DAYS_PER_YEAR) * time_span
        return {"period_near_one_year": beats < 0.5}

    def _arrays(self) -> list[np.ndarray]:
        factors = (self.table.parallax_factor, self.table.radial_factor, self.table.colour_factor)
        given = (each for each in factors if each is not None)
        return [self.time_jd, self.values, self.sigma, self.psi, *given]

    def motion_columns(self, power: int) -> dict[str, Floats]:
        columns = self.years**power / math.factorial(power) * self.projections
        east, north = signal.SKY_MOTION[power]
        return {east: columns[0], north: columns[1]}

    @cached_property
    def baseline_columns(self) -> dict[str, Floats]:
        """The signal per unit of each of the five parameters of a single star."""
        parallax = {"parallax": self.table.parallax_factor}
        return parallax | self.motion_columns(0) | self.motion_columns(1)

    @cached_property
    def _baseline_solver(self) -> tuple[Floats, Floats]:
        """The five columns, shape (5, rows), and their coefficients' covariance, shape (5, 5)."""
        design = np.array(list(self.baseline_columns.values()))
        normal = design / self.sigma**2 @ design.T
        # The ridge, a prior of 1e6 mas, keeps a star of too few transits solvable.
        ridge = np.diag(1e-12 + 1e-14 * normal.diagonal())
        return design, np.linalg.inv(normal + ridge)

    def baseline_basis(self, errors: Floats) -> Floats:
        """An orthonormal basis of the five columns over some `errors` (mas); shape (rows, 5)."""
        return np.linalg.qr((np.array(list(self.baseline_columns.values())) / errors).T)[0]

    def less_baseline(self, signals: Floats) -> Floats:
        """What a five-parameter fit leaves of `signals` (mas), shape (..., rows)."""
        design, covariance = self._baseline_solver
        fitted = signals.reshape(-1, len(self)) @ (design / self.sigma**2).T @ covariance @ design
        return signals - fitted.reshape(signals.shape)

    @cached_property
    def linear_fit(self) -> LinearFit:
        """The five-parameter solution."""
        design, covariance = self._baseline_solver
        best = covariance @ (design @ (self.values / self.sigma**2))
        track = best @ design
        chi2 = float((((self.values - track) / self.sigma) ** 2).sum())
        errors = np.sqrt(max(1.0, chi2 / max(len(self) - 5, 1)) * covariance.diagonal())
        values, widths = (
            dict(zip(self.baseline_columns, each.tolist(), strict=True)) for each in (best, errors)
        )
        return LinearFit(values, widths, track)

    def with_rows(self, kept: np.ndarray) -> Self:
        columns: dict[str, Any] = {
            name: column[kept] for name, column in vars(self.table).items() if column is not None
        }
        return replace(self, table=Astrometry(**columns))

    def sound_rows(self, columns: Floats, residuals: Floats) -> NDArray[np.bool_]:
        return outliers.sound_transits(self, columns, residuals)

    def rivals(self, null: Specification, unexplained: Unexplained) -> dict[str, list[Rival]]:
        return rivals_of(self, null, unexplained)

    def misfits(self, orbit: TestedOrbit) -> list[Misfit]:
        return [outliers.shared_noise_left(self, orbit)]

    def plots(self, solution: Solution, target: Target) -> list[Plot]:
        from kimapipe.datasets.gaia.figures import phase_plot

        return [phase_plot(self, solution, target)]

    def vetting_plots(self, solution: Solution, target: Target, vetting: Any) -> Iterator[Plot]:
        from kimapipe.datasets.gaia.vetting_figures import vetting_plots

        return vetting_plots(self.of(target, GaiaParts()), solution, vetting)
