"""Keep the log of Snakemake and its jobs off the screen, and watch it for a full disk."""

import errno
import os
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from kimapipe.survey.console import messages_to

_LAST_LINES = 12  # of the log, for a failure that nothing else has explained
_DRAIN_SECONDS = 1.0  # to wait for the end of the log, which a stray process may hold open
# Lines which only say that something went wrong.
_NO_CAUSE = re.compile(
    r"\s*$|\s*\[|usage:|Shutting down|Exiting because|Complete log|At least one job"
    r"|Elapsed|Select jobs|\s+(jobid|input|output|shell):|.*WorkflowError:\s*$"
    r"|Finished job|\d+ of \d+ steps|Using profile|--keep-incomplete"
)
# The system's words for a full disk, quota or file, and any path that Python puts after them.
_NO_ROOM = re.compile(
    f"({'|'.join(map(os.strerror, (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)))})(: '[^']*')?"
)


class Log:
    """The standard error of this process and its children.

    It is read from a pipe, because a full disk holds neither its file nor a job's note of failure.
    """

    def __init__(self, path: Path | None) -> None:
        """Prepare a log that goes to the new file `path`, or without one to the screen."""
        self.path = path
        self.last_causes: deque[str] = deque(maxlen=_LAST_LINES)
        self.no_room = ""  # the system's words, once it has refused a write

    @contextmanager
    def capturing(self, on_no_room: Callable[[], None]) -> Iterator[None]:
        """Take over standard error for a while, and call `on_no_room` if a write finds no room."""
        sys.stderr.flush()
        if self.path:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        file = self.path.open("xb", 0) if self.path else os.fdopen(os.dup(2), "wb", 0)
        source, sink = os.pipe()
        reader = threading.Thread(target=self._read, args=(source, file, on_no_room), daemon=True)
        reader.start()
        with (
            os.fdopen(os.dup(2), "w", 1, errors="backslashreplace") as screen,
            messages_to(screen) if self.path else nullcontext(),
        ):
            os.dup2(sink, 2)
            os.close(sink)
            try:
                yield
            finally:
                sys.stderr.flush()
                os.dup2(screen.fileno(), 2)
                reader.join(_DRAIN_SECONDS)

    def _read(self, source: int, file: BinaryIO, on_no_room: Callable[[], None]) -> None:
        """Copy the pipe `source` to a `file` until it is closed."""
        with os.fdopen(source, "rb") as lines, suppress(OSError), file:
            for line in lines:
                text = line.decode(errors="replace")
                if not _NO_CAUSE.match(text):
                    self.last_causes.append(text)
                try:
                    file.write(line)
                except OSError as error:
                    text += str(error)
                if not self.no_room and (found := _NO_ROOM.search(text)):
                    self.no_room = found[0]
                    on_no_room()
