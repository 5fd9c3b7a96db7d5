import os
from pathlib import Path

import pytest


class DataFolder:
    """Gives the paths of files that are not in the repository, or skips the test that asks."""

    def __init__(self, path):
        self._path = path

    def __truediv__(self, name):
        if not (self._path / name).exists():
            self._lacks(name)
        return self._path / name

    def glob(self, pattern):
        return iter(sorted(self._path.glob(pattern)) or self._lacks(pattern))

    def _lacks(self, name):
        reason = f"no {name} in $KIMAPIPE_SHARED; see docs/validation.md"
        (pytest.fail if os.environ.get("KIMAPIPE_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values."""
    return DataFolder(Path(os.environ.get("KIMAPIPE_SHARED", Path(__file__).parents[2] / "shared")))
