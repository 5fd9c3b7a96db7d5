"""The rules of docs/vetting.md that a loud orbit or a loud impostor does not put to the test."""

import math
from dataclasses import replace

import numpy as np
import pytest
from surveys import PLANET, QUICK
from twin import small_target

import kimapipe
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.datasets.gaia.rivals import RIVALS, Series
from kimapipe.datasets.gaia.templates import Family
from kimapipe.fit.settings import FitSettings
from kimapipe.model.dataset import Unexplained
from kimapipe.model.parameters import PriorChoice
from kimapipe.simulate import Star, simulate_target
from kimapipe.variants.built_in import BUILT_IN
from kimapipe.variants.variant import Variant
from kimapipe.vetting import checks
from kimapipe.vetting.evidence import quick_fit
from kimapipe.vetting.linearised import LinearisedOrbit, with_given_signals_linearised
from kimapipe.vetting.request import Request
from kimapipe.vetting.settings import VettingSettings
from kimapipe.vetting.target import vet

CHEAP = {"sampler": QUICK, "limits": {"period_bins": 1, "percentile": 50}}
CHEAP["followup"] = {"enabled": False}
LOUD = PLANET._replace(a0=2)
STAR = small_target(90, orbits=[LOUD], per_visit=3)
VISIT = np.cumsum(np.diff(STAR.transits.time_jd, prepend=0) > 4) - 1


def request_for(target, variant="kep1", **settings):
    fit = kimapipe.fit_variant(target, variant, sampler=QUICK, limits=CHEAP["limits"])
    fitted = FitSettings(name=variant, variant=BUILT_IN[variant])
    return Request(fitted, fit.best_values, False, 150, VettingSettings(**settings))


@pytest.mark.parametrize("error", [0, 1])
def test_each_test_has_its_own_threshold_which_an_unconverged_fit_raises(monkeypatch, error):
    monkeypatch.setattr(checks, "quick_fit", lambda *given: quick_fit(*given)._replace(doubt=error))
    settings = {"thresholds": {"detection": 500}, "vetting": {"rivals": 7, "without_visits": 2}}
    odds = {test: 2.0**-k for k, test in enumerate(["visit_noise", "few_visits", *RIVALS])}
    settings["vetting"]["odds"] = odds
    found = kimapipe.vet_target(STAR, "kep1", **CHEAP | settings).vetting.set_index("test")
    factors = {"visit_noise": 500, "few_visits": 2} | dict.fromkeys(RIVALS, 7)
    expected = (
        np.log([factor * odds[test] for test, factor in factors.items()]) + 3 * math.sqrt(2) * error
    )
    assert found.threshold[list(factors)].tolist() == pytest.approx(expected)


def test_no_rival_counts_as_rare_beside_an_orbit_longer_than_the_data():
    star = small_target(90, orbits=[LOUD._replace(period=3000, a0=20)], per_visit=3)
    found = kimapipe.vet_target(star, "kep1", **CHEAP, vetting={"unfinished": 5}).vetting
    assert found.set_index("test").threshold[list(RIVALS)].tolist() == pytest.approx(
        [math.log(3 * 5)] * len(RIVALS)
    )


def test_odds_of_an_unknown_test_are_refused():
    with pytest.raises(ValueError, match="did you mean 'drift'"):
        VettingSettings(odds={"drfit": 1})


def test_the_orbit_does_without_as_many_visits_as_are_asked(monkeypatch):
    counts = set()

    def counting(spec, *others):
        counts.add(len(set(VISIT[np.isin(STAR.transits.time_jd, spec.datasets[0].time_jd)])))
        return quick_fit(spec, *others)

    monkeypatch.setattr(checks, "quick_fit", counting)
    vet(STAR, request_for(STAR, visits_dropped=3))
    assert counts == {len(set(VISIT)), len(set(VISIT)) - 3}


def test_a_rival_that_replaces_both_orbits_counts_against_each(monkeypatch):
    def with_a_winning_drift(spec, *others):
        fit, kinds = quick_fit(spec, *others), set(map(type, spec.components))
        return fit._replace(ln_z=1e4) if Series in kinds and LinearisedOrbit not in kinds else fit

    monkeypatch.setattr(checks, "quick_fit", with_a_winning_drift)
    star = small_target(70, orbits=[LOUD, PLANET._replace(period=130, node=2.5, a0=1)])
    found = vet(star, request_for(star, "kep2")).checks
    assert [check.passed for check in found if check.test == "drift"] == [False, False]


