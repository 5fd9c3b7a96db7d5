"""A target's conclusions as rows of the tables, which the Python interface gives too."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from kimapipe.companions.magnitudes import Relation
from kimapipe.companions.probabilities import Probabilities
from kimapipe.companions.twins import Nature, nature
from kimapipe.data import Target
from kimapipe.summary.masses import StarMass
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.compare import FAMILY_PAIRS, Comparison
from kimapipe.verdict.detections import ELEMENTS, OF_VELOCITIES, Interval

Row = dict[str, Any]

_AS_THEY_ARE = ("variant", "component", "dataset", "secure", "doubts", "known_as")


def interval_cells(name: str, quantiles: Any) -> Row:
    """The cells `name`_q16, `name`_q50 and `name`_q84 of three `quantiles`."""
    return {f"{name}_{q}": value for q, value in zip(Interval._fields, quantiles, strict=True)}


def comparison_row(comparison: Comparison) -> Row:
    """The row of one `comparison`."""
    row = {key: getattr(comparison, key) for key in ("verdict", "dataset", "best_variant")}
    row |= {
        "best_family": comparison.best_family,
        "rival_family": comparison.rival_family,
        "null_variant": comparison.variant_of("single"),
        "flags": comparison.troubles.flags,
        "reason": comparison.troubles.reason,
    }
    for family, other in FAMILY_PAIRS:
        column = f"ln_bf_{family}_vs_{other}"
        row[column], row[f"{column}_err"] = comparison.ln_bayes_factor(family, other)
    light = comparison.luminous_vs_dark or (None, None)
    row["ln_bf_luminous_vs_dark"], row["ln_bf_luminous_vs_dark_err"] = light
    return row


def verdict_row(assessment: Assessment, probabilities: Sequence[Probabilities]) -> Row:
    """The row of `comparison` for an `assessment`, with the `probabilities` of its detections."""
    pairs = zip(assessment.detections, probabilities, strict=True)
    p_planet = [p.p_planet for each, p in pairs if each.secure == assessment.secure]
    troubles = assessment.sequence.troubles
    return comparison_row(assessment.comparison) | {
        "n_detected": assessment.sequence.n_detected,
        "limits_flags": troubles.flags,
        "limits_reason": troubles.reason,
        "secure": assessment.secure,
        "doubts": assessment.doubts,
        "known_as": tuple(filter(None, (each.known_as for each in assessment.detections))),
        "n_secure": sum(each.secure for each in assessment.detections),
        "vetting_cpu_s": assessment.vetting.cpu_s if assessment.vetting else 0.0,
        "p_planet": max(p_planet, default=math.nan),
    }


def rank(row: Row) -> tuple[bool, bool, float, float]:
    """The key by which a `row` of `comparison` leads the summary and the report; highest first.

    Secure orbits come first, then other orbits, each by `p_planet` and then by ln Bayes factor.
    """
    factors = (x for key, x in row.items() if key.endswith("_vs_single") and x is not None)
    p_planet = round(row.get("p_planet") or 0, 3)  # as shown; among stars it means nothing
    return row["secure"], row["verdict"] == "keplerian", p_planet, max(factors, default=-math.inf)


def natures(assessment: Assessment, target: Target | None, relation: Relation) -> list[Nature]:
    """The nature of each detection in a `target`'s `assessment`, by a magnitude `relation`."""
    star = StarMass.of(target) if target and assessment.detections else None
    return [nature(each.sample, star, relation) for each in assessment.detections]


def nature_cells(found: Nature) -> Row:
    """The cells of what was `found` of a companion: a median has the plain name."""
    cells: Row = {}
    for name, value in found._asdict().items():
        if isinstance(value, tuple):
            cells |= {name: value[1], f"{name}_q16": value[0], f"{name}_q84": value[2]}
        else:
            cells[name] = value
    return cells


def detection_rows(
    assessment: Assessment,
    target: Target | None,
    relation: Relation,
    probabilities: Sequence[Probabilities],
) -> Iterator[Row]:
    """The rows of `detections` for an `assessment`, with the `probabilities` of each.

    The `target` and the `relation` are as in `natures`.
    """
    for each, found, odds in zip(
        assessment.detections, natures(assessment, target, relation), probabilities, strict=True
    ):
        row: Row = {
            "verdict": assessment.comparison.verdict,
            **nature_cells(found),
            **odds._asdict(),
        }
        row |= {key: getattr(each, key) for key in _AS_THEY_ARE}
        for name in (*ELEMENTS, *OF_VELOCITIES):
            row |= interval_cells(name, getattr(each, name))
        for name, quantiles in each.elements.items():
            row |= interval_cells(name, quantiles)
        yield row | {"mode_probability": each.probability, "flags": each.flags}


def vetting_rows(assessment: Assessment) -> Iterator[Row]:
    """The rows of `vetting` for an `assessment`."""
    for each in assessment.detections:
        for check in each.checks:
            row = {"variant": each.variant, **check._asdict()}
            yield {key: value for key, value in row.items() if key != "is_evidence"}
