"""Batches: runs of targets in the order of their ids, each fitted by one job per variant."""

from bisect import bisect_right
from collections.abc import Container
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from kimapipe.data import Target
from kimapipe.datasets.gaia.table import NO_TRANSITS
from kimapipe.model.kind import data_kinds
from kimapipe.survey import release_2, store
from kimapipe.survey.epoch_file import EpochReader


@dataclass
class Member:
    """A target or unreadable input: all that is known of it, and where its epochs are."""

    target_id: str
    source: str
    status: str = "ok"
    reason: str = ""
    is_target: bool = True  # not if it is a file in which no target could be told
    chunk: str = ""  # none for a star without epochs
    record: int = 0
    digest: str = ""
    n_transits: int = 0
    n_ccds: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    ra_deg: float | None = None
    dec_deg: float | None = None
    name: str | None = None
    star_mass: float | None = None
    star_mass_err: float | None = None
    # By the name of each kind of data but the epochs: its columns, or why they were unreadable.
    data: dict[str, dict[str, Any]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    downloads: dict[str, str] = field(default_factory=dict)  # likewise, files within the results
    priors: dict[str, str] = field(default_factory=dict)
    warnings: list[tuple[str, str]] = field(default_factory=list)  # kind and message
    radial_velocity: float | None = None
    radial_velocity_error: float | None = None
    colour_error: float | None = None
    crowding: dict[str, float] = field(default_factory=dict)
    hip_id: int | None = None
    g_mag: float | None = None
    bp_rp: float | None = None
    g_extinction: float | None = None
    reddening: float | None = None
    nu_eff: float | None = None

    @property
    def content(self) -> list[Any]:
        """The member's fields that can change a fit."""
        masses = [self.star_mass, self.star_mass_err]
        motion = [self.radial_velocity, self.radial_velocity_error, self.ra_deg, self.dec_deg]
        measured = [self.digest, self.colour_error, self.crowding, self.data, self.errors]
        return [self.target_id, measured, masses, motion, self.priors, self.hip_id]

    @property
    def stored(self) -> dict[str, Any]:
        """The member's fields as a file has them, without those at their defaults."""
        return {key: value for key, value in vars(self).items() if value != _DEFAULTS[key]}

    def load(self, folder: Path, reader: EpochReader) -> Target:
        """The target with its measurements."""
        transits, ccds = NO_TRANSITS, None
        if self.chunk:
            transits, ccds = reader.read(folder, self.chunk, self.record, self.n_transits)
        target = Target(
            target_id=self.target_id,
            transits=transits,
            ccds=ccds,
            name=self.name,
            star_mass=self.star_mass,
            star_mass_err=self.star_mass_err,
            ra_deg=self.ra_deg,
            dec_deg=self.dec_deg,
            dropped=self.dropped,
            radial_velocity=self.radial_velocity,
            radial_velocity_error=self.radial_velocity_error,
            colour_error=self.colour_error,
            crowding=self.crowding,
            hip_id=self.hip_id,
            g_mag=self.g_mag,
            bp_rp=self.bp_rp,
            g_extinction=self.g_extinction,
            reddening=self.reddening,
            nu_eff=self.nu_eff,
        )
        for name, kind in data_kinds().items():
            if name in self.data:
                target = kind.attach(target, self.data[name])
        return target


_DEFAULTS = vars(Member("", "")) | {"target_id": None, "source": None}


class Batch(NamedTuple):
    """One line of the plan."""

    key: str
    first_id: str
    size: int  # of the members that can be fitted
    transits: int


@dataclass(frozen=True)
class BatchContent:
    """The members of a batch, and the earlier batches that may hold fits of them."""

    members: list[Member]
    relatives: list[str]

    @property
    def readable(self) -> list[Member]:
        """The members that can be fitted."""
        return [member for member in self.members if member.status == "ok"]

    @classmethod
    def read(cls, folder: Path, batch: str, but: Container[str] = ()) -> Self:
        """The members of a `batch` in a results `folder`, `but` the targets with these ids."""
        content = store.read_json(folder / store.MEMBERS.format(batch=batch))
        members = [
            Member(**release_2.member(each))
            for each in content["members"]
            if each["target_id"] not in but or not each.get("is_target", True)
        ]
        return cls(members, content["relatives"])

    def write(self, folder: Path, batch: str) -> None:
        """Store the content of a `batch` in a results `folder`."""
        content = {"members": [each.stored for each in self.members], "relatives": self.relatives}
        store.write_json(folder / store.MEMBERS.format(batch=batch), content)


@dataclass(frozen=True)
class Plan:
    """The batches of a survey, and what was given for targets that it does not have."""

    batch_size: int
    batches: list[Batch]
    warnings: list[tuple[str, str, str]]  # kind, target id, message
    unused: dict[str, list[list[str]]] = field(default_factory=dict)  # as `Reader.unused`, by kind

    @classmethod
    def read(cls, path: Path) -> Self:
        """The plan in the file `path`."""
        content = store.read_json(path)
        batches = [Batch(*batch) for batch in content["batches"]]
        return cls(content["batch_size"], batches, content["warnings"], content.get("unused", {}))

    def batch_holding(self, target_id: str) -> Batch | None:
        """The only batch that a target can be in."""
        place = bisect_right(self.batches, target_id, key=lambda batch: batch.first_id)
        return self.batches[place - 1] if place else None

    def write(self, path: Path) -> None:
        """Store the plan as the file `path`."""
        store.write_json(path, vars(self))


@cache
def batches_by_key(plan: Path) -> dict[str, Batch]:
    """The batches in the file `plan` by key, read once for thousands of jobs."""
    return {batch.key: batch for batch in Plan.read(plan).batches}
