"""Read a star's radial velocities, from one file or several, which may hold other stars too."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from kimapipe.datasets.velocities.rv_table import Rows, RvFile, RvTable, joined, spelling
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.errors import InputError
from kimapipe.read.files import stem
from kimapipe.read.reader import Warn
from kimapipe.read.series import SPAN_JD
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import NoRows, is_missing, is_number

DEFAULT_INSTRUMENT = "rv"
GAIA = "Gaia"  # the instrument of the archive's epoch velocities
MAX_SPEED_MS = 1e7
MAX_INSTRUMENTS = 30  # each adds a jitter; with 40, even the single star does not converge
MAX_GUESSED_INSTRUMENTS = 8  # a column with more labels names nights or programmes
SAME_EXPOSURE_DAYS = 30 / 86400  # pipelines differ slightly in an exposure's mid-point
TABLES_KEPT = 8  # stars come in order of id, so those of one bulk file come together

_PRIMARY = ("0", "a", "aa", "1", "p", "primary")
_TRUE, _FALSE = {"true", "t", "yes", "y"}, {"false", "f", "no", "n", "0", "0.0"}


class VelocityReader:
    """A reader of one star's velocities after another, which reads a shared file only once."""

    def __init__(self, settings: IngestSettings) -> None:
        self._settings = settings
        self._table = lru_cache(TABLES_KEPT)(self._load)

    def _load(self, file: RvFile) -> RvTable | str:
        try:
            return RvTable(file, self._settings)
        except InputError as error:
            return str(error)

    def read(self, files: Sequence[RvFile], names: Sequence[str], warn: Warn) -> Velocities | None:
        """The velocities (m/s, at Julian dates) of the star with these `names`, its id first.

        A star has none if it has only Gaia's rows, and was too faint for those to hold velocities.
        """
        parts: list[Rows] = []
        emptiness = ""
        stems = [stem(file.path.name) for file in files]
        for number, file in enumerate(files):
            table = self._table(replace(file, star=None, instrument=None))
            if isinstance(table, str):
                raise InputError(table)
            # Each file that names no instrument has a zero point of its own.
            unnamed = stems[number] + (f"_{number + 1}" if len(set(stems)) < len(stems) else "")
            star = _Selection(file, table, warn)
            try:
                star.pick_star(names)
                is_gaias = file.instrument == GAIA or star.rows["gaia"].all()
                star.keep_valid(self._settings.max_source_rows)
                star.name_instruments(unnamed if len(files) > 1 else DEFAULT_INSTRUMENT)
            except NoRows as error:  # it has been warned of, and the other files may do
                emptiness = emptiness if is_gaias else f"{file.path}: {error}"
            except InputError as error:
                raise InputError(f"{file.path}: {error}") from None
            else:
                parts.append(star.rows)
        if emptiness and not parts:
            raise InputError(emptiness)
        source = ", ".join(str(file.path) for file in files)
        return _merged(joined(parts), source, warn) if parts else None


def read_velocities(
    path: str | Path, settings: IngestSettings, unit: str | None = None
) -> Velocities | None:
    """The velocities of a file of one star, whose `unit` is m/s or km/s if it states none."""
    return VelocityReader(settings).read([RvFile(Path(path), unit)], [], lambda *warning: None)


