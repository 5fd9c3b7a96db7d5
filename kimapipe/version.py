"""The release, which every fit and table records, and the hash of the source that is running."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.3.0"


@cache
def source_digest(*patterns: str, but: str = "") -> str:
    """A hash of the package's files that match some `patterns`, `but` those with this ending."""
    found = (path for pattern in patterns for path in sorted(Path(__file__).parent.glob(pattern)))
    sources = (path.read_bytes() for path in found if not (but and path.name.endswith(but)))
    return hashlib.sha256(b"".join(sources)).hexdigest()
