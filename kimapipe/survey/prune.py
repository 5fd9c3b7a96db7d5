"""Delete the files of fits that the current files repeat, so that copying does not pile up."""

import shutil
from functools import lru_cache

from kimapipe.survey import store
from kimapipe.survey.batch import Plan
from kimapipe.survey.fit_file import Identity, identities
from kimapipe.survey.run import Run


def prune(run: Run, plan: Plan) -> None:
    """Tidy the store of a finished `run` and its `plan`.

    A file stays while it holds one fit that is not current: old settings may come back.
    """

    @lru_cache(maxsize=4)
    def current_fits(batch: str) -> set[Identity]:
        return {key for file in run.stored_files(batch) for key in identities(run.folder / file)}

    def is_current(key: Identity) -> bool:
        batch = plan.batch_holding(key[0])
        return batch is not None and batch.size > 0 and key in current_fits(batch.key)

    planned = {batch.key for batch in plan.batches}
    for members in list(run.folder.glob(store.MEMBERS.format(batch="*"))):
        folder = members.parent
        current = run.stored_files(folder.name) if folder.name in planned else []
        for path in set(folder.glob("*.parquet")) - {run.folder / file for file in current}:
            try:
                keys = identities(path)
            except store.DamagedError:
                keys = []  # damaged, and so of no use
            if all(map(is_current, keys)):
                path.unlink()
        if folder.name not in planned and not any(folder.glob("*.parquet")):
            shutil.rmtree(folder)
