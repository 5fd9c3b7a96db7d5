"""The terminal: where the commands, the workflow and the jobs tell the user things."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_terminal: TextIO | None = None  # while standard error goes to a log
_has_complained = False
_is_hushed = False


def print_in_utf8() -> None:
    """Make standard output UTF-8, since the locale's encoding may not hold a user's names."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")


def terminal() -> TextIO:
    """The stream for messages to the user: standard error, unless `messages_to` names another."""
    return _terminal or sys.stderr


def can_redraw() -> bool:
    """Whether the `terminal` is a screen on which nothing else is being written."""
    return _terminal is not None and _terminal.isatty()


@contextmanager
def messages_to(stream: TextIO) -> Iterator[None]:
    """Make a `stream` the `terminal` for a while."""
    global _terminal
    _terminal = stream
    try:
        yield
    finally:
        _terminal = None


def tell(message: str) -> None:
    """Show the user a `message`."""
    print(f"kimapipe: {message}", file=terminal(), flush=True)


def complain(message: str) -> None:
    """Tell the user, in a `message`, why the command fails."""
    global _has_complained
    if not _is_hushed:
        _has_complained = True
        tell(message)


def has_complained() -> bool:
    """Whether the user has been told why the command fails."""
    return _has_complained


def is_hushed() -> bool:
    """Whether the run is being stopped, so that only the cause is still to be shown."""
    return _is_hushed


def hush() -> None:
    """Drop all further complaints: the run is being stopped, so its jobs are bound to fail."""
    global _is_hushed
    _is_hushed = True
