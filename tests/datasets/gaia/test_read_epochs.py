"""Epoch tables: real files, every format, any row order, damage and limits."""

import gzip
import subprocess
import sys
import tracemalloc
import warnings
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from hypothesis import given, settings
from hypothesis import strategies as st

from kimapipe.data import Target
from kimapipe.datasets.gaia import epochs
from kimapipe.datasets.gaia.epochs import Unreadable, read_targets
from kimapipe.errors import InputError
from kimapipe.read import parquet
from kimapipe.read.files import find_inputs
from kimapipe.read.settings import IngestSettings
from kimapipe.simulate import FORMATS, simulate_survey

BH3, GAIA_4 = "4318465066420528000", "1457486023639239296"


def read(path, keep_ccds=False, **options):
    return list(read_targets(path, IngestSettings(**options), keep_ccds))


def values(target):
    assert isinstance(target, Target), target
    return np.column_stack(list(vars(target.transits).values())[:6])


def assert_same(found, expected, atol=0.0):
    assert len(found) == len(expected), found
    by_id = {target.target_id: target for target in found}
    for target in expected:
        np.testing.assert_allclose(values(by_id[target.target_id]), values(target), 0, atol)


def reason(path, **options):
    (item,) = read(path, **options)
    assert isinstance(item, Unreadable)
    return item.reason


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The same three sources in each format."""
    folder = tmp_path_factory.mktemp("formats")
    surveys = {name: simulate_survey(folder / name, 3, file_format=name) for name in FORMATS}
    return {name: next(survey.epochs.iterdir()) for name, survey in surveys.items()}


@pytest.fixture(scope="module")
def prerelease(shared):
    (path,) = find_inputs([shared / "data/prerelease"])
    return {target.target_id: target for target in read(path, keep_ccds=True)}


def test_prerelease_matches_the_reference(shared, prerelease):
    references = list((shared / "reference/binned").glob("*.csv"))
    assert {path.stem for path in references} == set(prerelease)
    for path in references:
        expected = np.loadtxt(path, delimiter=",", skiprows=1)[:, [0, 1, 2, 4, 3, 5]]
        target = prerelease[path.stem]
        np.testing.assert_allclose(values(target), expected, rtol=0, atol=1e-8)
        assert len(target.ccds) == expected[:, 5].sum()
    position = prerelease[GAIA_4].ra_deg, prerelease[GAIA_4].dec_deg
    assert position == pytest.approx((209.506326888, 31.6954997))


def test_the_six_datalink_files_agree(shared):
    first, *others = (read(path) for path in find_inputs([shared / "data/datalink"]))
    assert len(others) == 5
    for other in others:
        assert_same(other, first, atol=1e-6)
        assert other[0].dropped == first[0].dropped


def test_the_flat_table_matches_the_archive(shared, prerelease):
    (flat,) = read(shared / "data/flat/gaia4_epoch_astrometry.csv")
    difference = np.abs(values(flat) - values(prerelease[GAIA_4])).max(axis=0)
    assert difference[0] < 510 / 86400  # it lacks the barycentric correction
    assert difference[1:].max() < 1e-4


def test_the_two_bh3_layouts_agree(shared):
    (ccds,) = read(shared / "data/bh3/epochast.dat")
    (kima,) = read(shared / "data/bh3/Gaia_astrometry_BH3.gaia", keep_ccds=True)
    assert kima.ccds is None
    np.testing.assert_allclose(values(ccds)[:, [0, 3, 4]], values(kima)[:, [0, 3, 4]], 0, 1e-3)
    assert np.median(np.abs(ccds.transits.w_mas - kima.transits.w_mas)) < 0.05


@pytest.mark.parametrize(
    "name", ["bh3/epochrv.dat", "bh3/Gaia_RVs_BH3.rdb", "rv/gaia4_rv_stefansson2025.dat"]
)
def test_velocities_are_not_astrometry(shared, name):
    assert "not epoch astrometry" in reason(shared / f"data/{name}")


@pytest.mark.parametrize("name", FORMATS)
def test_formats_agree_plain_gzipped_and_zipped(files, name, tmp_path):
    packed = tmp_path / "no suffix"
    packed.write_bytes(gzip.compress(files[name].read_bytes(), 1))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(packed, "folder/it's here.gz")
        archive.writestr("README.md", "notes")
        archive.writestr("__MACOSX/folder/._x", "\0\0")
    for path in (files[name], packed, tmp_path / "a.zip"):
        assert_same(read(path), read(files["parquet"]), atol=1e-6)


@pytest.mark.parametrize("encoding", ["tabledata", "binary", "binary2", "parquet", "fits", "ecsv"])
def test_tables_that_astropy_writes_with_gaps(files, encoding, tmp_path):
    table = Table.read(files["fits"], mask_invalid=False)[:40]
    table.convert_bytestring_to_unicode()
    table = Table(table.as_array().astype(table.dtype.newbyteorder("=")))
    pq.write_table(pq.read_table(files["parquet"]).slice(1, 39), tmp_path / "expected")
    gap = np.arange(40) == 0
    table["parallax_factor_al"] = MaskedColumn(table["parallax_factor_al"], mask=gap)
    if encoding == "binary":  # which can only mark a gap by its value
        table["parallax_factor_al"] = table["parallax_factor_al"].filled(np.nan)
    options = {"format": {"ecsv": "ascii.ecsv"}.get(encoding, encoding)}
    if encoding in ("tabledata", "binary", "binary2"):
        options = {"format": "votable", "tabledata_format": encoding}
    table.write(tmp_path / "table", **options)
    found = read(tmp_path / "table")
    assert_same(found, read(tmp_path / "expected"), atol=1e-6)
    assert found[0].dropped["transits_missing"] == 1


def test_the_votable_reader_agrees_with_astropy(shared):
    from astropy.io.votable import parse_single_table

    from kimapipe.datasets.gaia.measurements import EPOCHS
    from kimapipe.read.votable import read_votable

    paths = list((shared / "data/datalink").glob("*.xml"))
    assert paths
    for path in paths:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            expected = parse_single_table(path).array
            (block,) = read_votable(stream, EPOCHS)
        for role, column in block.columns.items():
            cells = [np.ma.atleast_1d(cell).astype(float) for cell in expected[column.name]]
            found, _ = block.arrays(role)
            np.testing.assert_allclose(found, np.ma.concatenate(cells).filled(np.nan), rtol=1e-7)


def test_one_table_for_each_source(files, tmp_path):
    hdus = [fits.PrimaryHDU()]
    for table in Table.read(files["fits"]).group_by("source_id").groups:
        table.meta["SOURCEID"] = int(table["source_id"][0])
        del table["source_id"]
        hdus.append(fits.table_to_hdu(table))
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    assert_same(read(tmp_path / "a.fits"), read(files["fits"]))
    for hdu in hdus[1:]:
        del hdu.header["SOURCEID"]
    fits.HDUList(hdus).writeto(tmp_path / "b.fits")
    assert "several tables" in reason(tmp_path / "b.fits")


@settings(derandomize=True, deadline=None, max_examples=6, database=None)
@given(seed=st.integers(0, 1000), rows=st.integers(7, 200), bucket=st.integers(1, 3))
def test_row_order_and_block_size_change_nothing(files, seed, rows, bucket):
    table = pq.read_table(files["parquet"])
    path = files["parquet"].parent.parent / "shuffled.parquet"
    pq.write_table(table.take(np.random.default_rng(seed).permutation(len(table))), path)
    expected = read(files["parquet"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parquet, "BLOCK_ROWS", rows)
        patch.setattr(epochs, "SOURCES_PER_BUCKET", bucket)
        patch.setattr(epochs, "IN_MEMORY_BYTES", 200 * seed)  # the first blocks, and not the rest
        assert_same(read(path), expected)


@pytest.mark.parametrize("name", ["csv", "fits", "votable"])
def test_every_format_is_read_in_blocks(files, name, monkeypatch):
    expected = read(files[name])
    module = {"csv": "delimited"}.get(name, name)
    monkeypatch.setattr(f"kimapipe.read.{module}.BLOCK_ROWS", 17)
    assert_same(read(files[name]), expected)


def test_memory_does_not_grow_with_the_file(files, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BLOCK_ROWS", 300)
    monkeypatch.setattr(epochs, "SOURCES_PER_BUCKET", 8)
    monkeypatch.setattr(epochs, "IN_MEMORY_BYTES", 1)
    one, peaks = pq.read_table(files["parquet"]).slice(0, 30), []
    for count in (24, 96):
        table = one.take(np.repeat(np.arange(30), count))  # in time order, not by source
        table = table.set_column(0, "source_id", pa.array(np.tile(np.arange(count), 30)))
        pq.write_table(table, tmp_path / "a.parquet")
        tracemalloc.start()
        sizes = [len(t.transits) for t in read_targets(tmp_path / "a.parquet", IngestSettings())]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert sizes == [30] * count
    assert peaks[1] < 1.5 * peaks[0]


def test_a_bad_source_or_member_leaves_the_rest(files, tmp_path):
    table = pd.read_parquet(files["parquet"])
    ids = table["source_id"].unique().astype(str).tolist()
    table.loc[table["source_id"] == int(ids[1]), "parallax_factor_al"] = np.nan
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "target_id,star_mass\n1,1.0\n")
        archive.writestr("b.parquet", table.to_parquet())
    sheet, first, second, third = read(tmp_path / "a.zip")
    assert sheet.source.endswith("a.zip/a.csv") and "not epoch astrometry" in sheet.reason
    assert [first.target_id, second.target_id, third.target_id] == ids
    assert isinstance(first, Target) and isinstance(third, Target)
    assert "every transit was dropped" in second.reason and "transits_missing" in second.reason


def test_ids_stored_as_floats_are_refused(files, tmp_path):
    pd.read_parquet(files["parquet"]).astype({"source_id": float}).to_parquet(tmp_path / "a")
    assert "rounded" in reason(tmp_path / "a")


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("pack", [bytes, lambda content: gzip.compress(content, 1)])
def test_a_file_cut_short_gives_no_partial_targets(files, name, pack, tmp_path):
    content = pack(files[name].read_bytes())
    (tmp_path / "cut").write_bytes(content[: len(content) * 2 // 3])
    assert reason(tmp_path / "cut")


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(name=st.sampled_from(list(FORMATS)), where=st.floats(0, 1), junk=st.binary(max_size=12))
def test_damage_never_raises_or_yields_non_finite_values(files, name, where, junk):
    content, path = files[name].read_bytes(), files[name].parent.parent / "damaged"
    at = int(where**4 * len(content))  # mostly in the header
    path.write_bytes(content[:at] + junk + content[at + len(junk) :])
    items = read(path)
    assert items
    for item in items:
        assert item.reason if isinstance(item, Unreadable) else np.isfinite(values(item)).all()


def test_limits(files, tmp_path):
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * (20 << 20))
        archive.writestr("b.csv", b"")
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * (20 << 20)))
    (tmp_path / "line.csv").write_bytes(b"0" * (2 << 20))
    nested = b"1"
    for _ in range(5):
        nested = gzip.compress(nested)
    (tmp_path / "nested.gz").write_bytes(nested)
    (tmp_path / "laughs.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><VOTABLE/>')
    assert "ingest.max_compression_ratio" in reason(tmp_path / "bomb.zip")
    assert "ingest.max_compression_ratio" in reason(tmp_path / "bomb.gz")
    assert "ingest.max_zip_members" in reason(tmp_path / "bomb.zip", max_zip_members=1)
    assert "ingest.max_file_gb" in reason(files["csv"], max_file_gb=1e-6)
    assert "a line exceeds" in reason(tmp_path / "line.csv")
    assert "deep" in reason(tmp_path / "nested.gz")
    assert "entities" in reason(tmp_path / "laughs.xml")
    assert "No such file" in reason(tmp_path / "absent.csv")
    refused = read(files["parquet"], max_source_rows=100)
    assert ["ingest.max_source_rows" in item.reason for item in refused] == [True] * 3


def binned(path, header, times, separator=","):
    """A file of one source at these `times`, whose other four columns are w, sigma, psi and pf."""
    rows = [(time, n % 7, 0.1, 0.3 * (n % 9), 0.5 - n % 2) for n, time in enumerate(times)]
    np.savetxt(path, rows, "%.6f", separator, header=header, comments="")
    return path


TIMES = 2457000.25 + 30.5 * np.arange(40)


def test_more_transits_than_gaia_makes_are_refused(tmp_path):
    times = 2457000.25 + 0.3 * np.arange(2001)
    path = binned(tmp_path / "a.csv", "jd,w,sigma,psi,pf", times)
    assert "2001 transits" in reason(path) and "ingest.max_transits" in reason(path)
    assert len(read(path, max_transits=2001)[0].transits) == 2001


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("when,x,dx,theta,f", "time=when centroid=x error=dx scan_angle=theta parallax_factor=f"),
        ("jd,along scan,sigma,psi,pf", "centroid=Along Scan"),
        ("jd,w,sigma,pf,psi", "scan_angle=4 parallax_factor=5"),
        ("", "time=1 centroid=2 error=3 scan_angle=4 parallax_factor=5"),
    ],
)
def test_the_settings_can_name_the_columns(header, columns, tmp_path):
    (expected,) = read(binned(tmp_path / "a.csv", "jd,w,sigma,psi,pf", TIMES))
    assert_same(read(binned(tmp_path / "a.csv", header, TIMES), epoch_columns=columns), [expected])


def test_columns_that_are_named_wrongly_are_refused(tmp_path):
    path = binned(tmp_path / "a.csv", "jd,x,sigma,psi,pf", TIMES)
    assert "ingest.epoch_columns" in reason(path)
    assert "no column y" in reason(path, epoch_columns="centroid=y")
    with pytest.raises(ValueError, match="any of time, centroid"):
        IngestSettings(epoch_columns="place=x")


@pytest.mark.parametrize(("unit", "days"), [("d", 1), ("yr", 365.25), (None, 1)])
def test_harvs_times_count_from_the_reference_epoch_in_their_unit(unit, days, tmp_path):
    header = f"relative_time{f'[{unit}]' * bool(unit)},pos_al,pos_al_err,scan_angle,parallax_factor"
    path = binned(tmp_path / "a.csv", header, (TIMES - 2457936.875) / days)
    if unit is None:
        assert "ingest.time_format" in reason(path)
    (target,) = read(path, time_format=None if unit else "relative_day")
    np.testing.assert_allclose(target.transits.time_jd, TIMES, rtol=0, atol=1e-6 * days)


def test_finding_inputs(tmp_path):
    for name in ("b.csv", "sub dir/a.xml", "README.txt", ".hidden", ".git/x.csv", "plot.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "sub dir" / "loop").symlink_to(tmp_path)
    found = find_inputs([tmp_path, tmp_path / "b.csv"])
    assert found == [f"{tmp_path}/b.csv", f"{tmp_path}/sub dir/a.xml"]
    with pytest.raises(InputError, match="absent: no such file"):
        find_inputs([tmp_path / "absent"])


def test_text_and_votables_need_no_heavy_library(files):
    code = (
        "import sys, kimapipe.archive\n"
        "from kimapipe.datasets.gaia.epochs import IngestSettings, read_targets\n"
        "for path in sys.argv[1:]: list(read_targets(path, IngestSettings()))\n"
        "print(*{'astropy', 'pyarrow', 'pandas', 'astroquery'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, files["csv"], files["votable"]]
    assert subprocess.check_output(command, text=True).strip() == ""
