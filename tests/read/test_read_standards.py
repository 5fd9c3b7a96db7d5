"""What the standard formats can declare is honoured, or refused by name.

astropy writes the files, and is the judge of our own streaming readers.
"""

import base64
import csv
import io
import struct
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time

import kimapipe
from kimapipe.datasets.gaia.measurements import EPOCHS
from kimapipe.datasets.gaia.printing import print_transits
from kimapipe.errors import InputError
from kimapipe.read.formats import small_table
from kimapipe.read.settings import IngestSettings

JD = np.array([2457000.125, 2457400.25, 2457936.875, 2458700.5])
W = np.array([-12.5, 1.25, 40.75, -7.0])
FORMS = {
    "ecsv": {"format": "ascii.ecsv"},
    "fits": {"format": "fits"},
    "parquet": {"format": "parquet"},
    **{
        name: {"format": "votable", "tabledata_format": name}
        for name in ("tabledata", "binary", "binary2")
    },
}


def table(**columns):
    usual = {"time": JD, "w": W, "sigma": [0.5] * 4, "psi": [0.25] * 4, "pf": [0.5, -0.5] * 2}
    return Table({name: cells for name, cells in (usual | columns).items() if cells is not None})


def votable(content, before="", **replacements):
    text = io.BytesIO()
    content.write(text, format="votable")
    text = text.getvalue().decode().replace("<TABLE>", before + "<TABLE>")
    for name, attributes in replacements.items():
        text = text.replace(f'name="{name}"', f'name="{name}" {attributes}')
    return text


@pytest.fixture
def path(tmp_path):
    return tmp_path / "star"


def check(path, rows=slice(None), **ingest):
    transits = kimapipe.read_target(path, ingest=ingest).transits
    np.testing.assert_allclose([transits.time_jd, transits.w_mas], [JD[rows], W[rows]], 0, 1e-8)
    return transits


@pytest.mark.parametrize("form", FORMS)
def test_our_readers_agree_with_astropy(path, form):
    rng = np.random.default_rng(0)
    gaps = rng.random((4, 10)) < 0.2
    content = table(
        source_id=MaskedColumn(np.arange(4) + 2**62, mask=[0, 1, 0, 0], fill_value=-1),
        time=rng.integers(2**57, 2**58, (4, 10)),
        w=np.where(gaps, np.nan, rng.normal(size=(4, 10))),
        sigma=rng.random((4, 10)).astype("f4"),
        used_by_agis_al=gaps,
        n_ccd=np.arange(4, dtype="i2"),
    )
    if form == "binary":  # which can mark a gap only by its value
        content["source_id"].mask = False
    content.write(path, **FORMS[form])
    with warnings.catch_warnings(action="ignore"):
        expected = Table.read(path, format=FORMS[form]["format"])
    with small_table(path, EPOCHS, IngestSettings()) as blocks:
        (block,) = blocks
    assert block.ids("id") == [str(i or "") for i in expected["source_id"].tolist()]
    assert len(block.columns) == len(expected.columns)
    for role, column in block.columns.items():
        cells = np.ma.array(expected[column.name]).astype(float).filled(np.nan).ravel()
        np.testing.assert_allclose(block.arrays(role, flags=role == "used")[0], cells, 1e-7)


@pytest.mark.parametrize("form", ["fits", "tabledata", "ecsv", "parquet"])
@pytest.mark.parametrize("unit", [u.Unit("1e-6 arcsec"), u.arcmin])
def test_any_unit_of_angle(path, form, unit):
    content = table(w=(W * u.mas).to(unit), psi=[30] * 4 * u.arcmin)
    content.write(path, **FORMS[form])
    assert check(path).psi_rad == pytest.approx(np.radians(0.5))


@pytest.mark.parametrize("form", ["ecsv", "fits", "parquet"])
def test_a_mask_in_a_column_of_its_own(path, form):
    content = table(w=MaskedColumn(W, mask=[0, 1, 0, 0]))
    content["w"].info.serialize_method[form] = "data_mask"
    content.write(path, **FORMS[form])
    assert b"w.mask" in path.read_bytes()
    check(path, [0, 2, 3])


