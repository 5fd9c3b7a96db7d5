"""A run's ticket: all that is needed to start it, left in the results folder for its first job.

Reading the workflow must change no result, since that also happens for a dry run and for an
unrelated rule of a host. And `onstart` is not run for a module, or under `--no-hooks`. So Snakemake
only issues a ticket. Its `onstart`, or else the first job, starts the run and deletes the ticket.
"""

import atexit
import os
import uuid
from contextlib import suppress
from pathlib import Path

from kimapipe.errors import InputError
from kimapipe.survey import store
from kimapipe.survey.lock import Claim, Holder, Lock
from kimapipe.survey.run import Run

VARIABLE = "KIMAPIPE_TICKET"  # in the environment of the jobs: the name of their run's ticket
_NAME = uuid.uuid4().hex  # of this process's tickets, of which a host has one for each survey


def issue(run: Run) -> None:
    """Leave the ticket of a `run`, and keep the folder's lock once that has been taken for us."""
    os.environ[VARIABLE] = _NAME
    claim = Claim(run.folder / store.RUN_LOCK, _NAME, Holder.this_process())
    content = {
        "run": run.model_dump(mode="json"),
        "listings": {key: chunk.listing for key, chunk in run.chunks.items()},
        "holder": claim.holder,
        "after": _last_start(run.folder),
    }
    store.write_json(_path(run.folder), content)
    atexit.register(_path(run.folder).unlink, missing_ok=True)
    claim.keep()


def redeem(folder: Path) -> None:
    """Start the run of this process's ticket in a results `folder`, unless that has been done."""
    path = _path(folder)
    if not path.exists():
        return
    with Lock(folder / store.START_LOCK, wait=True):
        if not path.exists():
            return  # another job was first
        content = store.read_json(path)
        claim = Claim(folder / store.RUN_LOCK, path.stem, Holder(*content["holder"]))
        if not claim.is_held() and content["after"] != _last_start(folder):
            raise InputError(f"another run has started in {folder} since this one was asked for")
        run = Run.model_validate(content["run"])
        for key, listing in content["listings"].items():
            run.chunks[key].listing = listing
        run.start(claim)
        path.unlink()


def run_in(folder: Path) -> Run:
    """The run that this process is a job of, in a results `folder`, whether started or not."""
    with suppress(FileNotFoundError):
        return Run.model_validate(store.read_json(_path(folder))["run"])
    return Run.saved_in(folder)


def _path(folder: Path) -> Path:
    """The file of this process's ticket in a results `folder`."""
    return folder / store.TICKET.format(name=os.environ.get(VARIABLE, _NAME))


def _last_start(folder: Path) -> int:
    """When (ns) the settings in a results `folder` were last replaced; 0 if it has none."""
    path = folder / store.RUN
    return path.stat().st_mtime_ns if path.exists() else 0
