"""What a kind of data is to a variant and to a survey, and the register of the kinds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from kimapipe.data import Target
from kimapipe.model.parameters import TURN, Preset, Quantity
from kimapipe.model.priors import Prior, Uniform
from kimapipe.model.register import KINDS, register

if TYPE_CHECKING:
    from kimapipe.model.components.base import Component
    from kimapipe.model.dataset import Dataset
    from kimapipe.read.reader import Reader
    from kimapipe.read.settings import IngestSettings

NUMPY_COST = 30  # of a fit whose orbits are computed in NumPy, against a compiled one


class Test(NamedTuple):
    """What is known of one test of an orbit, beside its outcome."""

    statistic: str  # what it measures, in the words of the report
    odds: float | None = (
        None  # if that is a Bayes factor: of its rival against an orbit, beforehand
    )
    # A true companion fails it too, if its orbit is too long or too small to be confirmed.
    fails_companions: bool = False
    excused_by: str = ""  # a test whose failure explains a failure of this one
    tests_agreement: bool = False  # an orbit fails it when the datasets contradict each other
    is_static: bool = False  # its rival is no motion on the sky, and so no kind of orbit


class DataKind:
    """The part of a `Dataset` that is the same for every star.

    The defaults suit a time series in a file of its own. A `variant` below is a `Variant`.
    """

    # `NAME: true` adds it to a variant, and the sheet's `NAME_file` names a star's file.
    name: ClassVar[str] = ""
    title: ClassVar[str] = ""  # what messages call it, if not by its name
    slips: ClassVar[str] = ""  # what to check if it disagrees with a star's other data
    unit: ClassVar[str] = ""  # of its measurements
    extra_columns: ClassVar[tuple[str, ...]] = ()  # of its files, beside the time, value and error
    jitter: ClassVar[Quantity | None] = None  # added to its errors in quadrature
    components: ClassVar[tuple[Component, ...]] = ()  # of all its models, such as a zero point
    # Whether an orbit's signal depends on the motion along the line of sight, or on the parallax.
    sees_line_of_sight: ClassVar[bool] = False

    # Its place among a model's datasets. A variant fits the kind of rank 0 unless told not to.
    rank: ClassVar[int] = 10
    needs: ClassVar[tuple[str, ...]] = ()  # the kinds without which it cannot be fitted
    replaces: ClassVar[Mapping[str, str]] = {}  # the kinds that it excludes, each with the reason
    # Its keys in a variant beside its name: for the data and their noise, and for a signal.
    noise_keys: ClassVar[tuple[str, ...]] = ()
    signal_keys: ClassVar[tuple[str, ...]] = ()
    keys_for_vetting: ClassVar[Mapping[str, Any]] = {}  # their values while an orbit is tested
    tests: ClassVar[Mapping[str, Test]] = {}  # its rivals and misfits, by name
    # The components that a follow-up may fit beside an orbit, by name. Each has the flag, if any,
    # that a fit gets when its orbit stands in for that component. Each is the rival of the test of
    # the same name.
    beside_orbits: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls) -> None:
        if vars(cls).get("name"):
            register(KINDS, cls, cls.noise_quantities())

    @classmethod
    def is_fitted_by(cls, variant: Any) -> bool:
        """Whether a `variant` asks for this kind of data."""
        return bool(getattr(variant, cls.name, False))

    @classmethod
    def label(cls, variant: Any) -> str:
        """What the column `dataset` of the tables calls this kind, as a `variant` fits it."""
        return cls.name

    @classmethod
    def make_components(cls, variant: Any) -> list[Component]:
        """The components that this kind brings to a `variant`."""
        return list(cls.components)

    @classmethod
    def noise_quantities(cls, variant: Any = None) -> tuple[Quantity, ...]:
        """The quantities of the noise under a `variant`; without one, all that it can have."""
        return (cls.jitter,) if cls.jitter else ()

    @classmethod
    def orbit_priors(cls, preset: Preset) -> dict[str, Prior]:
        """By element, the priors that an orbit gets in place of those of a `preset`."""
        # The line of sight tells the two nodes apart.
        return {"node": Uniform(0, TURN)} if cls.sees_line_of_sight else {}

    @classmethod
    def relative_cost(cls, variant: Any) -> float:
        """Roughly the factor by which this kind multiplies the CPU time of a `variant`."""
        return NUMPY_COST

    @classmethod
    def reader(cls, settings: IngestSettings) -> Reader | None:
        """What finds a star's measurements through the target sheet, under these `settings`."""
        from kimapipe.read.series import SeriesReader

        return SeriesReader(cls.name, settings, cls.extra_columns, cls.unit)

    @classmethod
    def attach(cls, target: Target, columns: Mapping[str, Any]) -> Target:
        """The `target` with the `columns` that the reader gave, as arrays or as stored lists."""
        arrays = {name: np.array(column, float) for name, column in columns.items()}
        return replace(target, data=target.data | {cls.name: arrays})

    @classmethod
    def is_in(cls, target: Target) -> bool:
        """Whether a `target` has measurements of this kind."""
        return cls.name in target.data

    @classmethod
    def of(cls, target: Target, variant: Any) -> Dataset | None:
        """A `target`'s rows as a `variant` fits them; None for a kind that only adds components.

        Raises NotApplicableError if the target lacks this kind of data.
        """
        return None

    @classmethod
    def claims(cls, target: Target) -> dict[str, dict[str, Any]]:
        """The signals that this kind puts into every model of a `target`, by name.

        Each has the keys of a variant that leave it out, so that the data can be asked about it.
        """
        return {}

    @classmethod
    def name_of(cls, target: Target, period: Sequence[float]) -> str:
        """The name of a `target`'s known companion, if any, whose `period` has these quantiles."""
        return ""

    @classmethod
    def objections(cls, target: Target) -> dict[str, str]:
        """Signs, before any fit, that a `target`'s measurements are misread or another star's.

        Each is a message that names the likely cause, under the kind of its warning.
        """
        return {}

    @classmethod
    def contamination(cls, target: Target) -> Mapping[str, float]:
        """For each sign of a second source, the share of a `target`'s rows that show it."""
        return {}


def data_kinds() -> Mapping[str, type[DataKind]]:
    """Every kind of data, by name and in order. A later class of a name replaces an earlier one."""
    return _by_name(*KINDS)


@cache
def _by_name(*kinds: type[DataKind]) -> Mapping[str, type[DataKind]]:
    return {kind.name: kind for kind in sorted(kinds, key=lambda kind: (kind.rank, kind.name))}
