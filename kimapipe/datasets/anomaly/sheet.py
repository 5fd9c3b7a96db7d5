"""How the stars of a target sheet find their rows of the Hipparcos-Gaia catalogue."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from kimapipe.datasets.anomaly.catalogue import check_catalogue, read_catalogue
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.errors import InputError
from kimapipe.read.reader import Reader, SheetRow, Warn
from kimapipe.read.settings import IngestSettings


class CatalogueReader(Reader):
    """Picks rows of the file `hgca` by the sheet's `hip_id`."""

    def __init__(self, name: str, settings: IngestSettings) -> None:
        super().__init__(name, settings)
        self._rows: dict[int, Anomaly] = {}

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
        if config.targets is None:
            raise InputError("hgca needs a target sheet, with each star's hip_id and rv_file")
        check_catalogue(config.hgca, self.settings)
        if not any(row.hip_id for row in rows.values()):
            raise InputError(f"{config.targets}: no row has a hip_id; add them, or leave out hgca")
        return [config.hgca]

    def prepare(self, config: Any, rows: Mapping[str, SheetRow], warn: Warn) -> Collection[str]:
        if config.hgca is None:
            return ()
        hip_ids = {target_id: row.hip_id for target_id, row in rows.items() if row.hip_id}
        self._rows = read_catalogue(config.hgca, set(hip_ids.values()), self.settings, warn)
        return hip_ids

    def read(self, target_id: str, row: SheetRow, warn: Warn) -> dict[str, Any] | None:
        return vars(self._rows[row.hip_id]) if row.hip_id in self._rows else None
