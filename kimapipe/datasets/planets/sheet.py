"""How the stars of a survey find their planets in the table `known_planets`."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from kimapipe.datasets.planets.archive import Entry, key_of, read_planets
from kimapipe.datasets.planets.table import Planet
from kimapipe.errors import InputError
from kimapipe.read.reader import Reader, SheetRow, Warn
from kimapipe.read.settings import IngestSettings

NO_HOST = "no target has its host's Gaia id, Hipparcos number or name"


class PlanetReader(Reader):
    """Matches the hosts by Gaia id, by Hipparcos number and by name."""

    def __init__(self, name: str, settings: IngestSettings) -> None:
        super().__init__(name, settings)
        self._entries: list[Entry] = []
        self._by_key: dict[str, list[int]] = defaultdict(list)
        self._matched: set[int] = set()

    @property
    def sheet_columns(self) -> dict[str, tuple[str, ...]]:
        return {}

    def has_data(self, config: Any, rows: Mapping[str, SheetRow]) -> bool:
        return config.known_planets is not None

    def check(
        self, config: Any, rows: Mapping[str, SheetRow], is_fitted_by: str | None
    ) -> list[Path]:
        if config.known_planets is None:
            if is_fitted_by:
                raise InputError(f"{is_fitted_by} needs a table; name its file as known_planets")
            return []
        read_planets(config.known_planets, self.settings)
        return [config.known_planets]

    def open(self, path: Path) -> None:
        """Read the table in the file `path`."""
        self._entries = read_planets(path, self.settings)
        for place, entry in enumerate(self._entries):
            for key in () if entry.reason else entry.keys:
                self._by_key[key].append(place)

    def prepare(self, config: Any, rows: Mapping[str, SheetRow], warn: Warn) -> Collection[str]:
        if config.known_planets:
            self.open(config.known_planets)
        return ()

    def read(self, target_id: str, row: SheetRow, warn: Warn) -> dict[str, Any] | None:
        names = filter(None, (target_id, row.name, f"HIP {row.hip_id}" * bool(row.hip_id)))
        places = sorted({x for name in names for x in self._by_key.get(key_of(name), ())})
        self._matched.update(places)
        columns = zip(*(self._entries[place].planet for place in places), strict=True)
        return dict(zip(Planet._fields, columns, strict=True)) if places else None

    def unused(self) -> list[list[str]]:
        rest = (each for place, each in enumerate(self._entries) if place not in self._matched)
        return [[each.planet.name, each.planet.host, each.reason or NO_HOST] for each in rest]
