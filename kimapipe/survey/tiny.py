"""The one job of a small batch, whose fits would gain little from a job for each variant."""

from pathlib import Path

from kimapipe.survey import store
from kimapipe.survey.fitting import fit_batch, follow_up_batch
from kimapipe.survey.run import Run, fit_inputs
from kimapipe.survey.screening import screen_batch


def fit_all(run: Run, batch: str) -> None:
    """Do in turn each of the `screen`, `fit` and `followup` jobs that a `run`'s `batch` lacks."""

    def is_missing(file: str) -> bool:
        return not (run.folder / file).exists()

    if any(map(is_missing, run.screen_files(batch))):
        screen_batch(run, batch)
    for name in sorted(run.fit_keys, key=lambda name: len(fit_inputs(run.config, name))):
        (file,) = run.fit_files(batch, [name])
        if is_missing(file):
            fit_batch(run, batch, Path(file).stem.removeprefix("fit-"))
    if run.followup_key and is_missing(run.followup_file(batch)):
        follow_up_batch(run, batch)
    store.write_text(run.folder / store.ALL_FITTED.format(key=run.key, batch=batch), "")
