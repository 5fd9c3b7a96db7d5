"""The process that starts the jobs of a run on one machine.

It imports the libraries once, and each job is a fork of it, asked for by `kimapipe.job_client`.
It waits for every job, stops one whose client has gone, and ends with the process that started it.
"""

import marshal
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple

from kimapipe import job
from kimapipe.job_client import ADDRESS, MALLOC

# As Snakemake sets them for a job. The libraries read them only when they are imported.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_serving = False  # whether this process has a server already


@contextmanager
def serving(report: bool) -> Iterator[None]:
    """Within this, a server does the jobs. If none can be started, each job starts by itself.

    While it is idle it imports what the fits need, and the figures too if there is a `report`.
    """
    global _serving
    with ExitStack() as stack:
        if not _serving:
            with suppress(OSError):
                stack.enter_context(_started(["ingest", "fit", *["report"] * report]))
        was_serving, _serving = _serving, True
        try:
            yield
        finally:
            _serving = was_serving


@contextmanager
def _started(steps: list[str]) -> Iterator[None]:
    """A server that expects these `steps`, whose address is meanwhile in the environment."""
    # Only this user can enter the folder, and so reach the socket.
    with tempfile.TemporaryDirectory(prefix="kimapipe-", ignore_cleanup_errors=True) as folder:
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address := f"{folder}/jobs")
            listener.listen(socket.SOMAXCONN)
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(listener.fileno()), *steps],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,  # unused, and unlike a file it can give way to any stream
                pass_fds=[listener.fileno()],
                env=MALLOC | os.environ | _ONE_THREAD,
            )
        os.environ[ADDRESS] = address
        try:
            yield
        finally:
            os.environ.pop(ADDRESS, None)
            server.communicate()  # closes its input, and waits for it


def _preload(step: str) -> None:
    """Import what a `step` needs."""
    with suppress(Exception):  # the job will meet the same trouble, and report it
        job.load(step)


class _Job(NamedTuple):
    process: BaseProcess
    step: str
    folder: Path  # of the results


class _Server:
    """Has one thread only, so that it is safe to fork."""

    def __init__(self, listener: socket.socket) -> None:
        """Serve the clients that connect to a `listener`."""
        self._listener = listener
        self._jobs: dict[socket.socket, _Job] = {}  # by client
        # Ctrl-C reaches the jobs too, and this process stays to wait for them.
        self._on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)

    def serve(self, expected: list[str]) -> None:
        """Go on until standard input is closed. When idle, import the `expected` steps."""
        try:
            while True:
                sentinels = [each.process.sentinel for each in self._jobs.values()]
                ready = wait([0, self._listener, *self._jobs, *sentinels], 0 if expected else None)
                if not ready:
                    _preload(expected.pop(0))
                if 0 in ready:
                    return
                for client, each in list(self._jobs.items()):
                    if each.process.sentinel in ready:
                        self._finish(client)
                    elif client in ready:
                        self._stop(client)
                if self._listener in ready:
                    self._start(self._listener.accept()[0])
        finally:
            shutil.rmtree(Path(self._listener.getsockname()).parent, ignore_errors=True)
            for client in list(self._jobs):
                self._stop(client)

    def _start(self, client: socket.socket) -> None:
        """Fork the job that a `client` asks for."""
        streams: list[int] = []
        try:
            streams = socket.recv_fds(client, 1, 2)[1]
            with client.makefile("rb") as request:
                words, place, environment = marshal.load(request)
        except (EOFError, ConnectionError):  # it was killed as it asked
            client.close()
        else:
            _preload(words[0])
            process = multiprocessing.get_context("fork").Process(
                target=self._work, args=(words, place, environment, streams)
            )
            self._jobs[client] = _Job(process, words[0], Path(place, job.folder_in(environment)))
            process.start()
        for stream in streams:
            os.close(stream)

    def _work(
        self, words: list[str], place: str, environment: dict[str, str], streams: list[int]
    ) -> None:
        """Do the job of `words` in the client's `place`, `environment` and output `streams`."""
        for each in (self._listener, *self._jobs):
            each.close()
        for number, stream in enumerate(streams, 1):
            os.dup2(stream, number)
            os.close(stream)
        os.chdir(place)
        os.environ.clear()
        os.environ.update(environment)
        tempfile.tempdir = None  # the job may have a TMPDIR of its own
        signal.signal(signal.SIGINT, self._on_interrupt)
        # As an exception, so that the job ends its own child and removes what is half written.
        signal.signal(signal.SIGUSR1, lambda number, _: sys.exit(128 + number))
        job.main(*words)

    def _stop(self, client: socket.socket) -> None:
        """End the job of a `client` before its time."""
        process = self._jobs[client].process
        if process.pid and process.is_alive():
            os.kill(process.pid, signal.SIGUSR1)
        self._finish(client)

    def _finish(self, client: socket.socket) -> None:
        """Wait for the job of a `client`, and tell it the exit status as a shell would."""
        from kimapipe.survey.failures import killed_by, record_failure

        process, step, folder = self._jobs.pop(client)
        process.join()
        status = process.exitcode or 0
        process.close()
        if status < 0:
            record_failure(folder, f"a {step} job {killed_by(-status)}; run again")
        with client, suppress(OSError):
            client.send(bytes([status if status >= 0 else 128 - status]))


if __name__ == "__main__":
    job.collect_garbage_seldom()
    _Server(socket.socket(fileno=int(sys.argv[1]))).serve(sys.argv[2:])
    os._exit(0)  # there is nothing to save, and unloading the libraries takes a tenth of a second
