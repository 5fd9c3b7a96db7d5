"""The terminal, for the commands and the jobs."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_terminal: TextIO | None = None  # while standard error goes to a file
_has_complained = False


def print_in_utf8() -> None:
    """Ids and names are the user's text, which the locale's own encoding may not hold."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")


def terminal() -> TextIO:
    """Where messages for the user go: standard error, as it was before any `errors_to`."""
    return _terminal or sys.stderr


def can_redraw() -> bool:
    """Whether the `terminal` is a screen on which nothing else is being written."""
    return _terminal is not None and _terminal.isatty()


@contextmanager
def errors_to(log: Path) -> Iterator[None]:
    """Send the standard error of this process, and of its children, to the new file `log`."""
    global _terminal
    sys.stderr.flush()
    with log.open("x") as file, os.fdopen(os.dup(2), "w", 1, errors="backslashreplace") as saved:
        os.dup2(file.fileno(), 2)
        _terminal = saved
        try:
            yield
        finally:
            try:
                sys.stderr.flush()
            finally:
                os.dup2(saved.fileno(), 2)
                _terminal = None


def complain(message: str) -> None:
    """Tell the user, in a `message`, why the command fails."""
    global _has_complained
    print(f"kimapipe: {message}", file=terminal(), flush=True)
    _has_complained = True


def has_complained() -> bool:
    """Whether `complain` has been called."""
    return _has_complained
