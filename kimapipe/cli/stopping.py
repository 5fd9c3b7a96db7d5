"""Stop Snakemake and its jobs promptly, after Ctrl-C, SIGTERM or a full disk.

Left alone, Snakemake answers SIGTERM by waiting for its jobs, and tries every job on a full disk.
Interrupted, it cancels a cluster's jobs but only waits for those on its own machine.
"""

import os
import signal
import threading
import time
from contextlib import suppress
from typing import Self

import psutil

from kimapipe.cli.errors import status_after
from kimapipe.cli.job import MODULE as JOB_MODULE
from kimapipe.survey.console import hush, tell

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LOOK_EVERY = 0.1  # seconds; Snakemake may start another job as it is being stopped
_JOB_SECONDS = 3.0  # for a job to remove what it has half written, before it is killed
# Having cancelled a cluster's jobs, Snakemake waits out its pause between checks of their status,
# which may be minutes. It is interrupted again once it has run no command for this long.
_IDLE_SECONDS = 3.0
_SNAKEMAKE_SECONDS = 60.0  # for Snakemake to cancel its jobs, even on a busy cluster
# What the pipe carries besides the numbers of signals.
_ENDED, _FAULT = 0, 255


class Stopper:
    """A watch over the Snakemake that runs in its block. It exits if it had to stop that."""

    def __init__(self) -> None:
        self._ended, self._cause, self._status = threading.Event(), "", 0
        # Python writes each signal's number to this pipe, whichever handler Snakemake has set.
        self._news, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._earlier_pipe = signal.set_wakeup_fd(self._pipe)
        self._earlier_handlers = [
            signal.signal(signal.SIGINT, signal.default_int_handler),
            signal.signal(signal.SIGTERM, lambda *_: None),
        ]
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, lambda *_: None)
        self._ended.set()
        os.write(self._pipe, bytes([_ENDED]))
        self._watcher.join()
        signal.set_wakeup_fd(self._earlier_pipe)
        os.close(self._news)
        os.close(self._pipe)
        if self._status:
            tell(self._cause)
            raise SystemExit(self._status)
        for number, handler in zip(_SIGNALS, self._earlier_handlers, strict=True):
            signal.signal(number, handler)

    def stop(self, cause: str) -> None:
        """Stop the run because of a fault, whose `cause` is all that the user will be told."""
        if not self._cause and not self._ended.is_set():
            self._cause = cause
            os.write(self._pipe, bytes([_FAULT]))

    def _watch(self) -> None:
        """Wait for a reason to stop, and then see to it."""
        while (news := os.read(self._news, 1)[0]) not in (_ENDED, _FAULT, *_SIGNALS):
            pass
        if news == _ENDED:
            return
        hush()
        self._status = 1
        if news in _SIGNALS:
            self._cause = f"stopped by {signal.Signals(news).name}; run again to resume"
            self._status = status_after(news)
        if news != signal.SIGINT:
            _interrupt_snakemake()
        self._end_jobs()

    def _end_jobs(self) -> None:
        """End the jobs on this machine, until Snakemake has returned and none is left."""
        started = busy = time.monotonic()
        asked: set[psutil.Process] = set()
        while True:
            has_ended, waited = self._ended.is_set(), time.monotonic() - started
            children = psutil.Process().children(recursive=True)
            jobs = set(filter(_is_job, {*asked, *children}))
            for job in jobs if waited > _JOB_SECONDS else jobs - asked:
                with suppress(psutil.Error):
                    job.send_signal(signal.SIGKILL if job in asked else signal.SIGTERM)
            asked |= jobs
            if has_ended and not jobs:
                return
            if children or has_ended:
                busy = time.monotonic()
            elif time.monotonic() - busy > _IDLE_SECONDS:
                _interrupt_snakemake()
                busy = time.monotonic()
            if waited > _SNAKEMAKE_SECONDS:
                tell(f"{self._cause}. Snakemake did not end, so a cluster may still have its jobs")
                os._exit(self._status)
            time.sleep(_LOOK_EVERY)


def _interrupt_snakemake() -> None:
    """Raise KeyboardInterrupt in the main thread, as Ctrl-C would."""
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _is_job(process: psutil.Process) -> bool:
    """Whether a `process` is a live job or fit, and not such as the `scancel` that ends others."""
    try:
        return process.is_running() and JOB_MODULE in " ".join(process.cmdline())
    except psutil.Error:
        return False
