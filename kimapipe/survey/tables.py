"""The columns of the published tables, and a writer that streams rows into one."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from kimapipe.datasets.gaia.binning import DROP_REASONS
from kimapipe.survey.owned import OwnedFolder
from kimapipe.survey.store import FORMAT_VERSION, TABLE
from kimapipe.verdict.compare import FAMILY_PAIRS
from kimapipe.verdict.detections import Interval
from kimapipe.verdict.rows import Row
from kimapipe.version import VERSION

CROWDING_SIGNS = ("double_detections", "multipeak", "blended")
MODE_ELEMENTS = {
    "period": "d",
    "eccentricity": "",
    "a0": "mas",
    "cos_i": "",
    "mass_mjup": "jupiterMass",
}
ELEMENT_UNITS = MODE_ELEMENTS | {
    "semi_amplitude": "m/s",
    "minimum_mass_mjup": "jupiterMass",
    **dict.fromkeys(("inclination_deg", "omega_deg", "node_deg"), "deg"),
    "time_periastron": "d",
    "semi_major_axis_au": "AU",
    "parallax": "mas",
}

_ROWS_PER_GROUP = 10_000

Tables = dict[str, pa.Table]  # by name


def texts(*names: str) -> list[pa.Field]:
    """Text columns of these `names`."""
    return [pa.field(name, pa.string()) for name in names]


def counts(*names: str) -> list[pa.Field]:
    """Integer columns of these `names`."""
    return [pa.field(name, pa.int64()) for name in names]


def numbers(*names: str, unit: str = "") -> list[pa.Field]:
    """Floating-point columns of these `names`, in a `unit`."""
    metadata = {"unit": unit} if unit else None
    return [pa.field(name, pa.float64(), metadata=metadata) for name in names]


def switches(*names: str) -> list[pa.Field]:
    """Boolean columns of these `names`."""
    return [pa.field(name, pa.bool_()) for name in names]


def intervals(*elements: str) -> list[pa.Field]:
    """The three quantile columns of each of some `elements` of an orbit."""
    return [
        column
        for name in elements
        for column in numbers(*(f"{name}_{q}" for q in Interval._fields), unit=ELEMENT_UNITS[name])
    ]


_FIT = [
    *texts("target_id", "variant", "status", "reason"),
    *numbers("ln_z", "ln_z_err", "ess"),
    *numbers("cpu_s", unit="s"),
    *texts("flags", "family", "dataset"),
    *counts("n_calls"),
    *numbers("ln_z_nested", "ln_z_nested_err", "max_ln_likelihood"),
    *texts("mass_reason", "null_variant", "kimapipe_version"),
]
_VERDICT = [
    *texts("target_id", "verdict", "best_variant", "best_family", "rival_family", "dataset"),
    *numbers(*(f"ln_bf_{a}_vs_{b}{end}" for a, b in FAMILY_PAIRS for end in ("", "_err"))),
    *texts("flags", "reason"),
]
_LIGHT = numbers("ln_bf_luminous_vs_dark", "ln_bf_luminous_vs_dark_err")
COLUMNS = {
    "targets": [
        *texts("target_id", "status", "reason"),
        *counts("n_transits", "n_ccds"),
        *texts("source", "name"),
        *numbers("star_mass", "star_mass_err", unit="solMass"),
        *numbers("ra", "dec", unit="deg"),
        *numbers("time_span", unit="d"),
        *counts("n_rvs", *(f"dropped_{reason}" for reason in DROP_REASONS)),
        *numbers("radial_velocity", "radial_velocity_error", unit="km/s"),
        *numbers(*(f"share_{sign}" for sign in CROWDING_SIGNS)),
        *counts("hip_id"),
        *texts("star_mass_source", "star_mass_reason"),
        *numbers("star_abs_g", "star_colour", "star_height", unit="mag"),
    ],
    "evidence": _FIT,
    "followup": _FIT,
    "multiplicity": [
        *texts("target_id", "variant"),
        *counts("n_keplerians"),
        *numbers("ln_z", "ln_z_err", "probability"),
    ],
    "parameters": [
        *texts("target_id", "variant"),
        *counts("component"),
        *texts("parameter"),
        *numbers("q16", "q50", "q84", "best"),
        *texts("unit"),
    ],
    "comparison": [
        *_VERDICT,
        *counts("n_detected"),
        *texts("limits_flags", "limits_reason", "null_variant"),
        *switches("secure"),
        *texts("doubts"),
        *counts("n_secure"),
        *numbers("vetting_cpu_s", unit="s"),
        *_LIGHT,
        *numbers("p_planet"),
        *texts("known_as"),
    ],
    "comparison_by_dataset": [*_VERDICT, *texts("null_variant"), *_LIGHT],
    "comparison_by_null": [*_VERDICT, *texts("null_variant"), *_LIGHT],
    "vetting": [
        *texts("target_id", "variant"),
        *counts("component"),
        *texts("test"),
        *numbers("statistic", "threshold"),
        *switches("passed"),
    ],
    "posterior_modes": [
        *texts("target_id", "variant"),
        *counts("component", "mode"),
        *numbers("probability"),
        *intervals(*MODE_ELEMENTS),
    ],
    "limits": [
        *texts("target_id"),
        *numbers("period_lo", "period_hi", unit="d"),
        *numbers("a0_limit", unit="mas"),
        *numbers("mass_limit_mjup", unit="jupiterMass"),
        *numbers("ess"),
        *counts("n_detected"),
        *texts("variant", "flags"),
        *numbers("a0_limit_err", unit="mas"),
        *switches("near_detected_period"),
        *numbers("semi_amplitude_limit", unit="m/s"),
        *numbers("minimum_mass_limit_mjup", unit="jupiterMass"),
    ],
    "warnings": texts("kind", "target_id", "message"),
    "screen": [*texts("target_id"), *switches("passed"), *numbers("rough_ln_bf"), *texts("reason")],
    "known_planets": [
        *texts("target_id", "pl_name", "hostname", "status", "reason"),
        *numbers("period", unit="d"),
        *numbers("minimum_mass_mjup", unit="jupiterMass"),
        *intervals("mass_mjup", "inclination_deg", "a0"),
        *numbers("mass_limit_mjup", unit="jupiterMass"),
        *numbers("ln_bf", "ln_bf_err"),
        *texts("variant", "flags"),
    ],
}


def as_cell(value: Any) -> Any:
    """A `value` as a table has it: a collection of flags or doubts is one text, with commas."""
    if isinstance(value, frozenset | tuple):
        return ",".join(sorted(value) if isinstance(value, frozenset) else value)
    return value


def as_tables(columns: Mapping[str, Sequence[pa.Field]], rows: Iterable[tuple[str, Row]]) -> Tables:
    """Tables in memory, in which NaN is null.

    Args:
        columns: Of each table, by its name.
        rows: Each with the name of its table. One may hold more than that table's columns.
    """
    names = {table: [field.name for field in fields] for table, fields in columns.items()}
    cells: dict[str, list[Any]] = {table: [] for table in columns}  # row after row
    for table, row in rows:
        cells[table] += map(row.__getitem__, names[table])
    return {
        table: pa.Table.from_arrays(
            [_column(cells[table][i :: len(fields)], field) for i, field in enumerate(fields)],
            schema=pa.schema(fields),
        )
        for table, fields in columns.items()
    }


def _column(cells: list[Any], field: pa.Field) -> pa.Array:
    """The `cells` of one `field`."""
    if field.type == pa.string():
        cells = [cell if isinstance(cell, str) else as_cell(cell) for cell in cells]
    return pa.array(cells, field.type, from_pandas=True)


def read_rows(
    folder: Path, table: str, columns: Sequence[str] | None = None
) -> Iterator[dict[str, Any]]:
    """The rows of a `table` in a results `folder`, holding only a few thousand in memory.

    They have all `columns`, or those of the given ones that the table's format has.
    """
    with pq.ParquetFile(folder / TABLE.format(table=table)) as file:
        for batch in file.iter_batches(_ROWS_PER_GROUP, columns=columns, use_threads=False):
            yield from batch.to_pylist()


class _TableWriter:
    """Appends small tables, joined into row groups."""

    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer, self._pending = writer, writer.schema.empty_table()

    def add(self, table: pa.Table) -> None:
        self._pending = pa.concat_tables([self._pending, table])
        if len(self._pending) >= _ROWS_PER_GROUP:
            self.flush()

    def flush(self) -> None:
        if len(self._pending):
            self._writer.write_table(self._pending)
        self._pending = self._writer.schema.empty_table()


@contextmanager
def _writing_table(
    files: OwnedFolder, table: str, columns: Sequence[pa.Field]
) -> Iterator[_TableWriter]:
    units = {each.name: each.metadata[b"unit"].decode() for each in columns if each.metadata}
    metadata = {"format_version": str(FORMAT_VERSION), "units": json.dumps(units)}
    schema = pa.schema(columns, metadata | {"kimapipe_version": VERSION})
    # A dictionary of numbers that never repeat only takes room.
    repeating = [each.name for each in columns if each.type != pa.float64()]
    with (
        files.writing(TABLE.format(table=table)) as partial,
        pq.ParquetWriter(partial, schema, compression="zstd", use_dictionary=repeating) as parquet,
    ):
        writer = _TableWriter(parquet)
        yield writer
        writer.flush()


def write_tables(
    files: OwnedFolder, columns: Mapping[str, Sequence[pa.Field]], parts: Iterable[Tables]
) -> None:
    """Write tables atomically, with their units and versions in the metadata.

    Args:
        files: Where.
        columns: Of each table, by its name.
        parts: Each has some rows of those tables. Other tables in it are passed over.
    """
    with ExitStack() as stack:
        writers = {
            name: stack.enter_context(_writing_table(files, name, own))
            for name, own in columns.items()
        }
        for part in parts:
            for name, writer in writers.items():
                writer.add(part[name])
