"""An orbit is not secure if the fits behind it warn of themselves."""

import pytest
from made_up_fits import assessed
from surveys import PLANET, QUICK
from twin import small_target

import kimapipe
from kimapipe.summary.result import ParameterSummary
from kimapipe.vetting.result import Check, Vetting

PASSED = Vetting("star", "kep1", "ok")
LN_Z = {"single": 0, "kep1": 50, "scan1": 10, "scan2": 9, "kep2": 48}
FOLLOWED_UP = {"variants": "single,kep1,scan1,scan2", "followup": {}}
UNCONVERGED, EXCLUDED = ("not_converged",), ("better_fit_excluded",)


def test_a_fit_of_a_thousand_calls_gives_no_secure_orbit():
    found = kimapipe.vet_target(kimapipe.read_example("Giant planet"), sampler={"max_calls": 1000})
    assert not found.secure
    assert "not_converged" in found.doubts


@pytest.mark.parametrize(
    ("changed", "flags", "ess", "doubts"),
    [
        ({}, {}, 2000, ()),
        ({}, {"kep1": UNCONVERGED}, 2000, UNCONVERGED),
        ({}, {"kep1": EXCLUDED}, 2000, EXCLUDED),
        ({}, {"kep2": EXCLUDED}, 2000, EXCLUDED),
        ({"scan2": None}, {}, 2000, ("failed_fit",)),
        ({"kep2": None}, {}, 2000, ("failed_fit",)),
        ({"kep2": "skipped"}, {}, 2000, ()),
        ({"scan2": "skipped"}, {}, 2000, ()),
        # The errors are 0.1, and a detection takes 5.01.
        ({"kep2": 54.6}, {"kep2": UNCONVERGED}, 2000, ()),
        ({"kep2": 54.8}, {"kep2": UNCONVERGED}, 2000, UNCONVERGED),
        ({"scan2": 44.6}, {"scan2": UNCONVERGED}, 2000, ()),
        ({"scan2": 44.8}, {"scan2": UNCONVERGED}, 2000, UNCONVERGED),
        ({}, {"kep2": UNCONVERGED}, 3, UNCONVERGED),
        ({}, {"single": UNCONVERGED}, 3, UNCONVERGED),
    ],
)
def test_only_a_fit_that_could_change_the_orbit_is_a_doubt(changed, flags, ess, doubts):
    found = assessed(LN_Z | changed, flags, tested=PASSED, ess=ess, **FOLLOWED_UP)
    assert (found.doubts, found.secure) == (doubts, not doubts)


@pytest.mark.parametrize(
    ("flags", "doubts"), [(UNCONVERGED, ()), ((*UNCONVERGED, "search_cut_short"), UNCONVERGED)]
)
def test_an_unconverged_fit_that_finds_the_same_orbit_is_no_doubt(flags, doubts):
    rows = tuple(ParameterSummary(1, name, 9, 10, 11, 10, "") for name in ("period", "a0"))
    found = assessed(LN_Z, {"kep2": flags}, tested=PASSED, ess=3, parameters=rows, **FOLLOWED_UP)
    assert found.doubts == doubts


@pytest.mark.parametrize(
    ("priors", "doubts"),
    [
        ({}, ()),
        ({"period": "LU(10, 480)"}, EXCLUDED),
        ({"a0": "U(0, 0.5)"}, EXCLUDED),
        ({"a0": "N(0.25, 0.01)"}, EXCLUDED),
    ],
)
def test_an_orbit_that_a_prior_holds_back_is_in_doubt(priors, doubts):
    star = small_target(70, orbits=[PLANET])  # of 500 days and 0.6 mas
    found = kimapipe.vet_target(star, priors=priors, sampler=QUICK, followup={"enabled": False})
    assert set(found.doubts) & set(EXCLUDED) == set(doubts)
    assert found.secure == (not doubts)


def test_only_the_orbit_that_a_converged_fit_has_takes_its_numbers():
    def rows(*periods):
        return tuple(ParameterSummary(n, "period", *x, x[1], "d") for n, x in enumerate(periods, 1))

    parameters = {"kep1": rows((99, 100, 101)), "kep2": rows((100, 101, 102), (90, 900, 9000))}
    ln_z = {"single": 0, "kep1": 50, "kep2": 70}
    found = assessed(ln_z, {"kep2": UNCONVERGED}, tested=PASSED, parameters=parameters)
    summary = [(each.variant, each.period.q50, each.doubts) for each in found.detections]
    assert summary == [("kep1", 100, ()), ("kep2", 900, UNCONVERGED)]


def test_a_vague_orbit_is_not_mistaken_for_a_spurious_one_in_another_fit():
    def rows(*periods):
        return tuple(ParameterSummary(n, "period", *x, x[1], "d") for n, x in enumerate(periods, 1))

    pair = (599, 600, 601), (449, 450, 451)
    parameters = {"kep1": rows((603, 604, 605)), "kep2": rows(*pair)}
    parameters["kep3"] = rows(*pair, (11, 12, 500))
    checks = tuple(Check(n, "jump", 0, 1, n != 2, True) for n in (1, 2, 3))
    found = assessed(
        {"single": 0, "kep1": 50, "kep2": 70, "kep3": 90},
        {"kep3": UNCONVERGED},
        tested=Vetting("star", "kep3", "ok", checks=checks),
        parameters=parameters,
        custom_variants={"kep3": {"keplerians": 3}},
    )
    assert [each.variant for each in found.detections] == ["kep1", "kep3", "kep3"]
