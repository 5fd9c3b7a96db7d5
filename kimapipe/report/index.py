"""The report's front page."""

import heapq
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kimapipe.plots.survey import survey_plots
from kimapipe.population.selection import REASONS
from kimapipe.report.html import render
from kimapipe.report.pages import page_folder, save_for_browser, write_page
from kimapipe.report.ranking import ranked
from kimapipe.survey.load import Survey
from kimapipe.survey.products import REPORT
from kimapipe.survey.results import REPORT_FIGURES, REPORT_FOLDER, ResultsFolder
from kimapipe.survey.tables import read_rows
from kimapipe.verdict.compare import VERDICTS
from kimapipe.verdict.rows import Row


def write_index(survey: Survey, with_pages: list[str]) -> None:
    """Write the front page and any missing target page, and remove the pages no longer wanted."""
    folder, config = survey.folder, survey.config
    pages = {target_id: folder / page_folder(target_id) for target_id in with_pages}
    results = ResultsFolder(folder)
    results.remove_pages(but=map(page_folder, with_pages))
    for target_id in pages:
        write_page(survey, target_id)
    plots = list(survey_plots(survey))
    index = folder / REPORT
    troubles, trouble_counts = _first_of_each_kind(_troubles(folder), config.report.max_rows)
    verdicts = Counter(row["verdict"] for row in read_rows(folder, "comparison", ["verdict"]))
    page = render(
        "index.html",
        title=f"Survey report: {folder.name}",
        config=config,
        n_secure=sum(row["secure"] for row in read_rows(folder, "comparison", ["secure"])),
        n_targets=verdicts.total(),
        n_screened_out=sum(not row["passed"] for row in read_rows(folder, "screen", ["passed"])),
        verdicts={name: verdicts[name] for name in (*VERDICTS, None) if verdicts[name]},
        rows=_target_rows(folder, max(config.report.max_rows, len(pages))),
        pages={key: path.relative_to(index.parent).as_posix() for key, path in pages.items()},
        planets=_known_planets(folder, config.report.max_rows),
        occurrence=list(read_rows(folder, "occurrence")),
        left_out=Counter(row["reason"] for row in read_rows(folder, "population_targets")),
        reasons=REASONS,
        troubles=troubles,
        trouble_counts=trouble_counts,
        plots=plots,
        formats=save_for_browser(plots, results.files(REPORT_FIGURES), config.plots),
    )
    results.files(REPORT_FOLDER).write_text(index.name, page)


def _target_rows(folder: Path, count: int) -> list[Row]:
    rows: dict[str, Row] = {
        row["target_id"]: {"name": None, **row} for row in ranked(folder, count)
    }
    for row in read_rows(folder, "targets", ["target_id", "name"]):
        if row["name"] and row["target_id"] in rows:
            rows[row["target_id"]]["name"] = row["name"]
    for row in read_rows(folder, "detections"):
        if shown := rows.get(row["target_id"]):
            shown["orbit"] = max(shown.get("orbit", row), row, key=_promise)
    for name in ("evidence", "followup"):
        for row in read_rows(folder, name, ["target_id", "variant", "flags"]):
            if shown := rows.get(row["target_id"]):
                behind = (shown["best_variant"], shown.get("orbit", {}).get("variant"))
                if row["variant"] in behind:
                    shown["flags"] += f",{row['flags']}"
    for row in rows.values():
        row["flags"] = sorted({*f"{row['flags']},{row['limits_flags']}".split(",")} - {""})
    return list(rows.values())


def _known_planets(folder: Path, count: int) -> list[Row]:
    """Up to `count` of the known planets in a results `folder`, those with most to say first."""
    rows = (row for row in read_rows(folder, "known_planets") if row["status"] != "unused")
    return heapq.nlargest(count, rows, key=lambda row: abs(row["ln_bf"] or 0))


def _promise(detection: Row) -> tuple[bool, float]:
    """The key by which one `detection` of a target is shown in place of another."""
    return detection["secure"], detection.get("p_planet") or 0


def _troubles(folder: Path) -> Iterator[tuple[str, str, str | None, str]]:
    """The kind, target, variant and reason of all that went wrong."""
    for row in read_rows(folder, "targets", ["target_id", "status", "reason"]):
        if row["status"] != "ok":
            yield "unusable input", row["target_id"], None, row["reason"]
    for name in ("evidence", "followup"):
        for row in read_rows(folder, name, ["target_id", "variant", "status", "reason", "flags"]):
            fit = row["target_id"], row["variant"]
            if row["status"] != "ok":
                yield f"{row['status']} fit", *fit, row["reason"]
            elif "not_converged" in row["flags"]:
                yield "unconverged fit", *fit, "it stopped short of the precision asked for"
    for row in read_rows(folder, "warnings"):
        yield "warning", row["target_id"], None, row["message"]


def _first_of_each_kind(rows: Iterator[Any], most: int) -> tuple[list[Any], Counter[str]]:
    """Up to `most` rows, shared among the kinds so that a common one cannot hide a rare one."""
    counts: Counter[str] = Counter()
    kept = []
    for row in rows:
        counts[row[0]] += 1
        if counts[row[0]] <= most:
            kept.append((counts[row[0]], row))
    chosen = sorted(kept, key=lambda each: each[0])[:most]
    return sorted((row for _, row in chosen), key=lambda row: counts[row[0]]), counts
