"""One job of the workflow, run in the results folder: `python -m kimapipe.job STEP ...`.

From elsewhere, that folder is given as KIMAPIPE_JOB_FOLDER in the environment.
"""

import atexit
import gc
import logging
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from importlib.abc import MetaPathFinder
from pathlib import Path

from kimapipe.console import print_in_utf8
from kimapipe.errors import InputError

# Each step's module is imported only when it runs: start-up is most of a short job.
_STEPS = {
    "download": ("survey.ingest", "download_chunk"),
    "ingest": ("survey.ingest", "ingest_chunk"),
    "plan": ("survey.plan", "make_plan"),
    "screen": ("survey.screening", "screen_batch"),
    "fit": ("survey.fitting", "fit_batch"),
    "followup": ("survey.fitting", "follow_up_batch"),
    "gather_batch": ("survey.gather", "gather_batch"),
    "gather": ("survey.gather", "gather"),
    "population_batch": ("population.tables", "write_population_part"),
    "population": ("population.tables", "write_population"),
    "pages": ("report.jobs", "write_pages"),
    "report": ("report.jobs", "write_report"),
}
# Python's 700 has it search the same rows and figures for garbage over and over.
_OBJECTS_PER_COLLECTION = 50_000


class _WithoutPandas(MetaPathFinder):
    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError("the jobs do without pandas", name=fullname)


@cache
def _import_arrow() -> None:
    """Given the chance, pyarrow imports pandas, which would double a job's start-up."""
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


def load(step: str) -> Callable[..., None]:
    """Import the function that does a `step`."""
    module, function = _STEPS[step]
    _import_arrow()
    work = getattr(import_module(f"kimapipe.{module}"), function)
    gc.freeze()  # imports leave no garbage, and a fork would copy every page that is searched
    return work


def folder_in(environment: Mapping[str, str]) -> str:
    """The results folder of a job with this `environment`."""
    return environment.get("KIMAPIPE_JOB_FOLDER", ".")


def main(step: str, *arguments: str) -> None:
    """Do a `step` with its `arguments`, or exit with the cause of its failure."""
    collect_garbage_seldom()
    os.chdir(folder_in(os.environ))
    print_in_utf8()
    logging.basicConfig(format="kimapipe: %(message)s")
    work = load(step)
    from kimapipe.survey.failures import record_failure
    from kimapipe.survey.run import Run

    try:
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
