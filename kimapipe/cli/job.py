"""One job of the workflow, run in the results folder: `python -m kimapipe.cli.job STEP ...`.

From elsewhere, that folder is given as KIMAPIPE_JOB_FOLDER in the environment.
"""

import atexit
import ctypes
import gc
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from kimapipe.cli.errors import status_after
from kimapipe.errors import InputError
from kimapipe.survey.console import print_in_utf8
from kimapipe.survey.orphans import end_with

MODULE = "kimapipe.cli.job"
FOLDER_VARIABLE = "KIMAPIPE_JOB_FOLDER"

# Each step's module is imported only when it runs: start-up is most of a short job.
_STEPS = {
    "download": ("survey.ingest", "download_chunk"),
    "ingest": ("survey.ingest", "ingest_chunk"),
    "plan": ("survey.plan", "make_plan"),
    "screen": ("survey.screening", "screen_batch"),
    "fit": ("survey.fitting", "fit_batch"),
    "followup": ("survey.fitting", "follow_up_batch"),
    "fit_all": ("survey.tiny", "fit_all"),
    "gather_batch": ("survey.gather", "gather_batch"),
    "gather": ("survey.gather", "gather"),
    "population_batch": ("population.tables", "write_population_part"),
    "population": ("population.tables", "write_population"),
    "pages": ("report.jobs", "write_pages"),
    "report": ("report.jobs", "write_report"),
}
# Python's 700 has it search the same rows and figures for garbage over and over.
_OBJECTS_PER_COLLECTION = 50_000
# glibc's M_MMAP_THRESHOLD and M_TRIM_THRESHOLD, in bytes. It then keeps the arrays of one fit for
# the next, and does not have their pages cleared anew.
_MALLOC_OPTIONS = {-3: 32_000_000, -1: 200_000_000}


class _WithoutPandas:
    """A finder of modules that refuses pandas."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError("the jobs do without pandas", name=fullname)


def _import_arrow() -> None:
    """Import pyarrow without pandas, which would double a job's start-up."""
    # Arrow's own allocator keeps what it has freed, which NumPy then cannot use.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    import pyarrow as pa

    sys.meta_path.insert(0, finder := _WithoutPandas())
    pa.array([0.0]).to_numpy()  # it looks only once
    sys.meta_path.remove(finder)


def collect_garbage_seldom() -> None:
    """Spare this process most searches for garbage, and the long one as it ends."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def _load(step: str) -> Callable[..., None]:
    """Import the function that does a `step`."""
    module, function = _STEPS[step]
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would search every package for them
    gc.disable()  # imports leave no garbage
    _import_arrow()
    work = getattr(import_module(f"kimapipe.{module}"), function)
    gc.freeze()  # a fork would copy every page that is searched
    gc.enable()
    return work


def _prepare_process() -> None:
    """Have this process end cleanly when it is told to or is orphaned, and tune its memory."""
    for number in (signal.SIGINT, signal.SIGTERM):
        # As an exception, so that the job ends its own child and removes what is half written.
        signal.signal(number, lambda number, _: sys.exit(status_after(number)))
    end_with(os.getppid())
    collect_garbage_seldom()
    with suppress(AttributeError):  # another C library
        for option, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


def main(step: str, *arguments: str) -> None:
    """Do a `step` with its `arguments`, or exit with the cause of its failure."""
    _prepare_process()
    os.chdir(os.environ.get(FOLDER_VARIABLE, "."))
    print_in_utf8()
    logging.basicConfig(format="kimapipe: %(message)s")
    work = _load(step)
    from kimapipe.survey import ticket
    from kimapipe.survey.failures import record_failure
    from kimapipe.survey.run import Run

    try:
        ticket.redeem(Path.cwd())
        work(Run.saved_in(Path.cwd()), *arguments)
        return
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{step} in {Path.cwd()}: {error}; put that right and run again"
    except Exception as error:
        traceback.print_exc()
        cause = f"{step} raised {type(error).__name__}: {error}; Snakemake's log has the traceback"
    record_failure(Path.cwd(), cause)
    sys.exit(f"kimapipe: {cause}")


if __name__ == "__main__":
    main(*sys.argv[1:])
