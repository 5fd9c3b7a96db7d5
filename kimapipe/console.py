"""Standard output, for the commands and the jobs."""

import io
import sys


def print_in_utf8() -> None:
    """Ids and names are the user's text, which the locale's own encoding may not hold."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
