"""Small surveys for the tests, and ways to run them."""

import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from kimapipe.config.file import load_config
from kimapipe.model.signal import Orbit
from kimapipe.simulate import Star, simulate_target
from kimapipe.summary.result import FitResult
from kimapipe.survey import store
from kimapipe.survey.batch import Plan
from kimapipe.survey.gather import gather
from kimapipe.survey.ingest import download_chunk, ingest_chunk
from kimapipe.survey.plan import make_plan
from kimapipe.survey.run import Run
from kimapipe.survey.tiny import fit_all
from kimapipe.survey.worker import Worker

ROOT = Path(__file__).parents[1]
QUICK = {"precision": 0.3, "min_ess": 100}
PLANET = Orbit(period=500, eccentricity=0.2, mean_anomaly=1, a0=0.6, omega=2, node=1, cos_i=0.5)
SCAN_SIGNAL = {"scan3_amplitude": 0.5, "scan3_phase": 0.4}


def write_star(path, seed=0, orbits=(), n_transits=50, **values):
    """A file of binned transits, whose stem is the target's id."""
    star = Star("star", {"parallax": 20.0, "pmra": 30.0, **values}, tuple(orbits))
    target, _ = simulate_target(np.random.default_rng(seed), star, n_transits)
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(vars(target.transits)).dropna(axis=1).to_csv(path, index=False)
    return path


def write_stars(folder, names):
    for name in names:
        write_star(folder / f"{name}.csv", seed=list(name.encode()))
    return folder


def run_steps(**settings):
    """Do the workflow's jobs in this process. Returns the (target, variant) of each new fit."""
    settings = {"sampler": QUICK, "variants": ["single", "scan1"], **settings}
    settings = {key: value for key, value in settings.items() if key != "variants" or value}
    run = Run.resolve(load_config([], settings))
    run.start().release()
    run = Run.saved_in(run.folder)

    def missing(pattern, **keys):
        return not (run.folder / pattern.format(**keys)).exists()

    for key, chunk in run.chunks.items():
        if chunk.download and missing(store.DOWNLOADED, chunk=key):
            download_chunk(run, key)
        if missing(store.INDEX, chunk=key):
            ingest_chunk(run, key)
    if missing(store.PLAN, plan=run.plan_key):
        make_plan(run)
    with mock.patch.object(Worker, "call", autospec=True, side_effect=Worker.call) as spy:
        for batch in Plan.read(run.folder / store.PLAN.format(plan=run.plan_key)).batches:
            fit_all(run, batch.key)
    if not run.finished.exists():
        gather(run)
    made = (call.args[1] for call in spy.call_args_list)
    return sorted((each.target_id, each.variant) for each in made if isinstance(each, FitResult))


def command(module, *words):
    return [sys.executable, "-m", module, *map(str, words)]


def execute(module, *words, **options):
    """Run `kimapipe` or `snakemake` as a user would."""
    options |= {"capture_output": True, "text": True, "timeout": 600}
    return subprocess.run(command(module, *words), check=False, **options)


def table(folder, name):
    return pd.read_parquet(folder / f"{name}.parquet")


def assert_same_tables(one, other):
    for name in store.TABLE_NAMES:
        tables = [table(f, name).filter(regex="(?<!cpu_s)$") for f in (one, other)]
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
