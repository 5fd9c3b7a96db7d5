"""What the sheet, the catalogue and the config say of each target of a survey."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kimapipe.errors import InputError
from kimapipe.read.files import plain_id, stem
from kimapipe.read.reader import SheetRow
from kimapipe.read.text import printable
from kimapipe.survey.batch import Member
from kimapipe.survey.run import Run
from kimapipe.targets.sheet import read_sheet, readers

_ID_RULE = "an id is the source_id, or else the file's stem"
NO_EPOCHS = f"no epochs have this id, so it is fitted without them; {_ID_RULE}"


class Annotator:
    """Adds the sheet's row, the other kinds of data and the priors to each target of a run."""

    def __init__(self, run: Run) -> None:
        self._config = config = run.config
        self._priors = dict(config.target_priors)
        self._folder, self._has_epochs = run.folder, bool(run.chunks)
        self._readers = readers(config.ingest)
        self._about_sheet: list[tuple[str, str, str]] = []
        self._rows = read_sheet(config.targets, config.ingest, self._note) if config.targets else {}
        self._unused = set(self._rows)
        self._standing_alone = {
            target_id
            for reader in self._readers.values()
            for target_id in reader.prepare(config, self._rows, self._note)
        }

    def without_epochs(self, with_epochs: Iterator[str]) -> Iterator[Member]:
        """The stars that only other data can serve, given the ids of those `with_epochs`."""
        if self._standing_alone:
            for target_id in sorted(self._standing_alone.difference(map(plain_id, with_epochs))):
                member = Member(target_id, printable(str(self._config.targets)))
                if self._has_epochs:
                    member.warnings.append(("no_epochs", NO_EPOCHS))
                yield member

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
        member.g_mag = member.g_mag if row.g_mag is None else row.g_mag
        member.bp_rp, member.reddening = row.bp_rp, row.reddening
        member.g_extinction = row.g_extinction
        for name, path in member.downloads.items():
            file = self._readers[name].downloaded(self._folder / path, member.target_id)
            row = replace(row, files={**row.files, name: (*row.files.get(name, ()), file)})
        self._add_data(member, row)
        return member

    def _add_data(self, member: Member, row: SheetRow) -> None:
        """Give a `member` each kind of data that its `row` leads to, or the reason why not."""

        def warn(kind: str, message: str) -> None:
            member.warnings.append((kind, printable(message)))

        for name, reader in self._readers.items():
            try:
                if columns := reader.read(member.target_id, row, warn):
                    member.data[name] = {key: np.asarray(x).tolist() for key, x in columns.items()}
            except InputError as error:
                member.errors[name] = printable(str(error))

    def unused(self) -> dict[str, list[list[str]]]:
        """By kind of data, the rows of its file that belong to no target."""
        return {name: rows for name, each in self._readers.items() if (rows := each.unused())}

    def warnings(self) -> list[tuple[str, str, str]]:
        """The kind, target id and message of each oddity that belongs to no target."""
        remedy = f"matches no target; {_ID_RULE}"
        sheet = f"this row of {self._config.targets} {remedy}"
        priors = f"this key of target_priors {remedy}"
        return [
            *self._about_sheet,
            *(("unmatched_sheet_row", target_id, sheet) for target_id in sorted(self._unused)),
            *(("unmatched_priors", target_id, priors) for target_id in sorted(self._priors)),
        ]
