"""The one job of a small batch, whose fits would gain little from a job for each variant."""

from pathlib import Path

from kimapipe.survey import store
from kimapipe.survey.fitting import BatchFitter
from kimapipe.survey.run import Run, fit_inputs
from kimapipe.survey.screening import screen_batch
from kimapipe.survey.worker import Worker


def fit_all(run: Run, batch: str) -> None:
    """Do in turn each of the `screen`, `fit` and `followup` jobs that a `run`'s `batch` lacks."""

    def is_missing(file: str) -> bool:
        return not (run.folder / file).exists()

    if any(map(is_missing, run.screen_files(batch))):
        screen_batch(run, batch)
    with Worker() as worker:
        fitter = BatchFitter(run, batch, worker)
        for name in sorted(run.fit_keys, key=lambda name: len(fit_inputs(run.config, name))):
            (file,) = run.fit_files(batch, [name])
            if is_missing(file):
                fitter.fit(Path(file).stem.removeprefix("fit-"))
        if run.followup_key and is_missing(run.followup_file(batch)):
            fitter.follow_up()
    store.write_text(run.folder / store.ALL_FITTED.format(key=run.key, batch=batch), "")