@pytest.mark.parametrize(
    ("form", "time_format"),
    [("fits", "jd"), ("parquet", "mjd"), *(("ecsv", f) for f in ("mjd", "isot", "jyear"))],
)
def test_astropy_times(path, form, time_format):
    times = Time(JD, format="jd", scale="tcb")
    times.format = time_format
    table(time=times).write(path, **FORMS[form])
    check(path)


def test_a_time_format_that_we_do_not_know_is_refused_by_name(path):
    times = Time(JD, format="jd", scale="tcb")
    times.format = "decimalyear"
    table(time=times).write(path, **FORMS["ecsv"])
    with pytest.raises(InputError, match="decimalyear"):
        check(path)


@pytest.mark.parametrize(
    ("times", "keywords"),
    [
        (JD - 2400000.5, {"MJDREF": 0.0, "TIMEUNIT": "d"}),
        ((JD - 2455197.5) * 86400, {"MJDREFI": 55197, "MJDREFF": 0.0}),
        (JD - 2457001, {"BJDREFI": 2457000, "TIMEUNIT": "d", "TIMEZERO": 1.0}),
        (JD - 2451544.5, {"DATEREF": "2000-01-01", "TIMEUNIT": "d"}),
        (JD, {"MJDREF": 55197.0}),
    ],
)
def test_fits_time_origins(path, times, keywords):
    hdu = fits.table_to_hdu(table(time=None, tcb=times))
    hdu.header.update(keywords)
    hdu.writeto(path)
    check(path)


def test_fits_bits_and_text_tables(path):
    hdu = fits.table_to_hdu(table())
    used = fits.Column("used_by_agis_al", "1X", array=np.array([[1], [0], [1], [1]], bool))
    fits.BinTableHDU.from_columns(hdu.columns + used).writeto(path)
    check(path, [0, 2, 3])
    columns = [fits.Column(c.name, "F16.4", array=c.data) for c in table().itercols()]
    fits.TableHDU.from_columns(columns).writeto(path, overwrite=True)
    check(path)


@pytest.mark.parametrize(
    ("origin", "zero", "unit", "days"),
    [("MJD-origin", 2400000.5, "d", 1), ("2455197.5", 2455197.5, "h", 1 / 24)],
)
def test_votable_time_origins(path, origin, zero, unit, days):
    systems = f'<TIMESYS ID="a" timeorigin="2450000"/><TIMESYS ID="b" timeorigin="{origin}"/>'
    content = table(time=None, tcb=(JD - zero) / days)
    path.write_text(votable(content, systems, tcb=f'ref="b" unit="{unit}"'))
    check(path)


def test_votable_nulls_hexadecimals_and_further_tables(path):
    text = votable(table(source_id=[255] * 4), '<INFO name="log" value="ERROR"/>')
    text = text.replace('name="w"/>', 'name="w"><VALUES null="1.250"/></FIELD>')
    data = text[text.index("<DATA>") : text.index("</TABLE>")].replace("255", "0x100")
    text = text.replace("<TABLE>", '<TABLE ID="a">')
    path.write_text(text.replace("</TABLE>", f'</TABLE><TABLE ref="a">{data}</TABLE>'))
    found = kimapipe.read_targets(path)
    assert list(found) == ["255", "256"]
    assert [target.transits.w_mas.tolist() for target in found.values()] == [[-12.5, 40.75, -7]] * 2


@pytest.mark.parametrize(("writer", "count"), [("STIL", 6), ("astropy.io.votable", 3)])
def test_a_variable_array_of_two_dimensions(path, writer, count):
    rows = b"".join(struct.pack(">5di6f", *row, count, *range(6)) for row in table())
    fields = "".join(f'<FIELD name="{name}" datatype="double"/>' for name in table().colnames)
    path.write_text(
        f"<!-- {writer} --><VOTABLE><RESOURCE><TABLE>{fields}"
        '<FIELD name="x" datatype="float" arraysize="2x*"/><DATA><BINARY><STREAM encoding="base64">'
        f"{base64.b64encode(rows).decode()}</STREAM></BINARY></DATA></TABLE></RESOURCE></VOTABLE>"
    )
    check(path)


