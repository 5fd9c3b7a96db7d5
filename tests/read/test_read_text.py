"""Text files as people save them: epoch tables, radial velocities, sheets and id lists."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kimapipe.datasets.gaia.epochs import Unreadable, read_targets
from kimapipe.datasets.velocities.reader import read_velocities
from kimapipe.datasets.velocities.rv_table import RvFile
from kimapipe.errors import InputError
from kimapipe.read.reader import SheetRow
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import parse_number
from kimapipe.read.text import read_text
from kimapipe.targets.sheet import read_sheet, read_source_ids

DEFAULTS = IngestSettings()
NAMES = ["obs_time_tcb", "centroid_pos_al", "centroid_pos_error_al", "scan_pos_angle"]
NAMES += ["parallax_factor_al"]
TRANSITS = np.array(
    [
        [2457000.125, -1234.5, 0.125, 2.5, 0.625],
        [2457100.25, 1.234, 0.25, -1.5, -0.5],
        [2457200.375, 40.75, 0.5, 0.25, 0.375],
        [2458000.5, -7.0, 1.5, 3.0, -0.125],
    ]
)
BH3 = "4318465066420528000"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "star.txt").write_bytes(text.encode(encoding))
        return tmp_path / "star.txt"

    return save


def table(names=NAMES, rows=TRANSITS):
    return "".join(",".join(map(str, row)) + "\n" for row in [names, *rows])


def transits(path, **options):
    (item,) = read_targets(path, IngestSettings(**options))
    if isinstance(item, Unreadable):
        raise InputError(item.reason)
    return np.column_stack(list(vars(item.transits).values())[:6])[:, :5]


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    delimiter=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    above=st.lists(
        st.sampled_from(
            ["", "Étoile n° 4", "51 Peg", "2026-12-02", "# w, in µas? No.", "sep=;", "```"]
        )
    ),
    spell=st.sampled_from([str, str.upper, lambda name: name.title().replace("_", "")]),
    order=st.permutations(range(5)),
    quote=st.sampled_from(["", '"']),
    comma=st.booleans(),
    commented=st.booleans(),
)
def test_every_dialect_gives_the_same_transits(
    tmp_path_factory, delimiter, line_end, encoding, above, spell, order, quote, comma, commented
):
    rows = [[spell(NAMES[i]) for i in order], *TRANSITS[:, order].astype(str).tolist()]
    if comma and (quote or "," not in delimiter):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in rows]
    if commented:
        lines[0] = "# " + lines[0]
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(line_end.join(above + lines).encode(encoding))
    np.testing.assert_array_equal(transits(path), TRANSITS)


@settings(derandomize=True, database=None)
@given(
    st.floats(-1e9, 1e9),
    st.sampled_from([",.", ".,", " ,", "\xa0,", "'."]),
    st.sampled_from([2, 4]),
)
def test_grouped_digits(value, marks, places):
    text = f"{value:,.{places}f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, None) == round(value, places)


@pytest.mark.parametrize(
    ("column", "name", "written", "options"),
    [
        (0, "epoch", lambda t: t - 2400000.5, {}),
        (0, "MJD", lambda t: t - 2400000.5, {"time_format": "rjd"}),
        (0, "tcb", lambda t: t - 2400000, {}),
        (0, "BJD-2450000", lambda t: t - 2450000, {}),
        (0, "time", lambda t: t - 2400000.5, {"time_format": "mjd"}),
        (0, "time", lambda t: t - 2400000, {"time_format": "rjd"}),
        (0, "time", lambda t: t, {"time_format": "mjd"}),
        (0, "obs_time_tcb", lambda t: (t - 2455197.5) * 86400e9, {}),
        (0, "time [yr]", lambda t: 2000 + (t - 2451545) / 365.25, {}),
        (2, "sigma (µas)", lambda sigma: sigma * 1000, {}),
        (3, "psi", np.degrees, {}),
        (3, "psi_rad", lambda psi: psi, {"angle_unit": "deg"}),
    ],
)
def test_units_and_time_formats(saved, column, name, written, options):
    names, rows = list(NAMES), TRANSITS.copy()
    names[column], rows[:, column] = name, written(rows[:, column])
    np.testing.assert_allclose(transits(saved(table(names, rows)), **options), TRANSITS, 0, 1e-8)


def test_small_angles_in_degrees_need_declaring(saved):
    expected = np.radians(TRANSITS[:, 3])
    with_units = table(rows=[["d", "mas", "mas", "deg", "-"], *TRANSITS])
    assert transits(saved(with_units))[:, 3] == pytest.approx(expected)
    assert transits(saved(table()), angle_unit="deg")[:, 3] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table().replace("245", "5"), "ingest.time_format to mjd or rjd"),
        (table().replace("245", "244"), "outside the mission"),
        (table(rows=np.ceil(TRANSITS)), "are rounded"),
        (table().replace("-7.0", "(7.0)"), "line 5, column centroid_pos_al: '.7.0.' is not a"),
        (table().replace("1.234", '"1,234"'), "line 3.*ingest.decimal"),
        (table().replace("1.234", "1,234"), "line 3 has 6 cells"),
        (table().replace("0.625", "-999"), "parallax factor of size 999"),
        (table(rows=[*TRANSITS, [2458100.5, 1, 1, 999, 0]]), "ingest.angle_unit"),
        (table().replace("angle", "angle [furlong]"), "unit 'furlong'"),
        (table([*NAMES, NAMES[1]], np.c_[TRANSITS, TRANSITS[:, 0]]), "two columns are named"),
        (table(["source_id", *NAMES], [["4.31847E+18", *TRANSITS[0]]]), "rounded"),
        (table(rows=[]), "no data rows"),
        (table(TRANSITS[0], [NAMES, *TRANSITS[1:]]), "line 2.*'obs_time_tcb' is not a number"),
        ("2457000.5 10 1 0.02 0.01\n2457001.5 12 1 0.03 0.01\n", "5 columns and no header"),
    ],
)
def test_doubtful_epoch_tables_are_refused_with_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        transits(saved(text))


def test_missing_cells_are_counted_even_if_they_look_like_comments(saved):
    text = table().replace("2457000.125", "#N/A").replace("40.75", "")
    (target,) = read_targets(saved(text), DEFAULTS)
    assert (len(target.transits), target.dropped["transits_missing"]) == (2, 2)


def test_the_output_of_ingest_reads_back(saved):
    names = "target_id,time_jd,w_mas,sigma_mas,psi_rad,parallax_factor,n_ccd"
    rows = [[name, *row, 7] for row in TRANSITS for name in ("007", "Gaia-4")]
    targets = list(read_targets(saved(table([names], rows)), DEFAULTS))
    assert [target.target_id for target in targets] == ["007", "Gaia-4"]
    found = np.column_stack(list(vars(targets[1].transits).values())[:6])
    np.testing.assert_array_equal(found, np.c_[TRANSITS, [7] * 4])


@pytest.mark.parametrize(
    ("text", "unit", "instruments"),
    [
        ('rjd\tvrad\tsvrad\n"---"\t----\t-----\n57002.5\t-2\t0.25\n57001.5\t1.5\t0.5\n', "km/s", 1),
        ("jdb\tvrad\tsvrad\nN\tN\tN\n57001.5\t1.5\t0.5\n57002.5\t-2\t0.25\n", "km/s", 1),
        ("# BJD RV [m/s] eRV [m/s] inst\n2457001.5 1500 500 A\n2457002.5 -2000 250 B", None, 2),
        ("MJD;RV (km/s);RV err (m/s);Tel\n57001,0;1,5;500;A\n57002,0;-2;250;B\n", "km/s", 2),
        ("# RVs in km/s\n2457001.5 1.5 0.5 A\n2457002.5 -2 0.25 A\n2457003.5 nan 1 B\n", None, 1),
        ("22989619581449144 2457001.5 1.5 0.5\n22993711812243969 2457002.5 -2 0.25\n", "km/s", 1),
        (
            "source_id,obs_time_rv,radial_velocity,radial_velocity_error\n"
            "1,1804,1.5,0.5\n1,1805,-2,0.25\n1,1805,-2,0.25\n",
            "km/s",
            1,
        ),
    ],
)
def test_velocity_layouts(saved, text, unit, instruments):
    rvs = read_velocities(saved(text), DEFAULTS, unit)
    found = [rvs.time_jd, rvs.rv_ms, rvs.sigma_ms]
    np.testing.assert_array_equal(found, [[2457001.5, 2457002.5], [1500, -2000], [500, 250]])
    assert rvs.instrument.tolist() == [0, instruments - 1] and len(rvs.instruments) == instruments


def test_an_instrument_is_the_same_in_any_letter_case(saved):
    names = ["Crires.", "CRIRES", "CRIRES+", "CRIRES"]
    text = table(["bjd,rv,err,inst"], [[2457000 + i, 1, 1, name] for i, name in enumerate(names)])
    rvs = read_velocities(saved(text), DEFAULTS, "m/s")
    assert (rvs.instruments, rvs.instrument.tolist()) == (("CRIRES", "CRIRES+"), [0, 0, 1, 0])


def test_the_config_gives_the_unit_only_where_nothing_else_does(saved):
    in_km = IngestSettings(rv_unit="km/s")
    bare = saved("bjd,rv,err\n2457001.5,3,1\n")
    assert read_velocities(bare, in_km).rv_ms == [3000]
    assert read_velocities(bare, in_km, "m/s").rv_ms == [3]
    assert read_velocities(saved("bjd,rv_ms,err\n2457001.5,3,1\n"), in_km).rv_ms == [3]


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("bjd,rv,err\n2457001.5,3,1\n", None, "star.txt: the unit .* ingest.rv_unit"),
        ("bjd,rv[m/s],err\n2457001.5,3,1\n", "km/s", "states the unit m/s, but the sheet"),
        ("time,rv,err\n57001.5,3,1\n", "m/s", "ingest.rv_time_format"),
        ("bjd,rv,err\n7001.5,3,1\n", "m/s", "BJD-2450000"),
        ("bjd,rv,err\n57001.5,3,1\n2457002.5,3,1\n2457003.5,3,1\n", "m/s", "line 2, column bjd"),
        ("bjd,rv,err\n2457001.5,3,0\n", "m/s", "must be positive"),
        ("bjd,rv,err\n2457001.5,-357000,1\n", "km/s", "check the unit"),
        ("source_id,bjd,rv,err\n1,2457001.5,3,1\n2,2457001.5,3,1\n", "m/s", "2 sources"),
        ("2457001.5 3 1 6.91\n2457002.5 3 1 6.95\n", "m/s", "no header"),
    ],
)
def test_doubtful_velocities_are_refused(saved, text, unit, message):
    with pytest.raises(InputError, match=message):
        read_velocities(saved(text), DEFAULTS, unit)


def test_real_velocities(shared):
    bare, rdb = (
        read_velocities(shared / f"data/bh3/{name}", DEFAULTS, "km/s")
        for name in ("epochrv.dat", "Gaia_RVs_BH3.rdb")
    )
    np.testing.assert_allclose([bare.time_jd, bare.rv_ms], [rdb.time_jd, rdb.rv_ms], 0, 1e-8)
    assert (len(bare), bare.time_jd[0], bare.rv_ms[0]) == (17, 2457010.096166, -338620)
    gaia_4 = read_velocities(shared / "data/rv/gaia4_rv_stefansson2025.dat", DEFAULTS)
    assert gaia_4.instruments == ("FIES", "HPF", "NEID")
    assert (gaia_4.rv_ms[0], gaia_4.instrument[0]) == (174.4, 1)


def test_a_sheet_from_a_european_spreadsheet(saved, tmp_path):
    text = (
        "My target_id list;;\r\n\r\n"
        "Target ID;Name;Star Mass;star_mass_err;RV file;rv_unit;Notes\r\n"
        f"b;;;;rv\\b.rdb;KM/S;\r\n{BH3};Étoile;0,76;0,05;;;± µ\r\n007;;1,050\r\n;;;;;;\r\n"
    )
    assert read_sheet(saved(text, "cp1252"), DEFAULTS) == {
        "b": SheetRow(files={"rv": (RvFile(tmp_path / "rv" / "b.rdb", "km/s"),)}),
        BH3: SheetRow("Étoile", 0.76, 0.05),
        "007": SheetRow(star_mass=1.05),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("target_id\n4.31847E+18\n", "line 2.*rounded"),
        ("target_id\n1457486023639230000\n3937211745905470000\n", "only 15 digits"),
        ("target_id,name\na,x\na,y\n", "line 3.*duplicated"),
        ("target_id,name\n,x\n", "it is empty"),
        ("target_id,star_mass\na,-1\n", "no star's mass"),
        ("target_id,star_mass,star_mass_err\na,1,05\n", "exceeds the mass"),
        ("target_id;star_mass\na;1,050\n", "ingest.decimal"),
        ("target_id,star_mas\na,1\n", "did you mean 'star_mass'"),
        ("target_id,rv_unit\na,mph\n", "m/s or km/s"),
        ('target_id,name\na,"x\nb,y\nc,z\n', "unclosed quote"),
        ("name,star_mass\na,1\n", "no column target_id"),
    ],
)
def test_doubtful_sheets_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_sheet(saved(text), DEFAULTS)


def test_other_code_pages_need_naming_only_where_they_matter(saved):
    assert read_sheet(saved("target_id,notes\na,Сириус\n", "cp1251"), DEFAULTS) == {"a": SheetRow()}
    path = saved("target_id,name\na,Сириус\n", "cp1251")
    with pytest.raises(InputError, match=r"ingest\.encoding"):
        read_sheet(path, DEFAULTS)
    assert read_sheet(path, IngestSettings(encoding="cp1251"))["a"].name == "Сириус"
    assert read_text(saved("seed: 1 # Сириус\r\n", "cp1251")).startswith("seed: 1 # ")
    assert read_text(saved("a: Сириус\r\n", "utf-16")) == "a: Сириус\n"
    with pytest.raises(InputError, match=r"star\.txt: line 2"):
        read_text(saved("\nname: Сириус\n", "cp1251"))


@pytest.mark.parametrize(
    "text",
    [
        f"{BH3}\n128 # a note\n{BH3}",
        f"# my stars\r\nGaia DR4 {BH3}\r\n\r\n128\r\n",
        f"Source ID\n{BH3}\n128\n",
        f"ra,SOURCE_ID\n1.5,{BH3}\n2.5,128\n",
    ],
)
def test_source_id_lists(saved, text):
    assert read_source_ids(saved(text), DEFAULTS) == [BH3, "128"]


@pytest.mark.parametrize("entry", ["4.31847E+18", f"Gaia DR3 {BH3}", "12&RELEASE=x"])
def test_what_is_no_source_id_is_refused(saved, entry):
    with pytest.raises(InputError, match="line 2"):
        read_source_ids(saved(f"128\n{entry}\n"), DEFAULTS)