class _Selection:
    """One star's rows of a table, narrowed step by step, with a warning for each choice."""

    def __init__(self, file: RvFile, table: RvTable, warn: Warn) -> None:
        self.file, self.table, self.warn = file, table, warn
        self.rows = table.rows
        for choice in table.choices:
            self._chose(choice)

    def _chose(self, message: str) -> None:
        self.warn("rv_choice", f"{self.file.path}: {message}; the `rv_` options can change that")

    def _keep(self, rows: np.ndarray | list[int]) -> None:
        self.rows = {role: values[rows] for role, values in self.rows.items()}

    def _leave_out(self, unwanted: np.ndarray, why: str) -> None:
        if unwanted.any():
            self._report(self.rows["place"][unwanted].tolist(), f"left out {{}} {why}")
            self._keep(~unwanted)

    def _report(self, places: list[int], message: str, kind: str = "rv_rows_left_out") -> None:
        count = f"{len(places)} row{'s' * (len(places) > 1)}"
        where = f"{self.table.place_word} {', '.join(map(str, places[:5]))}"
        where += ", ..." * (len(places) > 5)
        self.warn(kind, f"{self.file.path}: {message.replace('{}', count, 1)} ({where})")

    def _refuse(self, wrong: np.ndarray, role: str, problem: str) -> None:
        if wrong.any():
            place = f"{self.table.place_word} {self.rows['place'][wrong.argmax()]}"
            raise InputError(f"{place}, column {self.table.names[role]}: {problem}")

    def pick_star(self, names: Sequence[str]) -> None:
        """Keep the rows under `rv_star`, else under one of `names`, else of the only star."""
        stars, role = self.table.stars, self.table.star_role
        column = self.table.names.get(role, "")
        wanted = [spelling(name) for name in ([self.file.star] if self.file.star else names)]
        wanted += [name.removeprefix(spelling(column)) for name in wanted]  # 4747 in a column HD
        found = next((name for name in wanted if name and name in stars), None)
        count = len(stars) - ("" in stars)
        if count > 1 and "" in stars:
            self._refuse(self.rows[role] == "", role, "it is empty; name the star in every row")
        # These names may as well be those of spectra.
        of_spectra = column.lower() in ("id", "name") and not self.file.star
        if count == len(self.rows["time"]) > 2 and of_spectra and not (found or "")[:1].isalpha():
            self._chose(f"column {column} never repeats, so it was not taken to name stars")
        elif found and count > 1:
            if not self.file.star and role != "id":
                label = self.rows[role][stars[found][0]]
                self._chose(f"of its {count} stars, the rows with {column} {label} were read")
            self._keep(stars[found])
        elif count > 1 or (self.file.star and not found):
            some = ", ".join(self.rows[role][rows[0]] for rows in list(stars.values())[:5])
            held = f"{count} sources in column {column} ({some})" if count else "no column of stars"
            raise InputError(
                f"it holds {held}, and none is {self.file.star or ' or '.join(names) or 'chosen'}; "
                "say which in rv_star, or name the column of stars in rv_columns (`star=none` "
                "if all rows are one star's)"
            )
        elif count and role == "id" and names and not found:
            self._chose(f"its {column} is {max(self.rows[role])}, but was taken for this target's")
        if self.table.commented_out:
            self._report(self.table.commented_out, "left out {} marked as comments or sums")

    def keep_valid(self, most: int) -> None:
        if len(self.rows["time"]) > most:
            raise InputError("it has more rows than ingest.max_source_rows; bin them by night")
        self._leave_out(self.rows["invalid"], "that the file marks as not valid")
        finite = np.isfinite(sum(abs(self.rows[role]) for role in ("time", "rv", "sigma")))
        self._leave_out(~finite, "with missing values")
        if not finite.any():
            raise NoRows("no valid row has a time, a velocity and an error; check the columns")
        self._keep_primary()
        unweighted = self.rows["sigma"] <= 0
        if unweighted.mean() >= 0.25:  # so many show a wrong column, not a few failed spectra
            self._refuse(unweighted, "sigma", "an error must be positive; check the column")
        self._leave_out(unweighted, "without a positive error")
        time, remedy = self.rows["time"], "correct or remove the row"
        outside = (time < SPAN_JD[0]) | (time > SPAN_JD[1])
        self._refuse(outside, "time", f"its format is not the other rows'; {remedy}")
        too_fast = np.abs(self.rows["rv"]) > MAX_SPEED_MS
        self._refuse(too_fast, "rv", f"it exceeds 10000 km/s, so check the unit; {remedy}")
        flagged = [not (is_missing(f) or f.lower() in _FALSE) for f in self.rows["flag"]]
        if any(flagged):
            message = f"kept {{}} with {self.table.names['flag']} set, as its meaning is unknown"
            self._report(self.rows["place"][flagged].tolist(), message, "rv_choice")
        if (double := self.rows["double_lined"]).any():
            message = "kept {} that Gaia took for double-lined, so the companion may be a star"
            self._report(self.rows["place"][double].tolist(), message, "rv_double_lined")

    def _keep_primary(self) -> None:
        labels = np.array([label.lower() for label in self.rows["component"]])
        distinct, column = set(labels.tolist()), self.table.names.get("component", "")
        if self.table.star_role == "component" or not column:
            return
        numbers_bodies = column.lower() == "object" and all(map(str.isdecimal, distinct))
        if len(distinct) > 1 or (numbers_bodies and max(map(len, distinct)) == 1):
            primary = next(
                (p for p in _PRIMARY[: 1 if numbers_bodies else None] if p in distinct), None
            )
            if primary is None:
                raise InputError(
                    f"column {column} shows no velocities of the primary star; to use others, give "
                    f"`star={column}` in rv_columns and their label in rv_star"
                )
            self._leave_out(labels != primary, f"of a companion, whose {column} is not {primary}")

    def name_instruments(self, unnamed: str) -> None:
        """Name each row's instrument by `rv_instrument`, a column of labels, or its table."""
        labels = self.rows["instrument"]
        if self.file.instrument:
            labels = np.full(len(labels), self.file.instrument, object)
        elif any(labels):
            self._refuse(labels == "", "instrument", "it is empty; name the instrument")
        elif self.rows["gaia"].all():
            labels = np.full(len(labels), GAIA, object)
        else:
            labels = self._guessed_instruments(unnamed)
        self.rows = self.rows | {"instrument": _one_spelling(labels)}
        if len(set(self.rows["series"])) > 1:
            self._part_series()

    def _guessed_instruments(self, unnamed: str) -> np.ndarray:
        for role, labels in self.rows.items():
            distinct = set(labels) if role[0] == "?" else set()
            if not 1 < len(distinct) <= min(len(labels) - 1, max(2, len(labels) / 2)):
                continue
            if {label.lower() for label in distinct} <= _TRUE | _FALSE:
                continue
            column = f"column {role[2:]} ({', '.join(sorted(distinct)[:MAX_GUESSED_INSTRUMENTS])})"
            words = not any(is_missing(label) or is_number(label) for label in distinct)
            if words and len(distinct) <= MAX_GUESSED_INSTRUMENTS:
                self._chose(f"{column} was taken to name instruments")
                return labels
            self._chose(f"{column} was not taken to name instruments or stars")
        tables = self.rows["table"].tolist()
        if len(set(tables)) == 1:
            return np.full(len(tables), unnamed, object)
        self._chose(f"each of its {len(set(tables))} tables was given a zero point of its own")
        return np.array([f"{unnamed}_{table + 1}" for table in tables], object)

    def _part_series(self) -> None:
        """Give each series of an instrument a zero point. An exposure stays in the longest."""
        time, instrument, series = (self.rows[role] for role in ("time", "instrument", "series"))
        kept = np.zeros(len(time), bool)
        for (name, version), _ in Counter(zip(instrument, series, strict=True)).most_common():
            own = (instrument == name) & (series == version)
            taken = np.sort(time[kept & (instrument == name)])
            before, after = (
                np.searchsorted(taken, time[own] + s * SAME_EXPOSURE_DAYS) for s in (-1, 1)
            )
            kept[own] = before == after
        self._leave_out(~kept, "that repeat an exposure with another pipeline")
        pairs = list(zip(self.rows["instrument"], self.rows["series"], strict=True))
        versions = Counter(name for name, _ in set(pairs))
        labels = [
            f"{name} {version}".strip() if versions[name] > 1 else name for name, version in pairs
        ]
        if max(versions.values()) > 1:
            listed = ", ".join(sorted(set(labels)))
            self.warn("rv_choice", f"{self.file.path}: these have a zero point each: {listed}")
        self.rows["instrument"] = np.array(labels, object)


