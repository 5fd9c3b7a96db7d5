"""Figures on demand, from a finished survey."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from kimapipe.config.outputs import PlotSettings
from kimapipe.errors import InputError
from kimapipe.plots.saving import save
from kimapipe.plots.survey import survey_plots
from kimapipe.plots.target import file_name, target_plots, telling_variants
from kimapipe.survey.load import Survey
from kimapipe.survey.owned import OwnedFolder
from kimapipe.survey.products import Products


def plot(
    survey: Survey,
    target_ids: Sequence[str],
    variants: Sequence[str],
    folder: Path,
    settings: PlotSettings,
) -> Iterator[Path]:
    """Draw each target in a folder of its own, or without targets the survey; yield the files."""
    if not target_ids:
        if variants:
            raise InputError("a variant belongs to a target; name the target too")
        if not (survey.folder / Products(survey.run).population_done).exists():
            raise InputError(f"the last run in {survey.folder} has not finished; run it again")
        paths = save(survey_plots(survey), OwnedFolder(folder), settings)
        if not paths:
            raise InputError("this survey has nothing to draw as a whole; name a target")
        yield from paths
    for target_id in target_ids:
        found = survey.findings(target_id)
        # With no fit to show, asking for the first gives the reason.
        names = variants or telling_variants(found) or survey.config.variants[:1]
        fits = [survey.with_samples(found, name) for name in names]
        plots = target_plots(found, fits, survey.run.assumed)
        yield from save(plots, OwnedFolder(folder / file_name(target_id)), settings)
