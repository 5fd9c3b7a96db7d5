"""Why jobs failed. Each records that itself, so the cause gets back from a cluster too."""

import signal
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path

from kimapipe.survey import store

_SHOWN = 3  # different causes; a thousand jobs usually fail in one way


def killed_by(number: int) -> str:
    """What happened to a process that the signal of this `number` ended."""
    cause = f"was killed by {signal.Signals(number).name}"
    return cause + ", probably for lack of memory" * (number == signal.SIGKILL)


def record_failure(folder: Path, cause: str) -> None:
    """Note the `cause` of a job's failure in a results `folder`, unless that cannot be written."""
    with suppress(OSError):
        store.write_text(folder / store.FAILURE.format(name=uuid.uuid4().hex), cause)


def failures(folder: Path) -> list[str]:
    """The commonest causes that the jobs of the last run in a results `folder` recorded."""
    paths = folder.glob(store.FAILURE.format(name="[0-9a-f]*"))
    causes = Counter(path.read_text("utf-8", errors="replace") for path in paths)
    return [cause + f" ({n} jobs)" * (n > 1) for cause, n in causes.most_common(_SHOWN)]
