"""Recognise columns by name, whatever their case, spacing or attached unit."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from kimapipe.errors import InputError

_BRACKETED = re.compile(r"(.+?)\s*[\[(]([^\[(]*)[\])]")
_SUFFIX = re.compile(r"(.+?)[_ ](mas|uas|arcsec|deg|rad|ns|days?|k?m[_/]?s|k?mps|msun)", re.I)
_OFFSET = re.compile(r"(.*jd\w*?)\s*[-_]\s*(24\d{5}(?:\.\d*)?)", re.I)


class Heading(NamedTuple):
    """A column's place in its table, its name and its declared unit."""

    position: int
    name: str
    unit: str | None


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

    def find(self, labels: Sequence[str], units: Sequence[str | None] = ()) -> dict[str, Heading]:
        """The heading of each role present. `units` are those that the format declares."""
        spelt: dict[str, Heading] = {}
        for position, label in enumerate(labels):
            for name, unit in _readings(label):
                declared = units[position] if position < len(units) else None
                spelt.setdefault(key(name), Heading(position, name, declared or unit))
        found = {}
        for role, names in self.names.items():
            if known := [spelt[key(name)] for name in names if key(name) in spelt]:
                found[role] = known[0]
        return found

    def fits(self, labels: Sequence[str]) -> bool:
        """Whether these are the column names of such a table."""
        return set(self.required) <= self.find(labels).keys()

    def resolve(self, labels: Sequence[str], units: Sequence[str | None]) -> dict[str, Heading]:
        """Like `find`, but the required roles must be there, and no role twice."""
        if not self.fits(labels):
            raise self.mismatch(labels)
        found = self.find(labels, units)
        keys = [key(label) for label in labels]
        for role, heading in found.items():
            # The archive's CSV labels its across-scan flag with the along-scan name too.
            if keys.count(keys[heading.position]) > 1 and role != "used":
                raise InputError(f"two columns are named {heading.name!r}; remove one")
        if self.check_spelling:
            taken = {heading.position for heading in found.values()}
            absent = {key(self.names[r][0]): r for r in self.check_spelling if r not in found}
            for position, label in enumerate(labels):
                close = get_close_matches(keys[position], absent, n=1, cutoff=0.85)
                if close and position not in taken:
                    meant = self.names[absent[close[0]]][0]
                    raise InputError(f"unknown column {label!r}; did you mean {meant!r}?")
        return found

    def mismatch(self, labels: Sequence[str]) -> InputError:
        """The error for a table that lacks required columns."""
        found = self.find(labels)
        absent = [self.names[role][0] for role in self.required if role not in found]
        shown = ", ".join(repr(label[:30])[1:-1] for label in labels[:12])
        return InputError(
            f"it is not {self.title}: no column {', '.join(absent)} among [{shown}]; "
            "name the columns in a header row, or leave this file out"
        )


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """The same text for `source_id`, `sourceId` and `Source ID`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())


def _readings(label: str) -> list[tuple[str, str | None]]:
    """A label as a name and a unit: `RV [m/s]`, `rv_kms`, `BJD-2450000` or plain."""
    name, unit = label[:100].strip().lstrip("#").strip().replace("\u2212", "-"), None
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1], match[2].strip() or None
    if match := _OFFSET.fullmatch(name):
        return [(match[1], f"JD-{match[2]}")]
    if match := _SUFFIX.fullmatch(name):
        return [(match[1], unit or match[2]), (name, unit)]
    return [(name, unit)]
