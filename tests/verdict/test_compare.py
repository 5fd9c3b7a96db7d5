"""Verdicts and detections from made-up evidences."""

import math

import pytest
from made_up_fits import TARGET, assessed
from twin import ORBIT

from kimapipe.config.survey import Config, Thresholds
from kimapipe.population.selection import Selection
from kimapipe.summary.result import Limit, ParameterSummary
from kimapipe.survey.batch import Member
from kimapipe.survey.load import Findings
from kimapipe.variants.variant import Variant
from kimapipe.verdict.fits import variant_called
from kimapipe.verdict.sequence import count_detected
from kimapipe.vetting.result import Check, Vetting


@pytest.mark.parametrize(
    ("ln_z", "verdict", "best", "rival"),
    [
        ({"kep1": 2.4, "scan1": -1}, "single", "kep1", None),
        ({"kep1": -2, "scan1": -1}, "single", "single", None),
        ({"kep1": 2.5, "scan1": 2.4}, "candidate", "kep1", None),
        ({"kep1": 5.0, "scan1": -9}, "candidate", "kep1", None),
        ({"kep1": 5.02, "scan1": -9}, "keplerian", "kep1", None),
        ({"kep1": 44.3, "scan1": 37.5, "scan2": 48.4}, "ambiguous", "scan2", "keplerian"),
        ({"kep1": 26.2, "scan2": 31.6, "scan3": 31.0}, "scan_angle", "scan2", None),
        ({"kep1": 30, "scan1": 1, "accel7": 36}, "acceleration", "accel7", None),
    ],
)
def test_verdicts(ln_z, verdict, best, rival):
    found = assessed({"single": 0.0, **ln_z}).comparison
    assert (found.verdict, found.best_variant, found.rival_family) == (verdict, best, rival)


def test_other_data_are_never_compared():
    found = assessed({"single": 0, "kep1": 1, "single_rv": -900, "kep1_rv": -800})
    astrometry, joint = found.by_dataset
    assert (astrometry.verdict, joint.verdict) == ("single", "keplerian")
    assert joint.ln_bayes_factor("keplerian", "single") == (100, pytest.approx(0.1 * 2**0.5))
    assert found.comparison.families == joint.families


def test_the_data_that_were_searched_for_orbits_speak_for_the_target():
    ln_z = {"single": 0, "scan1": -1, "kep1_rv": -800, "single_rv": -900}
    found = assessed(ln_z, variants="single,scan1,kep1_rv")
    assert (found.comparison.dataset, found.sequence.n_detected) == ("transits+rv", 1)


def test_a_free_number_supplies_its_own_null():
    found = assessed({"kepfree": [-100, -20, -23]}).comparison
    assert found.verdict == "keplerian"
    assert found.ln_bayes_factor("keplerian", "single")[0] == 80
    assert math.isnan(found.ln_bayes_factor("scan_angle", "single")[0])


@pytest.mark.parametrize(
    "parts",
    [
        {"likelihood": "student_t"},
        {"visit_noise": True},
        {"priors": {"baseline": "data"}},
        {"priors": {"parallax": "N(20, 1)"}},
        {"priors": {"jitter": "0"}},
    ],
)
def test_other_noise_or_nuisance_priors_get_their_own_null(parts):
    found = assessed(
        {"single": 0, "kep1": -2, "own": 30, "own_n0": 32},
        variants="single,kep1,own",
        custom_variants={"own": {"keplerians": 1, **parts}},
    )
    assert [each.verdict for each in found.by_null] == ["single", "single"]
    assert found.by_null[1].ln_bayes_factor("keplerian", "single")[0] == -2
    assert found.by_dataset == (found.comparison,) == found.by_null[:1]
    assert found.nulls == {
        "single": "single",
        "kep1": "single",
        "own": "own_n0",
        "own_n0": "own_n0",
    }


@pytest.mark.parametrize(
    ("priors", "of_target"),
    [
        ({"period": "U(100, 200)"}, {}),
        ({"parallax": "Gaussian(0, 100)"}, {}),
        ({"parallax": "N(20, 1)"}, {"parallax": "N(19, 1)"}),
    ],
)
def test_priors_that_resolve_alike_share_a_null(priors, of_target):
    custom = {"kep1": {"priors": priors}}
    found = assessed({"single": 0, "kep1": 9}, target_priors=of_target, custom_variants=custom)
    assert [each.verdict for each in found.by_null] == ["keplerian"]


def test_a_rival_is_fitted_again_with_the_noise_of_the_orbit():
    found = assessed(
        {"single": 0, "kep1": 50, "scan1": 10, "kep1_n0": 30, "scan1_for_kep1": 60},
        variants="single,kep1,scan1",
        custom_variants={"kep1": {"likelihood": "student_t"}},
    )
    assert found.comparison.verdict == "scan_angle"
    assert found.settings["scan1_for_kep1"].variant.likelihood == "student_t"


