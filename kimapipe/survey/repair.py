"""Find the files in `store/` that are cut short or gone, and have Snakemake make them again.

kimapipe writes each file whole or not at all, but a copy to a full disk or a failing file server
does not. Only the ends of the large files are read, so this takes no time to speak of.
"""

import json
import os
from collections.abc import Iterator
from pathlib import Path

from kimapipe.survey import store
from kimapipe.survey.batch import Plan
from kimapipe.survey.console import tell
from kimapipe.survey.products import Products
from kimapipe.survey.results import ResultsFolder
from kimapipe.survey.run import Run

# The last bytes of a whole file, by its suffix. Any other file holds JSON.
_ENDINGS = {
    ".parquet": b"PAR1",
    ".arrow": b"ARROW1",
    ".arrows": b"\xff\xff\xff\xff\0\0\0\0",
    ".jsonl": store.INDEX_END.encode(),
}


def repair(run: Run) -> None:
    """Delete and name the damaged files of a `run`, and ask for the jobs that make them."""
    folder = run.folder
    for path in filter(_is_damaged, list(_stored_files(run))):
        tell(f"{path} is damaged; it will be made again if it is needed")
        path.unlink(missing_ok=True)

    # A job is run again only if its declared output is missing, so that goes with the others.
    for chunk in run.chunks:
        if not (folder / store.EPOCHS.format(chunk=chunk)).exists():
            (folder / store.INDEX.format(chunk=chunk)).unlink(missing_ok=True)
    plan = folder / store.PLAN.format(plan=run.plan_key)
    batches = Plan.read(plan).batches if plan.exists() else []
    planned = [store.INDEX.format(chunk=chunk) for chunk in run.chunks]
    planned += [store.MEMBERS.format(batch=batch.key) for batch in batches]
    if not _all_exist(folder, planned):
        plan.unlink(missing_ok=True)
    fitted = [batch.key for batch in batches if batch.size]
    for batch in fitted:
        if not _all_exist(folder, run.vetting_files(batch)):
            (folder / run.followup_file(batch)).unlink(missing_ok=True)

    # Snakemake does not miss the inputs of tables that exist. They stay until they are replaced.
    if run.finished.exists():
        files = [f for batch in fitted for f in (*run.screen_files(batch), *run.fit_files(batch))]
        if _is_damaged(run.finished):
            tell(f"{run.finished} is damaged; it will be made again")
        elif _all_exist(folder, files):
            return
        ResultsFolder(folder).demand(Products(run).tables)


def _stored_files(run: Run) -> Iterator[Path]:
    """The files that the jobs of a `run` may read or write."""
    for chunk in run.chunks:
        for pattern in (store.DOWNLOADED, store.EPOCHS, store.INDEX):
            yield run.folder / pattern.format(chunk=chunk)
    for pattern in (
        store.PLAN.format(plan="*"),
        store.MEMBERS.format(batch="*"),
        store.SCREEN.format(batch="*", screen="*"),
        store.FITS.format(batch="*", fit="*"),
        store.FOLLOWUP.format(batch="*", followup="*"),
        store.VETTING.format(batch="*", followup="*"),
        store.TABLES_PART.format(key="*", batch="*"),
        store.POPULATION_PART.format(key="*", batch="*"),
    ):
        yield from run.folder.glob(pattern)


def _is_damaged(path: Path) -> bool:
    """Whether the file `path` is there, and is not whole."""
    try:
        with path.open("rb") as file:
            if ending := _ENDINGS.get(path.suffix):
                file.seek(max(0, os.fstat(file.fileno()).st_size - len(ending)))
                # Parquet and Arrow files also begin with their ending.
                is_only_the_start = file.tell() == 0 and path.suffix != ".jsonl"
                return is_only_the_start or file.read() != ending
            json.load(file)
    except FileNotFoundError:
        return False
    except ValueError:
        return True
    return False


def _all_exist(folder: Path, names: list[str]) -> bool:
    return all((folder / name).exists() for name in names)
