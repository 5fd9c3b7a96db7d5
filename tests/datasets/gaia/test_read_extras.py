"""What an input gives besides positions: perspective, colour and signs of a second source."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from surveys import run_steps, write_star

import kimapipe
from kimapipe.errors import InputError
from kimapipe.read.reader import SheetRow
from kimapipe.read.settings import IngestSettings
from kimapipe.survey.batch import BatchContent, Member
from kimapipe.survey.epoch_file import EpochReader
from kimapipe.targets.sheet import read_sheet

NAN = np.nan


def write(path, **columns):
    """Four transits of a sky mapper and two CCDs, whose weights are as 4 to 1."""
    table = {
        "obs_time_tcb": [[(2000 + day) * 86400e9 + 5e9 * i for i in range(3)] for day in range(4)],
        "centroid_pos_al": [[NAN, 1.0, 6.0]] * 4,
        "centroid_pos_error_al": [[NAN, 1.0, 2.0]] * 4,
        "scan_pos_angle": 40.0,
        "parallax_factor_al": 0.5,
    }
    pd.DataFrame(table | columns).to_parquet(path)
    return path


EXTRAS = {
    "obs_time_bary_corr": np.array([1, -0.5, 0.25, 0]) * 499.004784e9,
    "colour_factor_al": [[9, 1, 6], [9, NAN, 3], [NAN] * 3, [1.0] * 5],
    "nu_eff_error": [NAN, 0.02, 0.02, 0.02],
    "multipeak": [True, False, False, False],
    "blended": [True, True, None, True],
}


def check_extras(target):
    assert target.transits.w_mas == pytest.approx([2] * 4)
    assert target.transits.radial_factor == pytest.approx([-1, 0.5, -0.25, 0])
    assert target.transits.colour_factor == pytest.approx([2, 3, 0, 0])
    assert target.colour_error == 0.02
    assert target.crowding == {"double_detections": 0, "multipeak": 0.25, "blended": 0.75}


def test_factors_are_binned_like_w_and_cost_no_ccd(tmp_path):
    target = kimapipe.read_target(write(tmp_path / "a", **EXTRAS))
    check_extras(target)
    assert target.ccds.colour_factor == pytest.approx([1, 6, 3, 3, 0, 0, 0, 0])
    bare = kimapipe.read_target(write(tmp_path / "a"))
    assert bare.transits.radial_factor is bare.transits.colour_factor is bare.colour_error is None
    assert bare.crowding == {"double_detections": 0}


@pytest.mark.parametrize(
    ("colour", "error", "expected"),
    [(np.float32(1.43), NAN, 0.085), (1.43, 0.01, 0.01), (1.5, NAN, None), (0.0015, 2e-5, 0.02)],
)
def test_the_colour_error(tmp_path, colour, error, expected):
    path = write(tmp_path / "a", nu_eff_used_in_astrometry=colour, nu_eff_error=error)
    assert kimapipe.read_target(path).colour_error == pytest.approx(expected)


def test_the_survey_stores_it_all(tmp_path):
    (tmp_path / "sheet.csv").write_text("target_id,radial_velocity,radial_velocity_error\na,-110,2")
    inputs = [write(tmp_path / "a", **EXTRAS), write(tmp_path / "b")]
    out = tmp_path / "out"
    run_steps(inputs=inputs, targets=tmp_path / "sheet.csv", out=out, variants="single")
    (batch,) = out.glob("store/batches/*")
    members = BatchContent.read(out, batch.name).members
    full, bare = (member.load(out, EpochReader()) for member in members)
    check_extras(full)
    assert (full.radial_velocity, full.radial_velocity_error) == (-110, 2)
    assert bare.transits.colour_factor is bare.radial_velocity is None
    for name in ("radial_velocity", "radial_velocity_error", "colour_error"):
        assert replace(members[0], **{name: 5.0}).content != members[0].content


def test_epochs_stored_in_format_1_still_load(tmp_path):
    names = ["time_jd", "w_mas", "sigma_mas", "psi_rad", "parallax_factor", "n_ccd"]
    stored = pa.record_batch([[1.0], [2.0], [3.0], [4.0], [0.5], [9]], names)
    (tmp_path / "store/inputs").mkdir(parents=True)
    with pa.ipc.new_file(str(tmp_path / "store/inputs/c.arrow"), stored.schema) as file:
        file.write_batch(stored)
    member = json.loads('{"target_id": "a", "source": "a.csv", "chunk": "c", "n_transits": 1}')
    transits = Member(**member).load(tmp_path, EpochReader()).transits
    assert (transits.w_mas, transits.n_ccd, transits.colour_factor) == ([2], [9], None)


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [
        ("radial_velocity [m/s],radial_velocity_error", "-2000,500", (-2, 0.5)),
        ("radial_velocity,radial_velocity_error (m/s)", "-2,500", (-2, 0.5)),
        ("dr2_radial_velocity,dr2_radial_velocity_error", "-2,1", (None, None)),
    ],
)
def test_the_sheet_s_radial_velocity(tmp_path, columns, cells, expected):
    (tmp_path / "sheet.csv").write_text(f"target_id,{columns}\na,{cells}\n")
    row = read_sheet(tmp_path / "sheet.csv", IngestSettings())["a"]
    assert row == SheetRow(radial_velocity=expected[0], radial_velocity_error=expected[1])


def test_a_radial_velocity_in_the_wrong_unit_is_refused(tmp_path):
    (tmp_path / "sheet.csv").write_text("target_id,radial_velocity\na,-110470\n")
    with pytest.raises(InputError, match=r"line 2.*km/s"):
        read_sheet(tmp_path / "sheet.csv", IngestSettings())
    assert kimapipe.read_target(write(tmp_path / "a"), radial_velocity=-110).radial_velocity == -110
    with pytest.raises(InputError, match="km/s"):
        kimapipe.read_target(tmp_path / "a", radial_velocity=-110470)


def test_a_real_source_with_double_detections_has_gaia_s_parallax(shared):
    target = kimapipe.read_target(shared / "data/troubled/double_detections.parquet")
    assert target.colour_error == 0.085
    parallax = kimapipe.fit_variant(target, "single").samples.parallax
    assert abs(parallax.median() - 34.42) < 2 * parallax.std()


@pytest.mark.parametrize(("unit", "factor"), [("rad", 180 / np.pi), ("deg", 1)])
def test_scan_angles_that_are_plainly_in_the_other_unit_are_pointed_out(tmp_path, unit, factor):
    right = kimapipe.read_target(write_star(tmp_path / "right.csv")).transits
    rows = pd.read_csv(tmp_path / "right.csv")
    rows[f"psi [{unit}]"] = rows.pop("psi_rad") * factor
    rows.to_csv(tmp_path / "wrong.csv", index=False)
    with pytest.warns(UserWarning, match="correct their unit"):
        found = kimapipe.read_target(tmp_path / "wrong.csv").transits
    assert found.psi_rad == pytest.approx(right.psi_rad)
