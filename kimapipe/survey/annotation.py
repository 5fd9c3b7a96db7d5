"""What the sheet, the catalogue and the config say of each target of a survey."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kimapipe.datasets.anomaly.catalogue import read_catalogue
from kimapipe.datasets.velocities.reader import VelocityReader
from kimapipe.datasets.velocities.rv_table import RvFile
from kimapipe.errors import InputError
from kimapipe.read.files import plain_id, stem
from kimapipe.read.text import printable
from kimapipe.survey.batch import Member
from kimapipe.survey.run import Run
from kimapipe.targets.sheet import SheetRow, read_sheet


def _as_lists(measured: object) -> dict[str, list[Any]]:
    """The arrays of something `measured`, as JSON can hold them."""
    return {name: np.asarray(values).tolist() for name, values in vars(measured).items()}


class Annotator:
    """Adds that to the targets of a run, and notes what was never used."""

    def __init__(self, run: Run) -> None:
        self._config = config = run.config
        self._priors = dict(config.target_priors)
        self._folder = run.folder
        self._velocities = VelocityReader(config.ingest)
        self._about_sheet: list[tuple[str, str, str]] = []
        self._rows = read_sheet(config.targets, config.ingest, self._note) if config.targets else {}
        self._unused = set(self._rows)
        self._hip_ids = {key: row.hip_id for key, row in self._rows.items() if row.hip_id}
        self._anomalies = {}
        if config.hgca:
            wanted = set(self._hip_ids.values())
            self._anomalies = read_catalogue(config.hgca, wanted, config.ingest, self._note)

    def without_epochs(self, with_epochs: Iterator[str]) -> Iterator[Member]:
        """The stars that only the catalogue can serve, given the ids of those `with_epochs`."""
        if self._config.hgca:
            for target_id in sorted(self._hip_ids.keys() - map(plain_id, with_epochs)):
                yield Member(target_id, printable(str(self._config.targets)))

    def _note(self, kind: str, message: str) -> None:
        self._about_sheet.append((kind, stem(str(self._config.targets)), printable(message)))

    def annotated(self, member: Member) -> Member:
        """A `member`, with what is known of it besides its epochs."""
        if not member.is_target:
            return member
        member.priors = self._priors.pop(member.target_id, {})
        row = self._rows.get(plain_id(member.target_id), SheetRow())
        self._unused.discard(plain_id(member.target_id))
        member.name = row.name
        member.star_mass, member.star_mass_err = row.star_mass, row.star_mass_err
        member.radial_velocity = row.radial_velocity
        member.radial_velocity_error = row.radial_velocity_error
        member.hip_id = row.hip_id
        if row.hip_id in self._anomalies:
            member.anomaly = _as_lists(self._anomalies[row.hip_id])
        files = row.rv_files
        if member.rv_download:
            path = self._folder / member.rv_download
            files.append(RvFile(path, "km/s", star=member.target_id, instrument="Gaia"))
        if files:
            self._add_velocities(member, files)
        return member

    def _add_velocities(self, member: Member, files: list[RvFile]) -> None:
        def warn(kind: str, message: str) -> None:
            member.warnings.append((kind, printable(message)))

        names = [member.target_id, *filter(None, [member.name])]
        try:
            velocities = self._velocities.read(files, names, warn)
        except InputError as error:
            member.rv_error = printable(str(error))
        else:
            member.velocities = _as_lists(velocities)

    def warnings(self) -> list[tuple[str, str, str]]:
        """The kind, target id and message of each oddity that belongs to no target."""
        remedy = "matches no target; an id is the source_id, or else the file's stem"
        sheet = f"this row of {self._config.targets} {remedy}"
        priors = f"this key of target_priors {remedy}"
        return [
            *self._about_sheet,
            *(("unmatched_sheet_row", target_id, sheet) for target_id in sorted(self._unused)),
            *(("unmatched_priors", target_id, priors) for target_id in sorted(self._priors)),
        ]
