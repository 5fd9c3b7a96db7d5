"""Radial velocities and target sheets in the layouts of public archives and codes."""

import numpy as np
import openpyxl
import pytest
from surveys import run_steps, table, write_star, write_stars

import kimapipe
from kimapipe.datasets.velocities import rv_table
from kimapipe.datasets.velocities.reader import VelocityReader
from kimapipe.datasets.velocities.rv_table import RvFile
from kimapipe.errors import InputError
from kimapipe.read.reader import SheetRow
from kimapipe.read.settings import IngestSettings
from kimapipe.targets.sheet import read_sheet

ROWS = [(2457001.5 + 10 * i, 100.0 * i - 250.5, 2.0 + i) for i in range(6)]
BH3 = "4318465066420528000"
RULE = "-" * 60


def lines(form, head=""):
    """`form` for each of `ROWS`, with its number as `i` and a label that alternates as `ab`."""
    rows = (
        form.format(t=t, mjd=t - 2400000.5, short=t - 2450000, v=v, e=e, i=i, ab="AB"[i % 2])
        for i, (t, v, e) in enumerate(ROWS)
    )
    return "\n".join([*filter(None, [head]), *rows]) + "\n"


def described(explanation):
    return (
        f"Byte-by-byte Description of file: rv.dat\n{RULE}\n"
        f"   Bytes Format Units   Label  Explanations\n{RULE}\n"
        f"   1-  9 F9.1   d       BJD    {explanation}\n"
        "  11- 17 F7.1   m/s     RV     ?=-1.0 Velocity\n"
        f"  19- 21 F3.1   m/s   e_RV     Its error\n{RULE}"
    )


@pytest.fixture
def read(tmp_path):
    def read(text, names=("star",), default="m/s", **options):
        (tmp_path / "rv.dat").write_text(text)
        reader, notes = VelocityReader(IngestSettings(rv_unit=default)), []
        file = RvFile(tmp_path / "rv.dat", **options)
        rvs = reader.read([file], names, lambda kind, message: notes.append(message))
        return rvs, "\n".join(notes)

    return read


def assert_rows(rvs, rows=ROWS):
    np.testing.assert_allclose(np.c_[rvs.time_jd, rvs.rv_ms, rvs.sigma_ms], rows, 0, 1e-8)


IPAC = "|        JD|Radial_Velocity|Radial_Velocity_Uncertainty|\n"
IPAC_TYPES = "|    double|         double|                     double|\n"
IPAC_UNITS = "|      days|            m/s|                        m/s|"
VIZIER = (
    "#Title: Velocities\n#---Details of Columns:\n"
    "    Name       (a4)   Star [ucd=meta.id]\n"
    "    BJD (d)    (F6.1) Date (BJD-2450000) [ucd=time.epoch]\n"
    "    RV (m/s)   (F6.1) Velocity\n    e_RV (m/s) (F3.1) Its error\n"
    "---- ------ ------ ---\n     BJD    RV     e_R\nName (d)    (m/s)  V\n---- ------ ------ ---"
)


@pytest.mark.parametrize(
    "text",
    [
        lines(" {t:10} {v:15} {e:27}", f"\\STAR_ID='a'\n{IPAC}{IPAC_TYPES}{IPAC_UNITS}"),
        lines("{t}  {v} {e}", IPAC + IPAC_UNITS),
        lines("{mjd} {v} {e}", f"\\TIME_REFERENCE_FRAME='MJD'\n{IPAC}{IPAC_TYPES}{IPAC_UNITS}"),
        lines("{t:9} {v:7} {e}", f"Title: a\n{'=' * 60}\n{described('Date')}"),
        lines("{short:9} {v:7} {e}", described("Date; BJD - 2,450,000")),
        lines("{mjd:9} {v:7} {e}", described("Modified Julian date")),
        lines("HD 1 {short} {v:6} {e}", VIZIER),
        lines("{short}\t{v}\t{e}", "BJD-2450000\tRV\te_RV\nd\tm/s\tm/s\n-\t-\t-"),
        lines("| {t} | {v} | {e} |", "| BJD | RV (m s$^{-1}$) | e_RV |\n|---|---|---|"),
        lines("{short},{v},{e}", "Time (BJD-2450000),RVel [m/s],e_RVel"),
        lines("{i},{t},{v},{e}", "Seq,BJD,dRV_ms,e_dRV"),
    ],
)
def test_layouts_that_state_their_unit(read, text):
    rvs, notes = read(text, default="km/s")
    assert_rows(rvs)
    assert not notes