@pytest.mark.parametrize("status", ["failed", "skipped"])
@pytest.mark.parametrize("name", ["single", "kep1", "scan1"])
def test_a_family_without_an_evidence_leaves_no_verdict(name, status):
    found = assessed({"single": 0, "kep1": 1, "scan1": 1, name: status}).comparison
    assert found.verdict is None
    assert f"{name} {status}: it broke" in found.troubles.reason


def test_a_doubtful_verdict_gives_every_cause():
    ln_z = {"single": 0, "kep1": 1, "scan1": 9, "scan2": None}
    found = assessed(ln_z, {"scan1": ("not_converged", "better_fit_excluded")}).comparison
    assert found.verdict == "scan_angle"
    assert found.troubles.flags == {"failed_fit", "not_converged", "better_fit_excluded"}


@pytest.mark.parametrize(
    ("ln_z", "detected"),
    [([0, 4], 0), ([0, 6, 10], 1), ([0, 1, 7], 2), ([0, 4, 8], 0), ([0, -4, 2], 0)],
)
def test_the_number_detected_beats_every_smaller_number(ln_z, detected):
    assert count_detected(ln_z, Thresholds()) == detected


NARROW = {"narrow": {"keplerians": 1, "priors": {"period": "U(300, 320)"}}}
BESIDE = {"both": {"keplerians": 1, "harmonics": 1}}


@pytest.mark.parametrize(
    ("ln_z", "settings", "verdict", "detected"),
    [
        ({"kepfree": [0, 4, 8]}, {}, "candidate", 0),
        ({"single": 0, "kep1": 4, "kep2": 8}, {}, "candidate", 0),
        ({"single": 0, "kep2": 4, "kep1": 6}, {"variants": "single,kep2"}, "keplerian", 1),
        ({"single": 0, "kep1": 4, "narrow": 8}, {"custom_variants": NARROW}, "keplerian", 1),
        ({"single": 0, "scan1": -2, "both": 4}, {"custom_variants": BESIDE}, "candidate", 0),
        ({"single": 0, "kep1": 30, "scan1": 40}, {}, "scan_angle", 0),
    ],
)
def test_the_verdict_and_the_detections_agree(ln_z, settings, verdict, detected):
    found = assessed(ln_z, **settings)
    assert (found.comparison.verdict, len(found.detections)) == (verdict, detected)


@pytest.mark.parametrize(
    ("ln_z", "settings", "detected", "extra", "flags"),
    [
        ({"single": 0, "kep1": 1}, {}, 0, "kep1", set()),
        ({"single": 0, "kep1": 50, "kep2": 90, "kep3": 89}, {}, 2, "kep3", set()),
        ({"single": 0, "kep1": 50, "kep2": 90, "kep3": 99}, {}, 3, None, {"no_followup"}),
        ({"single": 0, "kep1": 50}, {"followup": {"enabled": False}}, 1, None, {"no_followup"}),
        ({"single": 0, "kep1": 50, "kep2": None}, {}, 1, None, {"failed_fit"}),
        ({"single": 0, "kep1": None}, {}, None, None, {"failed_fit"}),
        ({"kepfree": [0, 50, 49]}, {"variants": "kepfree"}, 1, "kepfree", set()),
        ({"single": 0, "kep1": 1, "kep2": 9, "kep3": 8}, {"variants": "kep2"}, 2, "kep3", set()),
        (
            {"single": 0, "single_rv": 0, "kep1_rv": 50, "kep1_rv_n2": 49},
            {"variants": "single,kep1_rv"},
            1,
            "kep1_rv_n2",
            set(),
        ),
    ],
)
def test_the_sequence_of_fits(ln_z, settings, detected, extra, flags):
    found = assessed(ln_z, **{"variants": "single,kep1", "followup": {}, **settings}).sequence
    assert (found.n_detected, found.troubles.flags) == (detected, flags)
    assert (found.extra and found.extra.variant) == extra
    assert [limit.n_keplerians for limit in found.limits] == ([detected + 1] if extra else [])


@pytest.mark.parametrize(
    ("detected", "period_bin", "is_near"),
    [
        (1000, (900, 1100), True),
        (1000, (5000, 9000), True),  # 0.4 cycles, against 2
        (1000, (300, 450), False),  # 4.4 or more
        (100, (90, 110), False),  # so many cycles that the draws reach the tail
        (100, (2000, 4000), False),  # only the orbit that was not detected is there
    ],
)
def test_a_limit_beside_a_long_orbit_is_flagged(detected, period_bin, is_near):
    periods = enumerate((detected, 3000), 1)
    rows = tuple(ParameterSummary(n, "period", p, p, p, p, "d") for n, p in periods)
    ln_z = {"single": 0, "kep1": 50, "kep2": 49}
    sequence = assessed(ln_z, parameters=rows).sequence
    assert sequence.is_near_detected_period(Limit(2, *period_bin, 1, 1, 100), 2000) == is_near


