"""Cleaning and binning, against worked examples and a transit-by-transit restatement."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kimapipe.datasets.gaia.binning import DROP_REASONS, MEASUREMENT, clean, clean_target
from kimapipe.errors import InputError
from kimapipe.read.settings import IngestSettings

DEFAULTS = IngestSettings()
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def transit(w, sigma=1.0, psi=0.5, day=0, first_ccd=1):
    rows = np.zeros(len(w), MEASUREMENT)
    rows["time"] = 2457000.0 + day + np.arange(len(w)) * 5 / 86400
    rows["w"], rows["sigma"], rows["psi"], rows["parallax_factor"] = w, sigma, psi, 0.3
    rows["ccd"] = first_ccd + np.arange(len(w))
    return rows


def counted(cleaned):
    assert tuple(cleaned.dropped) == DROP_REASONS
    return {reason: count for reason, count in cleaned.dropped.items() if count}


def test_weights_are_inverse_variances():
    binned = clean(transit([0.0, 5.0], sigma=[1.0, 2.0]), DEFAULTS).transits
    assert binned.w_mas == pytest.approx([1.0])
    assert binned.sigma_mas == pytest.approx([1.25**-0.5])
    assert (binned.time_jd - 2457000) * 86400 == pytest.approx([1.0], abs=1e-4)


def test_scan_angles_average_across_the_branch_cut():
    binned = clean(transit([0.0, 0.1], psi=[np.pi - 0.01, 0.03 - np.pi]), DEFAULTS).transits
    assert binned.psi_rad == pytest.approx([0.01 - np.pi])


@pytest.mark.parametrize(
    ("w", "threshold", "kept"),
    [([0, 1, 6], 5, 3), ([0, 1, 6.01], 5, 2), ([0, 100], 5, 2), ([0, 1, 4.5], 3, 2)],
)
def test_outliers_need_three_ccds_and_exceed_the_threshold(w, threshold, kept):
    binned = clean(transit(w), IngestSettings(outlier_sigma=threshold)).transits
    assert binned.n_ccd.tolist() == [kept]


def test_every_cause_is_counted():
    rows = transit(np.linspace(0, 1, 10), first_ccd=0)
    rows["psi"][1], rows["sigma"][2], rows["w"][5], rows["w"][6] = np.nan, 0, 2e6, 50
    rows["unused"][3] = rows["flagged"][4] = True
    early = transit([0.1, 0.2, 0.3], day=-1000)
    cleaned = clean(np.concatenate([rows, rows[-1:], early]), DEFAULTS)
    once = "sky_mapper missing bad_error not_used flagged glitch duplicate outlier"
    assert counted(cleaned) == {
        **{f"ccds_{cause}": 1 for cause in once.split()},
        "ccds_outside_mission": 3,
    } | {"transits_outside_mission": 1}
    assert cleaned.transits.w_mas == pytest.approx([8 / 9])


@pytest.mark.parametrize("numbers", [np.arange(10), np.arange(1, 11), -1])
def test_the_sky_mapper_is_never_used(numbers):
    rows = transit([4.0, *np.linspace(-1, 1, 9)])
    rows["ccd"] = numbers
    assert clean(rows, DEFAULTS).transits.w_mas == pytest.approx([0.0])


def test_binned_transits_pass_through_and_repeats_are_dropped():
    rows = np.concatenate([transit([1000.0 * day], day=day) for day in (3, 1, 2, 2, 4)])
    rows["ccd"] = -1
    cleaned = clean(rows, DEFAULTS)
    assert cleaned.ccds is None
    assert cleaned.transits.w_mas.tolist() == [1000, 2000, 3000, 4000]
    assert counted(cleaned) == {"transits_duplicate": 1}
    rows["w"][2] += 1
    with pytest.raises(InputError, match=r"2457002\.00000 is duplicated with different values"):
        clean(rows, DEFAULTS)


def test_two_versions_of_every_transit_are_refused():
    rows = np.concatenate([transit(np.arange(9) / 9, day=day) for day in range(8)])
    other = rows.copy()
    other["w"] += 0.01
    for label in (0, 1):  # under the same transit ids, and under others
        other["transit"] = label
        with pytest.raises(InputError, match="duplicated with different values"):
            clean(np.concatenate([rows, other]), DEFAULTS)


@st.composite
def sources(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    transits = []
    for day, size in enumerate(draw(st.lists(st.integers(1, 9), min_size=1, max_size=12))):
        rows = transit(rng.standard_cauchy(size), rng.uniform(0.1, 2, size), day=day * 0.074)
        rows["psi"] = rng.uniform(-7, 7) + rng.normal(0, 0.01, size)
        rows["parallax_factor"] = rng.uniform(-0.7, 0.7, size)
        rows["unused"] = rng.random(size) < draw(st.sampled_from([0, 0.3, 1]))
        rows["w"][rng.random(size) < 0.1] = draw(st.sampled_from([np.nan, np.inf, -3e6]))
        transits.append(rows)
    return transits


@seeded
@given(sources())
def test_binning_follows_the_rule_transit_by_transit(transits):
    expected = []
    for rows in transits:
        rows = rows[(np.abs(rows["w"]) <= 1e6) & ~rows["unused"]]
        if len(rows) >= 3:
            rows = rows[np.abs(rows["w"] - np.median(rows["w"])) <= 5 * rows["sigma"]]
        if len(rows):
            weights = rows["sigma"] ** -2
            time, w, factor = (
                np.average(rows[name], weights=weights) for name in ("time", "w", "parallax_factor")
            )
            psi = np.angle(np.sum(weights * np.exp(1j * rows["psi"])))
            expected.append([time, w, weights.sum() ** -0.5, psi, factor, len(rows)])
    binned = clean(np.concatenate(transits), DEFAULTS).transits
    found = np.column_stack(list(vars(binned).values())[:6])
    np.testing.assert_allclose(found, np.reshape(expected, (-1, 6)), rtol=0, atol=1e-8)


@seeded
@given(sources())
def test_everything_is_either_kept_or_counted(transits):
    rows = np.concatenate(transits)
    binned, ccds, dropped = clean(rows, DEFAULTS)
    lost = {level: sum(dropped[r] for r in dropped if r.startswith(level)) for level in "ct"}
    assert binned.n_ccd.sum() == len(ccds) == len(rows) - lost["c"]
    assert len(binned) == len(transits) - lost["t"]


@seeded
@given(sources(), st.integers(0, 1000))
def test_row_order_and_exact_repeats_change_nothing(transits, seed):
    rows, rng = np.concatenate(transits), np.random.default_rng(seed)
    mixed = rng.permutation(np.concatenate([rows, rng.choice(rows, 3)]))
    first, second = (vars(clean(each, DEFAULTS).transits) for each in (rows, mixed))
    np.testing.assert_equal(first, second)


def detected_twice(doubles, shift=0.2, labelled=True):
    """Twelve crossings at w = day, the first `doubles` with a second, less precise detection."""
    first = [transit(np.full(9, float(day)), 0.3, day=day) for day in range(12)]
    second = [transit(np.full(9, day + shift), 0.4, day=day) for day in range(doubles)]
    for label, rows in enumerate(second + first, 1):
        rows["transit"] = label * labelled
    return np.concatenate(first + second)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_crossing_detected_twice_counts_once(labelled):
    target = clean_target("a", detected_twice(4, labelled=labelled), DEFAULTS)
    assert target.transits.w_mas == pytest.approx(np.arange(12))
    assert target.transits.sigma_mas == pytest.approx([0.1] * 12)
    assert counted(target) == {"ccds_double_detection": 36, "transits_double_detection": 4}
    assert (len(target.ccds), target.crowding) == (108, {"double_detections": 1 / 3})


def test_binned_double_detections_count_once_too():
    rows = detected_twice(4)[::9]
    rows["n_ccd"], rows["time"][12:] = 9, rows["time"][12:] + 1e-6
    cleaned = clean(rows, DEFAULTS)
    assert cleaned.transits.w_mas.tolist() == list(range(12))
    assert counted(cleaned) == {"transits_double_detection": 4}


def test_two_images_are_dropped_if_rare_and_else_refused():
    assert clean(detected_twice(2, 200), DEFAULTS).transits.w_mas == pytest.approx(range(2, 12))
    with pytest.raises(InputError, match="one source for each source_id"):
        clean(detected_twice(4, 200), DEFAULTS)


def test_two_versions_under_one_transit_id_are_refused():
    rows = detected_twice(1)
    rows["transit"][-9:] = rows["transit"][0]
    with pytest.raises(InputError, match="one version of each transit"):
        clean(rows, DEFAULTS)


def test_one_flagged_ccd_marks_its_transit():
    rows = np.concatenate([transit([0.0, 0.1, 0.2], day=day) for day in range(4)])
    rows["multipeak"][4] = True
    assert clean_target("a", rows, DEFAULTS, ["multipeak"]).crowding["multipeak"] == 1 / 4