def test_a_cds_table_takes_its_header_from_the_readme(read, tmp_path):
    other = described("JD-2440000").replace("rv.dat", "stars.dat")
    (tmp_path / "ReadMe").write_text(f"{other}\n\n{described('BJD-2450000')}\nNote (1): none\n")
    rvs, notes = read(lines("{short:9} {v:7} {e}") + "   7100.5    -1.0 1.0\n", default=None)
    assert_rows(rvs)
    assert "1 row with missing values" in notes


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (lines("{t} {v} {e} 0.1{i} 0.03 5000{i} 60"), "first three of its 7 columns"),
        (lines("{t} {v} {e} 0.1{i}"), "first three of its 4 columns"),
        (lines("{t},1,9,{v},{e},2,9", "BJD,RVC,E_RVC,AVC,E_AVC,RV,E_RV"), "AVC, not RVC, RV"),
        (
            lines("{i},a,{t},1,9,{v},{e}", ",target,BJD,RV_drs,e_RV_drs,RV_mlc_nzp,e_RV_mlc_nzp"),
            "RV_mlc_nzp, not RV_drs",
        ),
        (lines("{t} 1 9 {v} {e}", "bjd vrad2 svrad2 vrad1 svrad1"), "vrad1, not vrad2"),
        (lines("{mjd},0,{v},{e}", "epoch,object,rv,rv_err\n57003,1,5,1"), "1 row of a companion"),
        (lines("{mjd},0,{v},{e},", "epoch,object,rv,rv_err,sep\n57003,1,,,4"), "missing values"),
        (lines("{t},{v},{e},A", "jd,rv,err,Comp\n2457001.5,5,1,B"), "Comp is not a (line 2)"),
        (lines("{t},{v},{e},1", "jd,rv,err,rv_validity_flag\n2457003,5,1,0"), "not valid"),
        (lines("{t},{v},{e},True", "jd,rv,err,drs_qc\n2457003,5,1,False"), "not valid"),
        (lines("{t},{v},{e}", "jd,rv,err\n2457003,5,0"), "without a positive error"),
        (lines("{t},{v},{e}", "jd,rv,err\n2457003,-99999,1"), "missing values"),
        (lines("{t},{v},{e}", "jd,rv,err\n#2457003,5,1"), "marked as comments"),
        (lines("{short} {v} {e}", "# Times are BJD-2450000"), "counted from JD 2450000"),
        (lines("{t},{v},{e},1", "jd,rv,err,Run").replace(",1\n", ",2\n", 2), "Run (1, 2) was not"),
        (lines("f{i},{t},{v},{e}", "Name,jd,rv,err"), "Name never repeats"),
        (lines("{mjd},0.0,{v},{e}", "epoch,object,rv,rv_err\n57003,1.0,5,1"), "of a companion"),
        (lines("{t},{v},{e},{i}", "jd,rv,err,Flag"), "kept 5 rows with Flag set"),
        (lines("Star,{t},{v},{e}", "Name,jd,rv,err\nother,2457003,5,1"), "rows with Name Star"),
    ],
)
def test_each_choice_and_each_row_left_out_is_reported(read, text, note):
    rvs, notes = read(text)
    assert_rows(rvs)
    assert note in notes and len(rvs.instruments) == 1


@pytest.mark.parametrize(
    ("head", "options", "instruments", "note"),
    [
        ("Dataset", {}, ("A", "B"), ""),
        ("Camera", {}, ("A", "B"), "column Camera (A, B) was taken to name instruments"),
        ("Camera", {"columns": "instrument=none"}, ("rv",), ""),
        ("Camera", {"instrument": "HIRES"}, ("HIRES",), ""),
    ],
)
def test_instruments(read, head, options, instruments, note):
    rvs, notes = read(lines("{t},{v},{e},{ab}", f"jd,rv,err,{head}"), **options)
    assert rvs.instruments == instruments and note in notes and bool(note) == bool(notes)


