"""The gathering jobs: each batch's fits into rows, and all rows into the survey's tables."""

from collections.abc import Iterator
from itertools import chain, groupby
from operator import attrgetter

from kimapipe.datasets.gaia.binning import DROP_REASONS
from kimapipe.datasets.planets.table import NAME as PLANETS
from kimapipe.summary.result import VelocityLimit
from kimapipe.survey import store
from kimapipe.survey.batch import Batch
from kimapipe.survey.known_planets import planet_rows, unused_row
from kimapipe.survey.load import NOT_IN_TABLES, Findings, Survey
from kimapipe.survey.parts import Parts
from kimapipe.survey.prune import prune
from kimapipe.survey.results import ResultsFolder
from kimapipe.survey.run import Run
from kimapipe.survey.screening import read_screened
from kimapipe.survey.summary import Summary
from kimapipe.survey.tables import COLUMNS, CROWDING_SIGNS, MODE_ELEMENTS, as_tables, write_tables
from kimapipe.verdict.rows import Row, comparison_row, interval_cells, verdict_row, vetting_rows


def _parts(survey: Survey) -> Parts:
    pattern = store.TABLES_PART.format(key=survey.run.key, batch="{batch}")
    return Parts(survey, pattern, COLUMNS, _batch_rows)


def gather_batch(run: Run, key: str, batch: str) -> None:
    """Store a `batch`'s part of the tables of the `run`, if that has this `key`."""
    if run.key == key:
        _parts(Survey(run)).write(batch)


def gather(run: Run) -> None:
    """Write the tables and the summary of a `run`, then the mark that they are its own."""
    with store.sole_writer(run.folder):
        if Run.saved_in(run.folder).key != run.key:
            return  # this job outlived its run, and another has started
        survey, summary, files = Survey(run), Summary(), ResultsFolder(run.folder).files()
        names = ("kind", "target_id", "message")
        warnings = (("warnings", dict(zip(names, x, strict=True))) for x in survey.plan.warnings)
        planets = (("known_planets", unused_row(*x)) for x in survey.plan.unused.get(PLANETS, ()))
        parts = chain(_parts(survey), [as_tables(COLUMNS, chain(warnings, planets))])
        write_tables(files, COLUMNS, summary.counting(parts))
        prune(run, survey.plan)
        files.write_text(store.SUMMARY, summary.text())
        store.write_json(run.finished, {"fits": summary.n_fits + summary.n_screened_out})


def _batch_rows(survey: Survey, batch: Batch) -> Iterator[tuple[str, Row]]:
    for found in survey.batch_findings(batch, ("densities", *NOT_IN_TABLES)):
        for table, row in _rows(survey, found):
            yield table, row | {"target_id": found.member.target_id}
    for target_id, outcome in read_screened(survey.run, batch.key).items() if batch.size else ():
        yield "screen", outcome._asdict() | {"target_id": target_id}


def _rows(survey: Survey, found: Findings) -> Iterator[tuple[str, Row]]:
    member, assessment, sequence = found.member, found.assessment, found.assessment.sequence
    yield "targets", _target_row(found)
    if member.status == "ok" and member.reason:
        yield "warnings", {"kind": "duplicate", "message": member.reason}
    for name, message in member.errors.items():
        yield "warnings", {"kind": f"unreadable_{name}_file", "message": message}
    for kind, message in (*member.warnings, *assessment.warnings):
        yield "warnings", {"kind": kind, "message": message}
    for name, fit in assessment.fits.items():
        variant, null = assessment.settings[name].variant, assessment.nulls[name]
        about = {"family": variant.family, "dataset": variant.dataset, "null_variant": null}
        yield "evidence" if name in survey.config.fitted else "followup", vars(fit) | about
        for number in fit.multiplicity:
            yield "multiplicity", number._asdict() | {"variant": name}
        for parameter in fit.parameters:
            yield "parameters", parameter._asdict() | {"variant": name}
        for n, peaks in groupby(fit.peaks, key=attrgetter("component")):
            for mode, peak in enumerate(peaks, 1):
                row = {
                    "variant": name,
                    "component": n,
                    "mode": mode,
                    "probability": peak.probability,
                }
                for element in MODE_ELEMENTS:
                    row |= interval_cells(element, getattr(peak, element))
                yield "posterior_modes", row
    if not member.is_target:
        return
    yield from (("known_planets", row) for row in _planet_rows(found))
    yield "comparison", verdict_row(assessment, found.probabilities)
    yield from (("comparison_by_dataset", comparison_row(each)) for each in assessment.by_dataset)
    yield from (("comparison_by_null", comparison_row(each)) for each in assessment.by_null)
    yield from (("vetting", row) for row in vetting_rows(assessment))
    if assessment.vetting and assessment.vetting.status != "ok":
        yield "warnings", {"kind": "vetting_failed", "message": assessment.vetting.reason}
    if extra := sequence.extra:
        about_limits: Row = {"variant": extra.variant, "n_detected": sequence.n_detected}
        about_limits["flags"] = sequence.troubles.flags.union(extra.flags)
        errors = dict(zip(extra.limits, extra.a0_limit_errors, strict=True))
        in_k = dict(zip(extra.limits, extra.velocity_limits, strict=False))
        span = _time_span(found)
        for limit in sequence.limits:
            is_near = sequence.is_near_detected_period(limit, span) if span else None
            own = {"a0_limit_err": errors[limit], "near_detected_period": is_near}
            own |= in_k.get(limit, VelocityLimit())._asdict()
            yield "limits", limit._asdict() | about_limits | own


def _planet_rows(found: Findings) -> Iterator[Row]:
    """The rows of `known_planets` for the target on which something was `found`."""
    if found.target:
        yield from planet_rows(found.target, found.assessment.claims)
    elif columns := found.member.data.get(PLANETS):
        for name, host in zip(columns["name"], columns["host"], strict=True):
            yield unused_row(name, host, "its star's epochs could not be read")


def _time_span(found: Findings) -> float | None:
    """The days from the first transit to the last of the target of what was `found`."""
    times = found.target.transits.time_jd.tolist() if found.target else []
    return times[-1] - times[0] if times else None


def _target_row(found: Findings) -> Row:
    member, target, star = found.member, found.target, found.star
    return {
        **vars(member),
        **{f"star_{name}": value for name, value in star._asdict().items()},
        "hip_id": target.hip_id if target else member.hip_id,
        "ra": member.ra_deg,
        "dec": member.dec_deg,
        "time_span": _time_span(found),
        "n_rvs": len(target.velocities or ()) if target else 0,
        **{f"share_{sign}": member.crowding.get(sign) for sign in CROWDING_SIGNS},
        **{f"dropped_{reason}": member.dropped.get(reason, 0) for reason in DROP_REASONS},
    }
