"""What a fit and a verdict show in a notebook."""

from dataclasses import replace

import pytest
from surveys import QUICK
from twin import small_target

import kimapipe

NAME = "<b>star</b>"


@pytest.fixture(scope="module")
def found():
    star = replace(kimapipe.read_example(), target_id=NAME)
    return kimapipe.vet_target(star, "single,kep1", sampler=QUICK, followup={"enabled": False})


def test_a_verdict_and_its_fits_read_well_and_names_stay_text(found):
    period = found.detections.period_q50.item()
    assert repr(found).startswith(f"{NAME}: keplerian, secure\nOrbit 1: P = {int(period)}.")
    fit = found.fits["kep1"]
    assert f"ln Z = {fit.ln_z:.2f}" in repr(fit)
    assert len(repr(fit).splitlines()) < 20
    for each in (found, fit):
        assert "<table" in each._repr_html_()
        assert NAME not in each._repr_html_()


def test_one_call_draws_the_figures_of_the_report(found):
    assert {"kep1-phase", "kep1-corner1", "periodogram", "rival1"} <= found.plot().keys()
    figures = found.fits["single"].plot()
    assert figures["single-phase"].axes
    assert figures._repr_html_().count('src="data:image/png;base64,iVBOR') == 1
    assert NAME not in figures._repr_html_()


def test_an_unknown_example_lists_the_others():
    with pytest.raises(kimapipe.InputError, match="Black hole"):
        kimapipe.read_example("nothing")


def test_vet_target_fits_the_custom_variants_unless_others_are_named():
    star, custom = small_target(40, orbits=[]), {"mine": {"baseline": 7}}
    found = kimapipe.vet_target(star, custom_variants=custom, sampler=QUICK)
    assert list(found.fits) == [
        "single",
        "kep1",
        "scan1",
        "scan2",
        "scan3",
        "single_rv",
        "kep1_rv",
        "mine",
    ]
    named = kimapipe.vet_target(star, "single,scan1", custom_variants=custom, sampler=QUICK)
    assert list(named.fits) == ["single", "scan1"]