def test_dace_s_pipelines_have_their_own_zero_points_and_share_no_exposure(read):
    head = "rjd,rv,rv_err,instrument_name,drs_version\n57001.50001,9,1,HARPS,2\n57300,9,1,HARPS,2"
    rvs, notes = read(lines("{t},{v},{e},HARPS,3", head).replace("245", "5"))
    assert_rows(rvs, [*ROWS, (2457300, 9, 1)])
    assert [rvs.instruments[i] for i in rvs.instrument] == ["HARPS 3"] * 6 + ["HARPS 2"]
    assert "repeat an exposure" in notes


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines("{short},{v},{e}", "t,vel,errvel"), {"time_offset": 2450000}),
        (lines("{mjd},{v},{e}", "rjd,vel,errvel"), {"time_offset": 2400000.5}),
        (lines("{t},{v},{e}", "When,How fast,+-1"), {"columns": "time=when, rv=How fast; error=3"}),
        (lines("{t},1,9,{v},{e}", "BJD,AVC,E_AVC,RV,E_RV"), {"columns": "rv=RV"}),
        (lines("HD1 {e} {v} {t}"), {"columns": "time=4 rv=3 error=2"}),
        (lines("{e} {v} {t}", "My star\na b c"), {"columns": "time=3 rv=2 error=1"}),
        (lines("BD+1 2,{t},{v},{e}", "Name,jd,rv,err\nBD-1 2,2457003,5,1"), {"star": "bd+1_2"}),
        (lines("47,{t},{v},{e}", "HD,jd,rv,err\n48,2457003,5,1"), {"star": "HD 47"}),
        (lines("{ab},{t},{v},{e}", "Name,jd,rv,err"), {"columns": "star=none instrument=1"}),
    ],
)
def test_the_user_can_say_what_a_file_does_not(read, text, options):
    rvs, notes = read(text, **options)
    assert_rows(rvs)
    assert not notes


