"""The line that says how far a run has come."""

import pandas as pd
import pytest
from surveys import run_steps, write_stars

from kimapipe.config.file import load_config
from kimapipe.survey import store
from kimapipe.survey.batch import Batch, Plan
from kimapipe.survey.progress import Pace, Progress
from kimapipe.survey.run import Run


@pytest.fixture
def settings(tmp_path):
    return {"inputs": write_stars(tmp_path / "data", "ab"), "out": tmp_path / "out"}


def test_the_estimate_follows_each_step_s_own_pace(settings):
    out, run = settings["out"], Run.resolve(load_config([], settings | {"variants": "single,kep1"}))
    _, kep1, followup = (Pace(out, "a", file) for file in run.fit_files("a"))
    (out / "store").mkdir(parents=True)
    kep1.write(900, 5)  # of a run that was killed
    run.start()
    batches = [Batch(key, key, size=1000, transits=80_000) for key in "ab"]
    Plan(1000, batches, []).write(out / store.PLAN.format(plan=run.plan_key))
    for batch in "ab":
        store.write_text(out / run.fit_files(batch, ["single"])[0], "")
    progress = Progress(run)
    assert progress.line(0) == "Progress: 2000 of 4000 fits, follow-ups of 0 of 2000 targets"

    # One core each: 1500 fits at 2 s and 1000 follow-ups at 1 s are left for the two.
    kep1.write(500, 1000)
    followup.write(1000, 1000)
    done, left = progress.line(1000).split(", about ")
    assert done == "Progress: 2500 of 4000 fits, follow-ups of 1000 of 2000 targets"
    assert pd.Timedelta(left.removesuffix(" left")).seconds == pytest.approx(2000, rel=0.05)


def test_a_job_records_its_pace(settings):
    run_steps(**settings, variants="single")
    (fits,) = settings["out"].glob("store/batches/*/*.parquet")
    targets, seconds = Pace(settings["out"], fits.parent.name, fits.name).read()
    assert (targets, seconds > 0) == (2, True)
