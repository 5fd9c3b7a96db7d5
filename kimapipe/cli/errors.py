"""How a command ends when something is the user's to put right."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from kimapipe.errors import InputError
from kimapipe.survey.console import complain


def status_after(number: int) -> int:
    """The exit status, by the shells' convention, after the signal of this `number`."""
    return 128 + number


@contextmanager
def stopping_on_error() -> Iterator[None]:
    """End with a message, not a traceback, after bad input, a failed write or Ctrl-C."""
    try:
        yield
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, OSError) as error:
        complain(str(error))
        sys.exit(1)
    except KeyboardInterrupt:
        complain("stopped by SIGINT")
        sys.exit(status_after(signal.SIGINT))