@pytest.mark.parametrize(
    ("comment", "default", "factors"),
    [
        ("errors in m/s", "km/s", (1000, 1)),
        ("uncertainties on the radial velocities in m/s", "km/s", (1000, 1)),
        ("sigma_RV [m/s]", "km/s", (1000, 1)),
        ("RV errors are given in km/s", "m/s", (1, 1000)),
        ("RVs in km/s, uncertainties in m s^-1", None, (1000, 1)),
        ("Velocities and their errors in km/s", "m/s", (1000, 1000)),
        ("Systemic velocity in km/s: 12. FWHM error in km/s", "m/s", (1, 1)),
    ],
)
def test_a_comment_sets_the_unit_of_its_own_subject(read, comment, default, factors):
    rvs, _ = read(lines("{t} {v} {e}", f"# {comment}"), default=default)
    assert_rows(rvs, np.multiply(ROWS, (1, *factors)))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines("{t} {v} {e}", "# errors in m/s"), {"default": None}, "unit .* is not stated"),
        (lines("{short},{v},{e}", "t,vel,errvel"), {}, "^(?!.*gaia_days).*rv_time_offset"),
        (lines("201{i}.5,{v},{e}", "t,vel,errvel"), {}, "rv_time_offset"),
        (lines("{mjd},{v},{e}", "# JD-2400000\nmjd,rv,err"), {}, "rv_time_offset"),
        (lines("{short},{v},{e}", "JD-2450000,rv,err"), {"time_offset": 2.4e6}, "correct one"),
        (lines("{ab},{t},{v},{e}", "Name,jd,rv,err"), {}, r"Name \(A, B\).*rv_star"),
        (lines(",{ab},{t},{v},{e}", "source_id,Name,jd,rv,err"), {}, "rv_star"),
        (lines("s{i},{t},{v},{e}", "Star,jd,rv,err"), {}, "6 sources"),
        (lines("A,{t},{v},{e}", "Name,jd,rv,err"), {"star": "B"}, "none is B"),
        (lines("{t},1,1,2,2", "jd,rv_x,e_rv_x,rv_y,e_rv_y"), {}, "several velocities.*rv=rv_x"),
        (lines("{t},{v},{e}", "a,b,c"), {}, "no column bjd.*rv_columns"),
        (lines("{t},{v},{e}", "jd,rv,err"), {"columns": "rv=speed"}, "no column speed"),
        (lines("{t},{v},{e}", "jd,rv,err"), {"columns": "speed=2"}, "write it like"),
        (lines("{mjd},1,{v},{e}", "epoch,object,rv,rv_err"), {}, "no velocities of the primary"),
        (lines(" {t:9} {v:7} {e}", described("Date")), {}, "does not keep to the columns"),
        (lines("{t},{v},{e}", "jd,rv,err") + "#INFO QUERY_STATUS=OVERFLOW\n", {}, "no limit"),
    ],
)
def test_what_is_open_is_asked(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_several_files_in_a_notebook(tmp_path):
    (tmp_path / "old.txt").write_text(lines("{t} {v} {e}") + "2457900 nan 1\n")
    (tmp_path / "new.txt").write_text("100 1.5 0.002\n")
    new = {"rv_file": tmp_path / "new.txt", "rv_unit": "km/s", "rv_time_offset": 2458000}
    with pytest.warns(UserWarning, match="old.txt: left out 1 row"):
        target = kimapipe.read_target(
            write_star(tmp_path / "a.csv"), rv_file=[tmp_path / "old.txt", new], rv_unit="m/s"
        )
    rvs = target.velocities
    assert_rows(rvs, [*ROWS, (2458100, 1500, 2)])
    assert [rvs.instruments[i] for i in rvs.instrument] == ["old"] * 6 + ["new"]


def test_a_survey_shares_one_table_and_reports_what_it_chose(tmp_path, monkeypatch):
    (tmp_path / "all.csv").write_text(lines("{ab},{t},{v},{e}", "source_id,jd,rv,err"))
    (tmp_path / "more.csv").write_text("t,x,y\n100,1,1\n101,,1\n")
    (tmp_path / "sheet.csv").write_text(
        "target_id,star_mass,rv_file,rv_unit,rv_columns,rv_time_offset,notes\n"
        "A,0.5,all.csv,m/s\nB,,all.csv,m/s\n#D,1\nC,,all.csv,m/s\n"
        "A,,more.csv,km/s,rv=x error=y,2458000\nTotal,1.5\n"
    )
    opened, small_table = [], rv_table.small_table
    monkeypatch.setattr(
        rv_table,
        "small_table",
        lambda path, *rest: opened.append(path) or small_table(path, *rest),
    )
    inputs, out = write_stars(tmp_path / "data", "ABC"), tmp_path / "out"
    run_steps(inputs=inputs, targets=tmp_path / "sheet.csv", out=out, variants="single")
    assert table(out, "targets").n_rvs.tolist() == [4, 3, 0]
    assert table(out, "targets").star_mass[0] == 0.5
    assert [path.name for path in opened] == ["all.csv", "more.csv"]
    warnings = table(out, "warnings")
    assert warnings[["kind", "target_id"]].values.tolist() == [
        ["rv_rows_left_out", "A"],
        ["unreadable_rv_file", "C"],
        ["sheet_columns", "sheet"],
        *[["skipped_sheet_row", "sheet"]] * 2,
    ]
    assert all(text in "".join(warnings.message) for text in ("ignored notes", "#D,1", "Total,1.5"))


@pytest.mark.parametrize(
    ("text", "expected", "note"),
    [
        (f"designation,star_mass\nGaia DR4 {BH3},0.75", {}, "designation as target_id"),
        (f"target_id,star_mass\nGaia DR4 {BH3},0.75", {}, ""),
        (
            f"source_id,mass_flame,mass_flame_lower,mass_flame_upper\n{BH3},0.75,0.5,0.875",
            {"star_mass_err": 0.1875},
            "mass_flame as star_mass",
        ),
        (
            f"source_id,mass_flame,mass_flame_lower,mass_flame_upper,star_mass\n{BH3},2,1,3,0.75",
            {},
            "ignored mass_flame",
        ),
        (
            f"source_id,period,m1,m1_lower,m1_upper\n{BH3},400,0.75,0.5,1\n{BH3},12,0.75,0.5,1",
            {"star_mass_err": 0.25},
            "m1 as star_mass",
        ),
        (f"source_id,M1,e_M1\n{BH3},0.75,0.125", {"star_mass_err": 0.125}, "M1 as star_mass"),
        (f"source_id,m1,e_m1,mass_flame\n{BH3},2,0.1,0.75", {}, "ignored m1, e_m1"),
        (
            "Source;OName;RV;e_RV;Mass-Flame;b_Mass-Flame;B_Mass-Flame\n"
            f" ; ;km/s;km/s;Msun;Msun;Msun\n---;-;-;-;-;-;-\n{BH3};x;-357;2;0.75;0.5;1",
            {"star_mass_err": 0.25, "radial_velocity": -357, "radial_velocity_error": 2},
            "RV as radial_velocity",
        ),
    ],
)
def test_query_results_are_sheets(tmp_path, text, expected, note):
    (tmp_path / "sheet").write_text(text)
    notes = []
    sheet = read_sheet(tmp_path / "sheet", IngestSettings(), lambda *said: notes.extend(said))
    assert sheet == {BH3: SheetRow(star_mass=0.75, **expected)}
    assert note in "".join(notes) and bool(note) == bool(notes)


def test_stromgrens_index_is_no_mass(tmp_path):
    (tmp_path / "sheet").write_text("target_id,b-y,m1,c1\na,0.41,0.21,0.33\n")
    assert read_sheet(tmp_path / "sheet", IngestSettings()) == {"a": SheetRow()}


def test_a_repeated_row_names_its_file_once(tmp_path):
    (tmp_path / "sheet").write_text("target_id,solution,rv_file\na,Orbital,x\na,SB1,x\na,SB1,y\n")
    (row,) = read_sheet(tmp_path / "sheet", IngestSettings()).values()
    assert [file.path.name for files in row.files.values() for file in files] == ["x", "y"]


GAIA = "transit_id,obs_time_rv,radial_velocity,radial_velocity_error,rv_assumed_sb2\n"
FAINT = GAIA + "1,2000.5,,,false\n2,2100.5,,,false\n"


def test_gaias_rows_without_velocities_are_no_velocities(read, tmp_path):
    with pytest.raises(InputError, match="no valid row"):  # in anyone else's file they are a slip
        read("bjd,rv,rv_err\n2457001.5,,\n")
    assert read(FAINT)[0] is None
    (tmp_path / "sheet.csv").write_text("target_id,rv_file,rv_unit\na,rv.dat,km/s\n")
    given = {"inputs": write_stars(tmp_path / "data", "a"), "targets": tmp_path / "sheet.csv"}
    run_steps(**given, out=tmp_path / "out", variants="single,single_rv")
    assert table(tmp_path / "out", "evidence").status.tolist() == ["ok", "skipped"]


def test_double_lined_transits_are_kept_and_pointed_out(read):
    rvs, notes = read(GAIA + "1,2000.5,3,1,false\n2,2100.5,4,1,true\n")
    assert rvs.rv_ms.tolist() == [3, 4]
    assert "kept 1 row that Gaia took for double-lined" in notes and "(line 3)" in notes
    assert read(GAIA + "1,2000.5,3,1,false\n")[1] == ""


def test_too_many_instruments_are_refused_by_name(read):
    rows = [f"{2457001.5 + n},{n},1,night{n}\n" for n in range(31)]
    assert len(read("bjd,rv,rv_err,inst\n" + "".join(rows[:30]))[0].instruments) == 30
    text = "bjd,rv,rv_err,inst\n" + "".join(rows)
    with pytest.raises(InputError, match=r"rv\.dat: it names 31 instruments .*instrument=none"):
        read(text)
    assert len(read(text, columns="instrument=none")[0].instruments) == 1


@pytest.mark.parametrize(
    "given",
    [{"star_mass": 644}, {"star_mass": 0.644, "star_mass_err": 25}, {"radial_velocity_error": 1e4}],
)
def test_read_target_has_the_limits_of_the_sheet(given, tmp_path):
    with pytest.raises(InputError, match=f"{list(given)[-1]} must be .* at most"):
        kimapipe.read_target(write_star(tmp_path / "a.csv"), **given)


def test_a_later_row_may_not_contradict_the_first(tmp_path):
    (tmp_path / "sheet").write_text("target_id,star_mass,rv_file\na,1,x\na,2,y\n")
    with pytest.raises(InputError, match=r"line 3.*duplicated"):
        read_sheet(tmp_path / "sheet", IngestSettings())


@pytest.mark.parametrize(
    ("row", "refusal"),
    [([BH3, 1.125], None), ([float(BH3), 1.125], "rounded"), ([BH3, "=1+1"], "row 3.*formula")],
)
def test_workbooks(tmp_path, row, refusal):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    stars = book.create_sheet("Stars")
    for cells in (["My stars"], ["target_id", "star_mass"], row, [7, "0,5"]):
        stars.append(cells)
    book.save(path := tmp_path / "sheet.xlsx")
    if refusal:
        with pytest.raises(InputError, match=refusal):
            read_sheet(path, IngestSettings())
    else:
        expected = {BH3: SheetRow(star_mass=1.125), "7": SheetRow(star_mass=0.5)}
        assert read_sheet(path, IngestSettings()) == expected