def test_a_rival_beside_the_strongest_orbit_counts_against_the_other_two(monkeypatch):
    def with_a_winning_drift(spec, *others):
        fit = quick_fit(spec, *others)
        given = [part.number for part in spec.components if isinstance(part, LinearisedOrbit)]
        wins = Series in map(type, spec.components) and given == [1]
        return fit._replace(ln_z=1e4) if wins else fit

    monkeypatch.setattr(checks, "quick_fit", with_a_winning_drift)
    monkeypatch.setattr("kimapipe.datasets.gaia.rivals.RIVALS", {"drift": RIVALS["drift"]})
    orbits = [LOUD._replace(a0=20), LOUD._replace(period=130, a0=5), LOUD._replace(period=40)]
    best = {f"{x}_{n}": y for n, each in enumerate(orbits, 1) for x, y in each._asdict().items()}
    fit = FitSettings(name="kep3", variant=Variant(keplerians=3))
    best |= {"parallax": 20, "jitter": 0.01}
    found = vet(small_target(90, orbits=orbits), Request(fit, best, False, 150, VettingSettings()))
    assert [x.statistic < -1000 for x in found.checks if x.test == "drift"] == [False, True, True]


def test_a_jump_is_found_and_pays_for_every_date_that_it_could_have():
    after, scans = VISIT > 11, AlongScan.of(STAR, Variant())
    null = Variant().resolve(STAR, PriorChoice("survey", {}))
    (((jump,), ln_prior),) = scans.rivals(null, Unexplained(9.0 * after, scans.sigma))["jump"]
    assert jump.terms[2].tolist() == after.tolist()
    assert ln_prior == pytest.approx(-math.log(len(set(VISIT)) - 1))


def test_a_family_is_fitted_as_least_squares_fits_each_of_its_templates():
    scans, rng = AlongScan(STAR.transits, 90), np.random.default_rng(0)
    family = Family(rng.normal(size=(4, 2, 90)), rng.normal(size=(5, 3, 90)))
    errors, baseline = rng.uniform(0.1, 0.5, 90), list(scans.baseline_columns.values())
    gains, coefficients = family.best_fits(scans, scans.values, errors, 1e6)
    without = np.linalg.lstsq((baseline / errors).T, scans.values / errors)[1]
    for index in range(20):
        design = np.vstack([family.template(index), baseline]) / errors
        solution, chi2, *_ = np.linalg.lstsq(design.T, scans.values / errors)
        assert gains[index] == pytest.approx((without - chi2)[0])
        assert coefficients[index] == pytest.approx(solution[:6])


def test_a_well_measured_pair_keeps_its_evidence_when_it_is_linearised():
    rng, choice = np.random.default_rng(0), PriorChoice("survey", {})
    values = {"parallax": 20, "pair_separation": 150, "pair_angle": 1, "pair_flux_ratio": 0.1}
    spec = BUILT_IN["pair"].resolve(simulate_target(rng, Star("star", values), 70)[0], choice)
    exact = quick_fit(spec, math.inf, rng)
    linear = with_given_signals_linearised(spec, exact.best, choice)
    assert not linear.nonlinear
    assert linear.null.digest == spec.null.digest
    assert quick_fit(linear, math.inf, rng).ln_z == pytest.approx(exact.ln_z, abs=0.3)


def test_a_bad_transit_is_left_out_and_a_bad_visit_is_not():
    first, second = np.flatnonzero(np.bincount(VISIT) == 3)[[5, 15]]
    lone, w = np.flatnonzero(first == VISIT)[0], STAR.transits.w_mas + 2.0 * (second == VISIT)
    w[lone] += 2
    star = replace(STAR, transits=replace(STAR.transits, w_mas=w))
    assert set(range(len(w))) - set(vet(star, request_for(star)).rows) == {lone}


def test_a_vetting_is_reused_only_for_the_same_star_orbit_and_settings():
    fit = FitSettings(name="kep1", variant=BUILT_IN["kep1"])
    plain = Request(fit, {"period_1": 500.0}, False, 150, VettingSettings())
    requests = [
        plain,
        replace(plain, best={"period_1": 90.0}),
        replace(plain, may_have_more=True),
        replace(plain, detection=1000),
        replace(plain, settings=VettingSettings(crowding=0.5)),
        replace(plain, fit=fit.model_copy(update={"survey_priors": {"visit_jitter": "U(0, 1)"}})),
    ]
    stars = [STAR, replace(STAR, crowding={"multipeak": 0.3}), small_target()]
    prints = {request.fingerprint(star) for request in requests for star in stars}
    assert len(prints) == len(requests) * len(stars)
