"""Which figures a target gets."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial

from kimapipe.companions.settings import Assumptions
from kimapipe.drawing.style import Plot
from kimapipe.model.solution import Solution
from kimapipe.plots.colour_magnitude import colour_magnitude_plot
from kimapipe.plots.limits import draw_limits
from kimapipe.plots.posterior import corner_columns, draw_corner, draw_levels, draw_multiplicity
from kimapipe.plots.prediction import prediction_plot
from kimapipe.summary.result import FitResult
from kimapipe.survey.load import Findings
from kimapipe.verdict.predicting import best_predictor


def file_name(text: str) -> str:
    """A name that is safe in paths and URLs, and differs between texts even if case is ignored."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_]{0,59}", text):
        return text
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', text).strip('_')[:40] or 'x'}-{digest}"


def display_name(found: Findings) -> str:
    """The name and id of the target on which this was `found`."""
    member = found.member
    return f"{member.name} ({member.target_id})" if member.name else member.target_id


def telling_variants(found: Findings) -> list[str]:
    """The fits behind each verdict and behind the number detected, or else any that succeeded."""
    names: list[str] = []
    assessment, verdict = found.assessment, found.assessment.comparison
    if assessment.detections:
        names.append(min(assessment.detections, key=lambda each: each.is_spurious).variant)
    if assessment.sequence.detected and assessment.sequence.n_detected:
        names.append(assessment.sequence.detected.fit.variant)
    names += [assessment.claims.fit.variant] if assessment.claims.fit else []
    for comparison in (verdict, *assessment.by_null):
        families = (comparison.best_family, comparison.rival_family)
        names += filter(None, map(comparison.variant_of, families))
    succeeded = [name for name, fit in assessment.fits.items() if fit.status == "ok"]
    return list(dict.fromkeys(names)) or succeeded[:1]


def target_plots(
    found: Findings,
    fits: Sequence[FitResult],
    assumed: Assumptions,
    brief: bool = False,
) -> Iterator[Plot]:
    """The figures of some `fits` among what was `found`, and of the limits.

    A twin follows the `assumed` main sequence. `brief` keeps to those that are quick to draw.
    """
    for fit in fits:
        yield from fit_plots(found, fit, brief and fit is not fits[0], brief)
    if math.isfinite(found.star.height):
        yield colour_magnitude_plot(found.star, assumed.ridge, display_name(found))
    yield from _vetting_plots(found)
    if predictor := best_predictor(found.assessment):
        fit = next((each for each in fits if each.variant == predictor.fit.variant), predictor.fit)
        for n in predictor.doubts if fit.draws else ():
            yield prediction_plot(fit, n, assumed.relation, display_name(found))
    sequence, name = found.assessment.sequence, display_name(found)
    if found.target and sequence.extra and sequence.density:
        percentile = found.assessment.settings[sequence.extra.variant].limits.percentile
        yield Plot(
            "limits",
            f"{name}: limits from {sequence.extra.variant}",
            f"The posterior of {'a further' if sequence.n_orbits else 'a'} companion, and the "
            f"size below which {percentile:g}% of it lies in each period bin. A bin with too few "
            "samples has no limit. The limits depend on the prior of the orbit's size.",
            partial(
                draw_limits, assessment=found.assessment, target=found.target, percentile=percentile
            ),
        )
    behind = {each.fit.variant for each in sequence.evidences}
    drawn = any(fit.multiplicity for fit in fits if fit.variant in behind)
    if len(sequence.evidences) > 1 and not drawn:
        evidences = [(each.ln_z, each.ln_z_err) for each in sequence.evidences]
        yield _multiplicity("multiplicity", name, evidences)


def _vetting_plots(found: Findings) -> Iterator[Plot]:
    assessment, name = found.assessment, display_name(found)
    if not (found.target and assessment.detections and assessment.sequence.detected):
        return
    fit = assessment.sequence.detected.fit
    solution = Solution(assessment.settings[fit.variant].resolve(found.target), fit.best_values)
    for plot in solution.spec.datasets[0].vetting_plots(solution, found.target, assessment.vetting):
        yield plot._replace(title=f"{name}: {plot.title}")


def _multiplicity(stem: str, title: str, evidences: list[tuple[float, float]]) -> Plot:
    caption = (
        "The probability of each number of Keplerians that was fitted, under a uniform prior, "
        "with its ln Bayes factor against one fewer."
    )
    return Plot(stem, title, caption, partial(draw_multiplicity, evidences=evidences))


def fit_plots(found: Findings, fit: FitResult, solution_only: bool, brief: bool) -> Iterator[Plot]:
    """The figures of a `fit` among what was `found`: its `solution_only`, or its posterior too."""
    assert found.target
    settings = found.assessment.settings[fit.variant]
    solution = Solution(settings.resolve(found.target), fit.best_values)
    stem, title = file_name(fit.variant), f"{display_name(found)}: {fit.variant}"
    for dataset in solution.spec.datasets:
        for plot in dataset.plots(solution, found.target):
            yield plot._replace(name=f"{stem}-{file_name(plot.name)}", title=title)
    if fit.multiplicity:
        evidences = [(row.ln_z, row.ln_z_err) for row in fit.multiplicity]
        yield _multiplicity(f"{stem}-multiplicity", title, evidences)
    if solution_only:
        return
    for component in solution.orbits if brief else [*solution.orbits, 0]:
        if columns := fit.draws and corner_columns(fit, component, brief):
            yield Plot(
                f"{stem}-corner{component}",
                f"{title}, orbit {component}" if component else title,
                "Posterior samples. Contours hold 68% and 95%; dashed lines are the 16, 50 and "
                "84% quantiles.",
                partial(draw_corner, columns=columns),
            )
    if len(fit.levels) > 1 and (not brief or "not_converged" in fit.flags):
        yield Plot(
            f"{stem}-sampler",
            title,
            "The levels of the nested sampling. In a sound run the posterior share has peaked "
            "before the leftmost level, and the two values of ln Z agree within their errors.",
            partial(draw_levels, fit=fit),
        )
