"""Recognise columns by name, whatever their case, spacing or attached unit."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from kimapipe.errors import InputError
from kimapipe.read.table import Block, Cells, Column, OtherTable
from kimapipe.read.times import origin_in

_BRACKETED = re.compile(r"(.+?)\s*[\[(]([^\[(]*)[\])]")
_SUFFIX = re.compile(r"(.+?)[_ ](mas|uas|arcsec|deg|rad|ns|days?|yr|k?m[_/]?s|k?mps|msun)", re.I)
_OFFSET = re.compile(r"(.*(?:jd|time).*?)\s*(?:[-_]|minus)\s*(\d[\d, ]{4,}(?:\.\d*)?)", re.I)


class Field(NamedTuple):
    """A column as its file declares it."""

    label: str
    unit: str | None = None
    origin: float | None = None  # the Julian date from which it counts, if it holds times
    null: str | None = None  # the value that stands for none
    may_be_labels: bool = True  # whether it may hold one text or integer a row


class Heading(NamedTuple):
    """A column's place in its table, and what its label says."""

    position: int
    name: str
    unit: str | None = None
    origin: float | None = None


@dataclass(frozen=True)
class Kind:
    """A kind of table: the names under which each role may appear, the preferred one first."""

    title: str
    names: dict[str, tuple[str, ...]]
    required: tuple[str, ...]
    # The column names of a table without a header, given its first rows; None if unknown.
    headerless: Callable[[list[list[str]]], Sequence[str] | None] = lambda rows: None
    ragged: bool = False  # whether a row may leave out its last cells
    check_spelling: tuple[str, ...] = ()  # the roles of which a near miss is refused
    chosen: dict[str, str] = field(default_factory=dict)  # the user's: a name, a number or `none`
    remedy: str = "name the columns in a header row, or leave this file out"

    def find(self, fields: Sequence[Field | str]) -> dict[str, Heading]:
        """The heading of each role present."""
        spelt = headings_by_key(fields)
        found = {}
        for role, name in self.chosen.items():
            if name.isdecimal() and 0 < int(name) <= len(fields):
                found[role] = _readings(int(name) - 1, fields[int(name) - 1])[0]
            elif key(name) in spelt:
                found[role] = spelt[key(name)]
        taken = {heading.position for heading in found.values()}
        free = {name: heading for name, heading in spelt.items() if heading.position not in taken}
        for role, names in self.names_among(free, found).items():
            known = next(filter(free.__contains__, _keys(names)), None)
            if known is not None and role not in self.chosen:
                found[role] = free[known]
        return found

    def names_among(
        self, free: dict[str, Heading], chosen: dict[str, Heading]
    ) -> dict[str, tuple[str, ...]]:
        """The names of each role, which may depend on the table's other columns."""
        return self.names

    def wants_labels(self, found: dict[str, Heading]) -> bool:
        """Whether to read the unknown columns of labels too, each under the role `? <label>`."""
        return False

    def lacking(self, found: dict[str, Heading]) -> list[str]:
        """The names of the columns that are required, or were chosen, but not `found`."""
        needed = [*self.required, *(role for role, name in self.chosen.items() if name != "none")]
        absent = (role for role in dict.fromkeys(needed) if role not in found)
        return [self.chosen.get(role) or self.names[role][0] for role in absent]

    def fits(self, fields: Sequence[Field | str]) -> bool:
        """Whether the `fields` include all the columns of this kind of table."""
        return not self.lacking(self.find(fields))

    def mismatch(self, fields: Sequence[Field | str]) -> InputError:
        """The error for a table that lacks required columns."""
        labels = [each if isinstance(each, str) else each.label for each in fields]
        shown = ", ".join(repr(label[:30])[1:-1] for label in labels[:12])
        absent = ", ".join(self.lacking(self.find(fields)))
        return OtherTable(
            f"it is not {self.title}: no column {absent} among [{shown}]; {self.remedy}"
        )


def chosen_columns(text: str, roles: Mapping[str, str], setting: str) -> dict[str, str]:
    """The columns that a user names in a `text` such as `time=BJD error=5`, by role.

    Args:
        text: Each column is a name, a number from 1, or `none`.
        roles: By the words that may stand before a `=`.
        setting: What an error calls the text.
    """
    before, *parts = re.split(r"(?:^|[\s,;]+)(\w+)\s*=\s*", text.strip())
    given = dict(zip(map(str.lower, parts[::2]), parts[1::2], strict=True))
    if before or not all(given.values()) or not given.keys() <= roles.keys():
        raise InputError(
            f"{setting} is {text!r}; write it like `time=BJD error=3`, "
            f"with any of {', '.join(roles)}"
        )
    return {roles[word]: "none" if key(name) == "none" else name for word, name in given.items()}


