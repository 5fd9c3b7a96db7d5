"""Start Snakemake for `kimapipe run`, and keep its log off the screen."""

import os
import re
import sys
import time
from collections import deque
from pathlib import Path

from kimapipe.console import errors_to, has_complained
from kimapipe.survey import store

_LAST_LINES = 12  # of the log, for a failure that nothing else has explained
# Lines of that log which only say that something went wrong.
_NO_CAUSE = re.compile(
    r"\s*$|\s*\[|usage:|Shutting down|Exiting because|Complete log|At least one job"
    r"|Elapsed|Select jobs|\s+(jobid|input|output|shell):|.*WorkflowError:\s*$"
    r"|Finished job|\d+ of \d+ steps"
)


def run_snakemake(options: list[str], verbose: bool) -> None:
    """Run it with these `options` in the results folder, which is the current one, and exit.

    Its log goes to a file there, unless the run is `verbose`.
    """
    import snakemake.cli

    if verbose:
        snakemake.cli.main(options)
    log = Path(store.SNAKEMAKE_LOG.format(name=f"{time.strftime('%Y%m%dT%H%M%S')}-{os.getpid()}"))
    log.parent.mkdir(parents=True, exist_ok=True)
    try:
        with errors_to(log):
            snakemake.cli.main(options)
    except SystemExit as ending:
        if ending.code and not has_complained():
            with log.open(errors="replace") as lines:
                causes = deque((x for x in lines if not _NO_CAUSE.match(x)), _LAST_LINES)
            print("kimapipe: Snakemake stopped with:\n", *causes, end="", file=sys.stderr)
            print(f"Its whole log is {log.absolute()}", file=sys.stderr)
        raise