@pytest.mark.parametrize(
    ("before", "attributes", "message"),
    [
        ('<INFO name="QUERY_STATUS" value="ERROR">No disk</INFO>', {}, r"ERROR \(No disk"),
        ('<INFO name="QUERY_STATUS" value="OVERFLOW"/>', {}, "OVERFLOW"),
        ('<TABLE ref="elsewhere"/>', {}, "elsewhere"),
        ("", {"w": 'unit="log(mas)"'}, r"log\(mas\)"),
    ],
)
def test_what_a_votable_cannot_give_is_refused_by_name(path, before, attributes, message):
    path.write_text(votable(table(), before, **attributes))
    with pytest.raises(InputError, match=message):
        check(path)


def test_voparquet(path):
    content = table(w=W / 1000, time=JD - 2400000.5)
    header = votable(content[:0], '<TIMESYS ID="t" timeorigin="MJD-origin"/>', w='unit="arcsec"')
    arrow = pa.table({name: content[name].data for name in content.colnames})
    pq.write_table(arrow.replace_schema_metadata({"IVOA.VOTable-Parquet.content": header}), path)
    assert check(path).sigma_mas.tolist() == [500] * 4


@pytest.mark.parametrize("form", ["ascii.ecsv", "ascii.basic"])
def test_text_cells_may_hold_hashes_and_quotes(path, form):
    content = table()
    content.add_column(["visit #2", 'at 1.5" east', "a, b", "[c"], index=0, name="note")
    content.write(path, format=form)
    check(path)


@pytest.mark.parametrize(
    ("name", "zero", "ingest"),
    [
        ("obs_time_tcb", 2017.5, {}),
        ("t_ast_yr", 0, {}),
        ("time", 0, {"time_format": "relative_year"}),
    ],
)
def test_years(path, name, zero, ingest):
    table(**{"time": None, name: zero + (JD - 2457936.875) / 365.25}).write(path, format="csv")
    check(path, **ingest)


def test_years_from_another_release_s_epoch_are_refused(path):
    table(time=None, t_ast_yr=[-5.0, -1.5, 1.5, 4.5]).write(path, format="csv")
    with pytest.raises(InputError, match="outside the mission"):
        check(path)


@pytest.mark.parametrize(
    ("mappers", "field"),
    [
        ([1, 2], range(3, 12)),
        ([1, 2], range(3, 11)),
        ([0, 0], range(1, 8)),
        ([1, 1], range(2, 11)),
        (["SM1", "SM2"], ["AF1", "AF2", "AF3"]),
        ([], range(1, 10)),
    ],
)
def test_the_sky_mapper_is_known_by_name_or_slot(path, mappers, field):
    rows = [
        (JD[day] + slot / 17280, float(slot == 0), 0.5, 0.25, 0.5, ccd)
        for day in (0, 1)
        for slot, ccd in enumerate([*mappers[day : day + 1], *field], 0 if mappers else 1)
    ]
    Table(rows=rows, names=[*table().colnames, "ccd_id"]).write(path, format="csv")
    transits = kimapipe.read_target(path).transits
    assert (transits.w_mas.tolist(), transits.n_ccd.tolist()) == ([0, 0], [len(field)] * 2)


def test_ids_stay_text_in_a_spreadsheet_and_read_back(path, capsys):
    ids = ["=1+1", "-a", "@b", "c"]
    table(source_id=ids).write(path, format="csv")
    print_transits([str(path)], IngestSettings())
    path.write_text(printed := capsys.readouterr().out)
    assert [row[0] for row in csv.reader(printed.splitlines())][1:] == ["'=1+1", "'-a", "'@b", "c"]
    assert list(kimapipe.read_targets(path)) == ids