def _merged(rows: Rows, source: str, warn: Warn) -> Velocities:
    names, instrument = np.unique(_one_spelling(rows["instrument"]), return_inverse=True)
    if len(names) > MAX_INSTRUMENTS:
        raise InputError(
            f"{source}: it names {len(names)} instruments ({', '.join(names[:3])}, ...), and "
            f"at most {MAX_INSTRUMENTS} can be fitted; if those are nights or spectra, give "
            "`instrument=none` in rv_columns"
        )
    values = np.column_stack([rows["time"], rows["rv"], rows["sigma"], instrument])
    distinct = np.unique(values, axis=0)
    if len(distinct) < len(values):
        warn(
            "rv_rows_left_out", f"{source}: left out {len(values) - len(distinct)} duplicated rows"
        )
    time, rv, sigma, index = distinct.T.copy()
    if shared := len(time) - len(np.unique(time)):
        warn("rv_choice", f"{source}: kept {shared} rows that have the very time of another")
    return Velocities(time, rv, sigma, index.astype(np.int64), tuple(names.tolist()))


def _one_spelling(labels: np.ndarray) -> np.ndarray:
    """Instruments' `labels` in their commonest spellings, so that `HARPS` and `Harps.` are one."""
    plain = {label: unicodedata.normalize("NFKC", label).casefold().rstrip(".") for label in labels}
    commonest = {plain[label]: label for label, _ in reversed(Counter(labels).most_common())}
    return np.array([commonest[plain[label]] for label in labels], object)
