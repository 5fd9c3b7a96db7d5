"""The gathering job: stream the batches' fits into the survey's tables."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from kimapipe.compare import FAMILY_PAIRS, Comparison
from kimapipe.read.binning import DROP_REASONS
from kimapipe.survey import store
from kimapipe.survey.load import Outcome, Survey
from kimapipe.survey.prune import prune
from kimapipe.survey.run import Run
from kimapipe.survey.summary import Summary
from kimapipe.survey.tables import COLUMNS, writing_table

Row = dict[str, Any]


def gather(run: Run) -> None:
    """Write the tables and the summary, then the mark that they are this run's."""
    with store.sole_writer(run.folder):
        if Run.saved_in(run.folder).key != run.key:
            return  # this job outlived its run, and another has started
        survey, summary = Survey(run), Summary()
        with ExitStack() as stack:
            tables = {
                name: stack.enter_context(
                    writing_table(run.folder / store.TABLE.format(table=name), COLUMNS[name])
                )
                for name in store.TABLE_NAMES
            }
            for table, row in _survey_rows(survey):
                tables[table].add(row)
                summary.add(table, row)
        prune(run, survey.plan)
        store.write_text(run.folder / store.SUMMARY, summary.text())
        store.write_json(run.finished, {"fits": summary.n_fits})


def _survey_rows(survey: Survey) -> Iterator[tuple[str, Row]]:
    for outcome in survey.outcomes(leave_out=("draws", "levels", "densities")):
        for table, row in _rows(survey, outcome):
            yield table, row | {"target_id": outcome.member.target_id}
    for kind, target_id, message in survey.plan.warnings:
        yield "warnings", {"kind": kind, "target_id": target_id, "message": message}


def _rows(survey: Survey, outcome: Outcome) -> Iterator[tuple[str, Row]]:
    member, climb = outcome.member, outcome.climb
    yield "targets", _target_row(outcome)
    if member.status == "ok" and member.reason:
        yield "warnings", {"kind": "duplicate", "message": member.reason}
    if member.rv_error:
        yield "warnings", {"kind": "unreadable_rv_file", "message": member.rv_error}
    for kind, message in member.warnings:
        yield "warnings", {"kind": kind, "message": message}
    for name, fit in outcome.fits.items():
        variant = survey.variants[name]
        about = {"flags": ",".join(fit.flags), "family": variant.family, "dataset": variant.dataset}
        yield "evidence" if name in survey.config.fitted else "followup", vars(fit) | about
        for stratum in fit.multiplicity:
            yield "multiplicity", stratum._asdict() | {"variant": name}
        for parameter in fit.parameters:
            yield "parameters", parameter._asdict() | {"variant": name}
    if not member.is_target:
        return
    ladder: Row = {"n_detected": climb.n_detected}
    ladder |= {"limits_flags": ",".join(climb.flags), "limits_reason": climb.reason}
    yield "comparison", _verdict_row(outcome.comparison) | ladder
    for comparison in outcome.comparisons:
        yield "comparison_by_dataset", _verdict_row(comparison)
    if climb.extra:
        flags = ",".join(sorted({*climb.flags, *climb.extra.flags}))
        about_limits = ladder | {"variant": climb.extra.variant, "flags": flags}
        for limit in climb.limits:
            yield "limits", limit._asdict() | about_limits


def _target_row(outcome: Outcome) -> Row:
    member, target = outcome.member, outcome.target
    times = target.transits.time_jd.tolist() if target else []
    return {
        **vars(member),
        "ra": member.ra_deg,
        "dec": member.dec_deg,
        "time_span": times[-1] - times[0] if times else None,
        "n_rvs": len(member.velocities["time_jd"]) if member.velocities else 0,
        **{f"dropped_{reason}": member.dropped.get(reason, 0) for reason in DROP_REASONS},
    }


def _verdict_row(comparison: Comparison) -> Row:
    row = vars(comparison) | {
        "best_variant": comparison.best_variant,
        "flags": ",".join(comparison.flags),
    }
    for family, other in FAMILY_PAIRS:
        column = f"ln_bf_{family}_vs_{other}"
        row[column], row[f"{column}_err"] = comparison.ln_bayes_factor(family, other)
    return row
