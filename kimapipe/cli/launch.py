"""Run the packaged workflow for `kimapipe run`."""

import os
import sys
import threading
import time

from kimapipe import template
from kimapipe.cli.log import Log
from kimapipe.cli.stopping import Stopper
from kimapipe.config.survey import Config
from kimapipe.survey import store
from kimapipe.survey.console import complain, has_complained
from kimapipe.survey.results import ResultsFolder


def launch(config: Config, options: list[str], verbose: bool) -> None:
    """Run Snakemake on a survey, and exit if it fails.

    Args:
        config: The survey's settings, with absolute paths.
        options: For Snakemake.
        verbose: Whether its log goes to the screen, and not to a file in the results folder.
    """
    ResultsFolder(config.out).check([], [])  # before anything is written into its store
    # In the results folder, where the jobs of a cluster can see it too.
    text = config.model_dump_json(indent=1)
    request = config.out / store.REQUEST.format(key=store.key_of(text))
    store.write_text(request, text)
    words = [
        *options,
        f"--snakefile={template.FOLDER / template.SNAKEFILE}",
        f"--configfile={request}",
        f"--directory={config.out}",
    ]
    name = f"{time.strftime('%Y%m%dT%H%M%S')}-{os.getpid()}"
    log = Log(None if verbose else config.out / store.SNAKEMAKE_LOG.format(name=name))

    def no_room() -> str:
        return f"{log.no_room}; make room for {config.out}, and run again to resume"

    stopper = Stopper()
    with log.capturing(lambda: stopper.stop(no_room())), stopper:
        status = _snakemake(words)
    if not status:
        return
    if log.no_room and not has_complained():
        complain(no_room())
    if log.path and not has_complained():
        print("kimapipe: Snakemake stopped with:\n", *log.last_causes, end="", file=sys.stderr)
        print(f"Its whole log is {log.path}", file=sys.stderr)
    sys.exit(status)


def _snakemake(words: list[str]) -> int | str | None:
    """Run Snakemake in this process, with these `words` as its command line. Returns its status."""
    import snakemake.cli

    try:
        snakemake.cli.main(words)
    except SystemExit as ending:
        return ending.code
    finally:
        # Python would wait for the timers of --max-jobs-per-timespan.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
    return 0