@pytest.mark.parametrize(
    ("count", "further", "n_detected"),
    [(0, {}, 1), (1, {"kep2": 51}, 1), (2, {"kep2": 51, "kep3": 90}, 3)],
)
def test_the_vetting_says_how_many_further_orbits_are_fitted(count, further, n_detected):
    tested = Vetting("star", "kep1", "ok", further_orbits=count)
    ln_z = {"single": 0, "kep1": 50, **further}
    found = assessed(ln_z, tested=tested, variants="single,kep1", followup={})
    assert found.sequence.n_detected == n_detected
    assert found.sequence.troubles.flags == (set() if count == 1 else {"no_followup"})


@pytest.mark.parametrize(
    ("rival", "status", "doubts", "left_out"),
    [
        ({"scan1": 10}, "ok", (), "no_star_mass"),
        ({"scan1": 10}, "failed", ("not_vetted",), "failed_fit"),
        ({"scan1": 28}, "ok", ("verdict",), "scan_angle"),
        ({"accel7": 28}, "ok", ("verdict",), "no_star_mass"),
        ({"accel7": 40}, "ok", ("verdict",), "impostor"),
    ],
)
def test_a_secure_orbit_needs_the_verdict_and_a_finished_vetting(rival, status, doubts, left_out):
    found = assessed({"single": 0, "kep1": 30, **rival}, tested=Vetting("star", "kep1", status))
    assert (found.secure, found.doubts) == (not doubts, doubts)
    findings = Findings(Member("star", ""), TARGET, found, {})
    assert Selection(Config()).why_left_out(findings) == left_out


@pytest.mark.parametrize(("scan1", "detections"), [(10, 1), (40, 0)])
def test_a_scan_angle_star_shows_no_known_object(scan1, detections):
    custom = {"known": {"known_objects": [{k: str(v) for k, v in ORBIT._asdict().items()}]}}
    found = assessed({"single": 0, "known": 30, "scan1": scan1}, custom_variants=custom)
    assert len(found.detections) == detections


@pytest.mark.parametrize(("beside", "detected"), [(-3, 0), (29, 1)])
def test_a_known_object_is_listed_however_faint_and_the_search_goes_on_beside_it(beside, detected):
    custom = {"known": {"known_objects": [{k: str(v) for k, v in ORBIT._asdict().items()}]}}
    ln_z = {"single": 0, "kep1": beside + 1, "known": -1, "known_n1": beside}
    found = assessed(ln_z, variants="single,kep1,known", custom_variants=custom)
    assert [each.component for each in found.detections] == [1, 2][: 1 + detected]
    assert found.sequence.n_detected == detected
    assert bool(found.sequence.limits) == (not detected)


@pytest.mark.parametrize(
    ("further", "verdict", "variant"),
    [
        ({"pair": 42, "kep1_pair": 46}, "scan_angle", None),  # does not beat the pair alone
        ({"pair": 35, "kep1_pair": 44}, "scan_angle", None),  # nor the harmonic
        ({"pair": 42, "kep1_pair": 48, "kep1_pair_n2": 47}, "keplerian", "kep1_pair"),
    ],
)
def test_an_orbit_beside_a_pair_must_beat_all_that_was_fitted(further, verdict, variant):
    ln_z = {"single": 0, "kep1": 30, "scan1": 40} | further
    found = assessed(ln_z, variants="single,kep1,scan1", followup={})
    assert found.comparison.verdict == found.by_dataset[0].verdict == verdict
    assert [each.variant for each in found.detections] == [variant] * bool(variant)


def test_an_orbit_beside_a_pair_that_fails_a_test_leaves_the_verdict_alone():
    ln_z = {"single": 0, "kep1": 30, "scan1": 40, "pair": 42, "kep1_pair": 90}
    tested = Vetting("star", "kep1_pair", "ok", checks=(Check(1, "residuals", 9, 2, False, False),))
    found = assessed(ln_z, tested=tested, variants="single,kep1,scan1", followup={})
    assert (found.comparison.verdict, found.detections) == ("scan_angle", ())


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("kep3", {"keplerians": 3}),
        ("my_own_n2_", {"keplerians": 2, "harmonics": 1}),
        ("my_own_null", {}),
        ("kep1_pair", {"keplerians": 1, "components": ["pair"]}),
        ("kep1_acceleration_n2", {"keplerians": 2, "components": ["acceleration"]}),
    ],
)
def test_a_stored_follow_up_is_known_by_its_name_when_no_verdict_asks_for_it(name, keys):
    custom = {"my_own": {"keplerians": 1, "harmonics": 1}}
    config = Config(variants="single,kep1,my_own", custom_variants=custom)
    assert variant_called(config, name) == Variant(**keys)
