"""How a survey comes by the tie to Hipparcos."""

from collections.abc import Collection, Mapping
from typing import Any

from kimapipe.datasets.anomaly.sheet import CatalogueReader
from kimapipe.read.reader import SheetRow, Warn


class TieReader(CatalogueReader):
    """Reads nothing, since the anomaly's reader gives each star its whole row of the catalogue."""

    def has_data(self, config: Any, rows: Mapping[str, SheetRow]) -> bool:
        return bool(config.hgca and (config.inputs or config.source_ids))

    def prepare(self, config: Any, rows: Mapping[str, SheetRow], warn: Warn) -> Collection[str]:
        return ()
