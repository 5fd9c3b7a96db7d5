"""The results that earlier runs stored, wherever the batches then were."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Generic

from kimapipe.fit.target import Outcome
from kimapipe.survey.fit_file import FitFile, Identity, Stored, identities
from kimapipe.survey.store import DamagedError


class Earlier(Generic[Outcome]):
    """The results in some files, by target, variant and fingerprint."""

    def __init__(self, paths: Iterable[Path], kind: type[Outcome]) -> None:
        """Index the files `paths`, which hold results of one `kind`."""
        self._open = lru_cache(maxsize=8)(partial(FitFile, kind=kind))
        self._places: dict[Identity, list[tuple[Path, int]]] = {}
        for path in paths:
            try:
                for row, key in enumerate(identities(path)):
                    self._places.setdefault(key, []).append((path, row))
            except (OSError, DamagedError) as error:
                print(f"passing over {path}: {error}")  # at worst its fits are made again

    def __bool__(self) -> bool:
        return bool(self._places)

    def find(self, key: Identity, max_seconds: float) -> Iterator[Stored[Outcome]]:
        """The results under a `key` that stand, now that a fit may take `max_seconds`."""
        for path, row in self._places.get(key, ()):
            try:
                stored = self._open(path)[row]
            except (OSError, DamagedError) as error:
                print(f"passing over {path}: {error}")
                continue
            has_more_time = stored.result.status == "failed" and stored.max_seconds < max_seconds
            if not (stored.result.retry or has_more_time):
                yield stored
