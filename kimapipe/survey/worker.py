"""A child process for the fits, so that a crash or a kill for lack of memory costs only one."""

import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Self

from kimapipe.fit.target import Outcome
from kimapipe.survey.failures import killed_by
from kimapipe.survey.orphans import end_with
from kimapipe.version import VERSION


def _serve(requests: Connection, parents_end: Connection, parent: int) -> None:
    """Answer `requests` until the process `parent` closes its end or dies."""
    parents_end.close()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # it has nothing to tidy
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the job too, which ends it
    end_with(parent)
    with suppress(OSError):  # when memory runs out, Linux is to kill this process, not the job
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(EOFError, ConnectionError):
        while True:
            function, arguments = requests.recv()
            requests.send(function(*arguments))


class Worker:
    """A child process that is started at the first call, and again after it has died."""

    def __init__(self) -> None:
        self._child: tuple[BaseProcess, Connection] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def call(self, blank: Outcome, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        """Call `function(*arguments)` in the child; if that dies, give `blank` with the cause."""
        if self._child is None:
            context = multiprocessing.get_context("fork")  # the child has nothing to import
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, ours, os.getpid()), daemon=True)
            process.start()
            theirs.close()
            self._child = process, ours
        try:
            self._child[1].send((function, arguments))
            return self._child[1].recv()
        except (EOFError, ConnectionError):
            self._child[0].join()
            status = self._stop()
        cause = killed_by(-status) if status < 0 else f"ended with status {status}"
        reason = f"its process {cause}; the next run tries again"
        return replace(blank, status="failed", reason=reason, retry=True, kimapipe_version=VERSION)

    def _stop(self) -> int:
        """End the process, if there is one, and return its exit code."""
        if self._child is None:
            return 0
        (process, connection), self._child = self._child, None
        connection.close()
        process.kill()
        process.join()
        return process.exitcode or 0
