"""A run is started by its first job, in the name of the Snakemake that asked for it."""

import pytest
from surveys import QUICK, run_steps, write_stars

from kimapipe.config.file import load_config
from kimapipe.errors import InputError
from kimapipe.survey import ticket
from kimapipe.survey.results import ResultsFolder
from kimapipe.survey.run import Run


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """The settings of a finished survey, for which a run with another seed has been asked."""
    monkeypatch.setenv(ticket.VARIABLE, "")  # so that it is put back
    settings = {"inputs": write_stars(tmp_path / "data", "a"), "out": tmp_path / "out"}
    settings |= {"variants": "single", "sampler": QUICK}
    run_steps(**settings)
    ticket.issue(Run.resolve(load_config([], settings | {"seed": 1})))
    return settings


def test_only_redeeming_a_ticket_withdraws_the_tables_and_takes_the_lock(settings):
    out = settings["out"]
    assert (out / "evidence.parquet").exists()
    assert (Run.saved_in(out).config.seed, ticket.run_in(out).config.seed) == (0, 1)
    ResultsFolder(out).claim().release()
    for _ in range(2):
        ticket.redeem(out)
    assert not (out / "evidence.parquet").exists()
    assert Run.saved_in(out).config.seed == ticket.run_in(out).config.seed == 1
    with pytest.raises(InputError, match="another run is working"):
        ResultsFolder(out).claim()


def test_a_ticket_is_refused_while_another_run_works(settings):
    with ResultsFolder(settings["out"]).claim(), pytest.raises(InputError, match="another run"):
        ticket.redeem(settings["out"])
    assert (settings["out"] / "evidence.parquet").exists()


def test_a_job_left_in_a_queue_does_not_undo_a_later_run(settings):
    run_steps(**settings, seed=2)
    with pytest.raises(InputError, match="another run has started"):
        ticket.redeem(settings["out"])
    assert (settings["out"] / "evidence.parquet").exists()
