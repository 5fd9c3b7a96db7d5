"""How the stars of a survey find their rows of the Hipparcos-Gaia catalogue."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from kimapipe.datasets.anomaly.catalogue import Catalogue, check_catalogue
from kimapipe.errors import InputError
from kimapipe.read.reader import Reader, SheetRow, Warn
from kimapipe.read.settings import IngestSettings


class CatalogueReader(Reader):
    """Picks rows of the file `hgca` by the sheet's `hip_id`, or else by a target's Gaia id."""

    def __init__(self, name: str, settings: IngestSettings) -> None:
        super().__init__(name, settings)
        self._catalogue: Catalogue | None = None

    @property
    def sheet_columns(self) -> dict[str, tuple[str, ...]]:
        return {}

    def has_data(self, config: Any, rows: Mapping[str, SheetRow]) -> bool:
        return config.hgca is not None

    def check(
        self, config: Any, rows: Mapping[str, SheetRow], is_fitted_by: str | None
    ) -> list[Path]:
        if config.hgca is None:
            if is_fitted_by:
                problem = "needs the Hipparcos-Gaia catalogue; name its file as hgca"
                raise InputError(f"{is_fitted_by} {problem}")
            return []
        check_catalogue(config.hgca, self.settings)
        if not (config.inputs or config.source_ids or any(row.hip_id for row in rows.values())):
            raise InputError("without epochs, hgca needs a target sheet with each star's hip_id")
        return [config.hgca]

    def prepare(self, config: Any, rows: Mapping[str, SheetRow], warn: Warn) -> Collection[str]:
        if config.hgca is None:
            return ()
        self._catalogue = Catalogue(config.hgca, self.settings, warn)
        return [target_id for target_id, row in rows.items() if row.hip_id]

    def read(self, target_id: str, row: SheetRow, warn: Warn) -> dict[str, Any] | None:
        found = self._catalogue.row(row.hip_id, target_id, warn) if self._catalogue else None
        return vars(found) if found else None
