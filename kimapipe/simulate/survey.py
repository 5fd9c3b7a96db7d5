"""Write simulated stars as the archive's files, with their truth table and target sheet."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kimapipe.errors import InputError
from kimapipe.read.units import GAIA_ORIGIN_JD, NS_PER_DAY
from kimapipe.settings import suggestion
from kimapipe.simulate.light import nu_eff_of
from kimapipe.simulate.observing import SLOTS, Observations, observe
from kimapipe.simulate.scanning import cadence
from kimapipe.simulate.stars import TRUTH_COLUMNS, Population, Star, draw_star

FORMATS = {
    "parquet": ".parquet",
    "votable": ".xml",
    "fits": ".fits",
    "ecsv": ".ecsv",
    "csv": ".csv",
}
MASS_PRECISION = 0.05  # the relative error that the sheet states

_UNITS = {
    **dict.fromkeys(("ra0", "dec0", "scan_pos_angle"), "deg"),
    **dict.fromkeys(("obs_time_tcb", "obs_time_bary_corr"), "ns"),
    **dict.fromkeys(("centroid_pos_al", "centroid_pos_error_al"), "mas"),
}

Columns = dict[str, np.ndarray]


class Survey(NamedTuple):
    """Where a simulated survey is: the folder of epoch files, the truth table and the sheet."""

    epochs: Path
    truth: Path
    sheet: Path


def simulate_survey(
    folder: str | Path,
    n_targets: int,
    seed: int = 0,
    population: Population | None = None,
    file_format: str = "parquet",
    sources_per_file: int = 1000,
    keep: Callable[[Star], bool] = lambda star: True,
) -> Survey:
    """Write `epochs/`, `truth.csv` and `targets.csv` in `folder`, which must not hold them yet.

    A star depends only on the seed, its number and the population, so a larger survey starts with
    the stars of a smaller one. `file_format` is a key of `FORMATS`. Each star is drawn again until
    it is one to `keep`.
    """
    population = population or Population()
    if file_format not in FORMATS:
        raise InputError(f"unknown format {file_format!r}; {suggestion(file_format, FORMATS)}")
    if n_targets < 1 or sources_per_file < 1 or seed < 0:
        raise InputError("give at least 1 target and 1 source a file, and a seed of 0 or more")
    survey = Survey(*(Path(folder, name) for name in ("epochs", "truth.csv", "targets.csv")))
    for path in filter(Path.exists, survey):
        raise InputError(f"{path} exists already; remove it, or choose another folder")
    survey.epochs.mkdir(parents=True)
    with survey.truth.open("w", newline="") as truth_file, survey.sheet.open("w") as sheet:
        truth = csv.DictWriter(truth_file, TRUTH_COLUMNS, lineterminator="\n")
        truth.writeheader()
        sheet.write("target_id,star_mass,star_mass_err,phot_g_mean_mag,bp_rp\n")
        for part, start in enumerate(range(0, n_targets, sources_per_file)):
            sources = []
            for number in range(start, min(start + sources_per_file, n_targets)):
                rng = np.random.default_rng([seed, number])
                star = draw_star(rng, population, source_id(rng, number))
                while not keep(star):
                    star = draw_star(rng, population, star.target_id)
                seen = observe(rng, star, cadence(rng), population.outlier_fraction)
                sources.append(archive_columns(star, seen))
                truth.writerow(star.truth())
                error = MASS_PRECISION * star.star_mass
                known = (star.star_mass, error, star.g_mag, star.bp_rp)
                sheet.write(",".join([star.target_id, *(f"{x:.5f}" for x in known)]) + "\n")
            write_epochs(survey.epochs / f"part_{part:05d}{FORMATS[file_format]}", sources)
    return survey


def source_id(rng: np.random.Generator, number: int) -> str:
    """An id built like Gaia's, of a sky pixel and a running number, too long for a float."""
    return str((int(rng.integers(1 << 25, 12 << 24)) << 35) + ((number + 1) << 7))


def archive_columns(star: Star, seen: Observations) -> Columns:
    """A star's epoch table, one row a transit, with the archive's names, types and units."""
    scans, rows = seen.cadence, len(seen.time_jd)
    at_gaia = (seen.time_jd - GAIA_ORIGIN_JD - scans.light_days[:, None]) * NS_PER_DAY
    columns = {
        "source_id": np.full(rows, int(star.target_id)),
        "transit_id": at_gaia[:, 0].astype(np.int64) // 204_800 << 17,
        "ra0": np.full(rows, scans.ra_deg),
        "dec0": np.full(rows, scans.dec_deg),
        "obs_time_tcb": at_gaia.astype(np.int64),
        "obs_time_bary_corr": (scans.light_days * NS_PER_DAY).astype(np.float32),
        "scan_pos_angle": np.repeat(np.degrees(scans.psi_rad)[:, None], SLOTS, axis=1),
        "parallax_factor_al": scans.parallax_factor.astype(np.float32),
        "centroid_pos_al": seen.w_mas,
        "centroid_pos_error_al": seen.sigma_mas.astype(np.float32),
        "used_by_agis_al": seen.used,
        "g_mag": np.full(rows, star.g_mag, np.float32),
    }
    if star.bp_rp is not None:
        columns["nu_eff_used_in_astrometry"] = np.full(rows, nu_eff_of(star.bp_rp), np.float32)
    return columns


def write_epochs(path: Path, sources: Sequence[Columns]) -> None:
    """Write sources to one file, in the format that its suffix names."""
    columns = {name: np.concatenate([source[name] for source in sources]) for name in sources[0]}
    writers = {".parquet": _write_parquet, ".csv": _write_csv}
    writers.get(path.suffix, _write_with_astropy)(path, columns)


def _write_parquet(path: Path, columns: Columns) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    fields, arrays = [], []
    for name, values in columns.items():
        array = pa.array(values.ravel())
        if values.ndim > 1:
            array = pa.ListArray.from_arrays(np.arange(0, values.size + 1, SLOTS), array)
        arrays.append(array)
        unit = {"unit": _UNITS[name]} if name in _UNITS else None
        fields.append(pa.field(name, array.type, metadata=unit))
    table = pa.table(arrays, schema=pa.schema(fields))
    pq.write_table(table, path, compression="zstd", use_dictionary=False)


def _write_csv(path: Path, columns: Columns) -> None:
    cells = [
        values.astype(str)
        if values.ndim == 1
        else [f"({', '.join(row)})".lower() for row in values.astype(str).tolist()]
        for values in columns.values()
    ]
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([columns, *zip(*cells, strict=True)])


def _write_with_astropy(path: Path, columns: Columns) -> None:
    from astropy.table import Table

    binary = {"format": "votable", "tabledata_format": "binary2"} if path.suffix == ".xml" else {}
    Table(columns, units=_UNITS).write(path, overwrite=True, **binary)
