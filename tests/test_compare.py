import math

import pytest
from kimapipe.survey.ladder import Ladder

from kimapipe.config import Config
from kimapipe.fit.result import FitResult, Limit, Multiplicity
from kimapipe.model.variant import BUILT_IN
from kimapipe.verdict.compare import Thresholds, compare, count_detected, main_comparison


def fit(name, ln_z, **fields):
    if ln_z is None:
        return FitResult("star", name, "failed", "it broke")
    if isinstance(ln_z, list):
        fields["multiplicity"] = tuple(Multiplicity(n, z, 0.1, 0) for n, z in enumerate(ln_z))
        ln_z = max(ln_z)
    return FitResult("star", name, "ok", ln_z=ln_z, ln_z_err=0.1, **fields)


def comparisons(**ln_z):
    fits = {name: fit(name, value) for name, value in ln_z.items()}
    return compare({name: BUILT_IN[name] for name in ln_z}, fits, Thresholds())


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
    (found,) = comparisons(single=0.0, **ln_z)
    assert (found.verdict, found.best_variant, found.rival_family) == (verdict, best, rival)


def test_other_data_are_never_compared():
    astrometry, joint = comparisons(single=0, kep1=1, single_rv=-900, kep1_rv=-800)
    assert (astrometry.verdict, joint.verdict) == ("single", "keplerian")
    assert joint.ln_bayes_factor("keplerian", "single") == (100, pytest.approx(0.1 * 2**0.5))
    assert main_comparison([astrometry, joint]) is astrometry
    assert main_comparison(comparisons(single=0, single_rv=0, kep1_rv=9)).dataset == "transits+rv"
    assert [each.verdict for each in comparisons(single=0, kep1_rv=900)] == [None, None]


def test_a_free_number_supplies_its_own_null():
    (found,) = comparisons(kepfree=[-100, -20, -23])
    assert found.verdict == "keplerian"
    assert found.ln_bayes_factor("keplerian", "single")[0] == 80
    assert math.isnan(found.ln_bayes_factor("scan_angle", "single")[0])


def test_a_doubtful_verdict_says_so():
    fits = {
        "single": fit("single", 0),
        "kep1": fit("kep1", None),
        "scan1": fit("scan1", 9, flags=("not_converged",)),
    }
    (found,) = compare({name: BUILT_IN[name] for name in fits}, fits, Thresholds())
    assert found.flags == ("failed_fit", "not_converged")
    assert "kep1 failed: it broke" in found.reason


@pytest.mark.parametrize(
    ("ln_z", "detected"), [([0, 4], 0), ([0, 6, 10], 1), ([0, 1, 7], 2), ([0, 4, 8], 0)]
)
def test_the_number_detected_beats_every_smaller_number(ln_z, detected):
    assert count_detected(ln_z, Thresholds()) == detected


def climb(ln_z, **settings):
    """Climb a ladder whose fits have these evidences; asking for any other fit fails."""
    limits = tuple(Limit(n, 10, 20, a0_limit=n, mass_limit_mjup=1, ess=100) for n in range(1, 5))
    return Ladder(Config(**settings)).climb(lambda name, _: fit(name, ln_z[name], limits=limits))


@pytest.mark.parametrize(
    ("ln_z", "settings", "detected", "extra", "flags"),
    [
        ({"single": 0, "kep1": 1}, {}, 0, "kep1", ()),
        ({"single": 0, "kep1": 50, "kep2": 90, "kep3": 89}, {}, 2, "kep3", ()),
        ({"single": 0, "kep1": 50, "kep2": 90, "kep3": 99}, {}, 3, None, ("no_followup",)),
        ({"single": 0, "kep1": 50}, {"followup": {"enabled": False}}, 1, None, ("no_followup",)),
        ({"single": 0, "kep1": 50, "kep2": None}, {}, 1, None, ("failed_fit",)),
        ({"single": 0, "kep1": None}, {}, None, None, ("failed_fit",)),
        ({"kepfree": [0, 50, 49]}, {"variants": "kepfree"}, 1, "kepfree", ()),
        ({"single": 0, "kep1": 1, "kep2": 9, "kep3": 8}, {"variants": "kep2"}, 2, "kep3", ()),
        (
            {"single_rv": 0, "kep1_rv": 50, "kep1_rv_n2": 49},
            {"variants": "single,kep1_rv"},
            1,
            "kep1_rv_n2",
            (),
        ),
    ],
)
def test_the_ladder(ln_z, settings, detected, extra, flags):
    found = climb(ln_z, **settings)
    assert (found.n_detected, found.flags) == (detected, flags)
    assert (found.extra and found.extra.variant) == extra
    assert [limit.n_keplerians for limit in found.limits] == ([detected + 1] if extra else [])
