"""The few lines that a run ends with."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from kimapipe.errors import InputError
from kimapipe.survey import store
from kimapipe.survey.console import print_in_utf8
from kimapipe.survey.products import REPORT
from kimapipe.survey.run import Run
from kimapipe.survey.tables import Tables
from kimapipe.verdict.compare import VERDICTS
from kimapipe.verdict.detections import standing
from kimapipe.verdict.rows import Row, rank
from kimapipe.vetting.result import SEEN_ON_SKY

_SHOWN, _EXAMPLES = 5, 5  # of the candidates, and of all troubles; the whole then fits a screen
LIKELY_PLANET = 0.9  # the p_planet above which a secure orbit is counted as a planet
_COUNTED = ("targets", "evidence", "followup", "warnings", "screen", "comparison", "known_planets")
_STATUSES = {
    "measured": "weighed",
    "limit": "with an upper limit",
    "contradicted": "contradicted",
    "unused": "rows not used",
}
_TROUBLES = {
    "targets": "Inputs that could not be used (see targets)",
    "failed": "Fits that failed (see evidence and followup)",
    "skipped": "Fits that were skipped (see evidence and followup)",
    "not_converged": "Fits that did not converge (see evidence and followup)",
    "warnings": "Warnings (see warnings)",
}


class Summary:
    """A run's summary, which counts the tables' rows as they pass and keeps a few examples."""

    def __init__(self) -> None:
        self.n_fits = self.n_screened_out = self._n_screened = 0
        self._n_followups = self._planets = 0
        self._cpu_s = 0.0
        self._names: dict[str, str | None] = {}
        self._verdicts: Counter[str | None] = Counter()
        self._orbits: Counter[str] = Counter()  # the targets with a detection, by its doubts
        self._known: Counter[str] = Counter()  # the known planets, by status
        self._best: list[tuple[tuple[float, ...], str]] = []
        self._troubles: Counter[str] = Counter()
        self._examples: dict[str, list[str]] = defaultdict(list)

    def counting(self, parts: Iterable[Tables]) -> Iterator[Tables]:
        """Pass on the `parts` of the tables, each of which has all rows of its targets."""
        for part in parts:
            names = part["targets"].select(["target_id", "name"]).to_pydict().values()
            self._names = dict(zip(*names, strict=True))
            for table in _COUNTED:
                for row in part[table].to_pylist():
                    self._add(table, row)
            yield part

    def _add(self, table: str, row: Row) -> None:
        target_id = row["target_id"]
        if table == "targets":
            if row["status"] != "ok":
                self._note(table, f"{target_id}: {row['reason']}")
        elif table in ("evidence", "followup"):
            self.n_fits += row["status"] == "ok" and table == "evidence"
            self._n_followups += table == "followup"
            self._cpu_s += row["cpu_s"]
            if row["status"] != "ok":
                self._note(row["status"], f"{target_id}, {row['variant']}: {row['reason']}")
            elif "not_converged" in row["flags"]:
                self._note("not_converged", f"{target_id}, {row['variant']}")
        elif table == "warnings":
            self._note(table, f"{target_id}: {row['message']}")
        elif table == "screen":
            self._n_screened += 1
            self.n_screened_out += not row["passed"]
        elif table == "known_planets":
            self._known[row["status"]] += 1
        elif table == "comparison":
            self._add_verdict(row)

    def text(self) -> str:
        """The summary of all rows so far."""
        verdicts = [(self._verdicts[v], v or "without a verdict") for v in (*VERDICTS, None)]
        lines = [
            f"{self._verdicts.total()} targets, {self.n_fits} fits, "
            f"{self._n_followups} follow-ups, {self._cpu_s:.1f} CPU seconds",
            "Verdicts: " + (", ".join(f"{n} {verdict}" for n, verdict in verdicts if n) or "none"),
        ]
        if self._n_screened:
            lines.append(
                f"Screened out, without a verdict: {self.n_screened_out} of {self._n_screened}. "
                "Population results need every star, and are withheld."
            )
        if self._orbits:
            secure, unseen = self._orbits[""], self._orbits[SEEN_ON_SKY]
            doubted = self._orbits.total() - secure - unseen
            lines.append(f"Secure orbits: {secure} targets; with doubts: {doubted}")
            if self._planets:
                lines[-1] += f"; secure with p_planet over {LIKELY_PLANET}: {self._planets}"
            if unseen:
                lines.append(
                    f"Seen in the velocities only, and so not told from stellar activity: {unseen}"
                )
        if known := [f"{self._known[x]} {text}" for x, text in _STATUSES.items() if self._known[x]]:
            lines.append(f"Known planets (see known_planets): {', '.join(known)}")
        if self._best:
            lines.append("Best candidates, with the ln Bayes factor against the single star:")
            lines += [f"  {line}" for *_, line in self._best]
        each = max(1, _EXAMPLES // max(len(self._troubles), 1))
        for kind, title in _TROUBLES.items():
            if self._troubles[kind]:
                lines.append(f"{title}: {self._troubles[kind]}")
                lines += [f"  {example}" for example in self._examples[kind][:each]]
        return "\n".join(lines) + "\n"

    def _add_verdict(self, row: Row) -> None:
        self._verdicts[row["verdict"]] += 1
        self._cpu_s += row["vetting_cpu_s"]
        if row["secure"] or row["doubts"]:
            self._orbits[row["doubts"]] += 1
        self._planets += row["secure"] and (row["p_planet"] or 0) > LIKELY_PLANET
        if row["verdict"] in (None, "single"):
            return
        strength = row[f"ln_bf_{row['best_family']}_vs_single"]
        name, doubts = self._names[row["target_id"]], row["doubts"]
        line = row["target_id"] + f" ({name})" * bool(name)
        line += f": {row['verdict']}, {row['best_variant']}, {strength:.1f}"
        line += ", secure" * row["secure"] + f", {standing(doubts.split(','))}" * bool(doubts)
        line += f", p_planet {row['p_planet']:.3f}" if row["p_planet"] is not None else ""
        line += f", already known as {row['known_as']}" * bool(row["known_as"])
        line += f" [{row['flags']}]" * bool(row["flags"])
        self._best = sorted([*self._best, (rank(row), line)], reverse=True)[:_SHOWN]

    def _note(self, kind: str, example: str) -> None:
        self._troubles[kind] += 1
        if self._troubles[kind] <= _EXAMPLES:
            self._examples[kind].append(example)


def print_summary(run: Run) -> None:
    """Print the summary of a finished run; raise if it could fit nothing."""
    if not run.finished.exists():
        return  # only some files were asked for
    print_in_utf8()
    print("\n" + (run.folder / store.SUMMARY).read_text(encoding="utf-8"), end="")
    print(f"The tables are in {run.folder}", flush=True)
    if not store.read_json(run.finished)["fits"]:
        raise InputError("nothing could be fitted; the reasons are above")
    if (run.folder / REPORT).exists():
        print(f"The report is {run.folder / REPORT}", flush=True)