class Layout:
    """Which columns of one table are read, and how their cells become a `Block`."""

    def __init__(self, kind: Kind, fields: Sequence[Field]) -> None:
        self.fields = fields
        self.labels = [each.label for each in fields]
        self.headings = kind.find(fields)
        if kind.lacking(self.headings):
            raise kind.mismatch(fields)
        self._check_names(kind)
        if kind.wants_labels(self.headings):
            taken = {heading.position for heading in self.headings.values()}
            for position, each in enumerate(fields):
                if each.may_be_labels and position not in taken:
                    self.headings[f"? {each.label}"] = Heading(position, each.label)
        # astropy keeps a column's mask, and the second half of a time, in columns beside it.
        place = {label.lower(): position for position, label in enumerate(self.labels)}
        self._beside: dict[int, list[int | None]] = {}
        for position, *_ in self.headings.values():
            label = self.labels[position].lower()
            mask = place.get(f"{label}.mask", place.get(label.removesuffix(".jd1") + ".mask"))
            half = place.get(label[:-1] + "2") if label.endswith(".jd1") else None
            self._beside[position] = [mask, half]
        beside = (each for pair in self._beside.values() for each in pair if each is not None)
        self.wanted = sorted({*self._beside, *beside})

    def _check_names(self, kind: Kind) -> None:
        keys = [key(_bound_spelt_out(label)) for label in self.labels]
        for role, heading in self.headings.items():
            # The archive's CSV labels its across-scan flag with the along-scan name too.
            known = role == "used" or kind.chosen.get(role, "").isdecimal()
            if keys.count(keys[heading.position]) > 1 and not known:
                raise InputError(f"two columns are named {heading.name!r}; remove one")
        taken = {heading.position for heading in self.headings.values()}
        absent = {key(role): role for role in kind.check_spelling if role not in self.headings}
        for position, label in enumerate(self.labels if absent else ()):
            close = get_close_matches(keys[position], absent, n=1, cutoff=0.85)
            if close and position not in taken:
                raise InputError(f"unknown column {label!r}; did you mean {absent[close[0]]!r}?")

    def block(self, cells: Callable[[int], Cells], places: Sequence[int], **about: Any) -> Block:
        """A `Block` of the `cells` at each position in `wanted`, with further fields `about`."""
        block = Block({}, places, labels=self.labels, **about)
        for role, (position, name, unit, origin) in self.headings.items():
            own = cells(position).without(self.fields[position].null)
            mask, half = (None if at is None else cells(at) for at in self._beside[position])
            block.columns[role] = Column(name, unit, own, origin, position, mask, half)
        return block


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column's `name` in one spelling for `source_id`, `sourceId` and `Source ID`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())


@lru_cache(maxsize=256)
def _keys(names: tuple[str, ...]) -> list[str]:
    return list(map(key, names))


def headings_by_key(fields: Sequence[Field | str]) -> dict[str, Heading]:
    """The columns under the `key` of each name that their labels can stand for."""
    spelt: dict[str, Heading] = {}
    for position, each in enumerate(fields):
        readings = _readings(position, each)
        for heading in readings:
            spelt.setdefault(key(heading.name), heading)
        spelt.setdefault(key(each if isinstance(each, str) else each.label), readings[0])
    return spelt


def _bound_spelt_out(label: str) -> str:
    """A `label` with the CDS's `b_` or `B_` spelt out as a lower or an upper bound."""
    side = {"b_": "lower", "B_": "upper"}.get(label[:2])
    return f"{label[2:]}_{side}" if side else label


@lru_cache(maxsize=4096)
def _readings(position: int, given: Field | str) -> list[Heading]:
    """A label as a name and a unit: `RV [m/s]`, `rv_kms`, `BJD-2450000` or plain."""
    label, unit, origin, *_ = Field(given) if isinstance(given, str) else given
    name = label[:100].strip().lstrip("#").strip().replace("\u2212", "-")
    if name.lower().endswith(".jd1"):
        return [Heading(position, name[:-4], "d", 0.0)]
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1], unit or match[2].strip() or None
    name = _bound_spelt_out(name)
    if (match := _OFFSET.fullmatch(name)) and (offset := origin_in(f"{match[1]}-{match[2]}")):
        return [Heading(position, match[1], unit or "d", offset)]
    if match := _SUFFIX.fullmatch(name):
        short = Heading(position, match[1], unit or match[2], origin)
        return [short, short._replace(name=name)]
    return [Heading(position, name, unit, origin)]
