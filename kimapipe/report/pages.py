"""The pages of the top candidates."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from kimapipe.plots.settings import PlotSettings
from kimapipe.plots.style import Plot, save
from kimapipe.plots.target import display_name, file_name, target_plots, telling_variants
from kimapipe.population.census import REASONS, Census
from kimapipe.report.html import render
from kimapipe.survey import store
from kimapipe.survey.load import Survey
from kimapipe.survey.products import REPORT_PAGES, Products


def page_folder(target_id: str) -> str:
    """Relative to the results folder."""
    return f"{REPORT_PAGES}/{file_name(target_id)}"


def save_for_browser(plots: list[Plot], folder: Path, settings: PlotSettings) -> Sequence[str]:
    """Draw figures as PNG and in the formats asked for, into an emptied folder; return those."""
    formats = list(dict.fromkeys(["png", *settings.formats]))
    shutil.rmtree(folder, ignore_errors=True)
    save(plots, folder, PlotSettings(formats=formats, dpi=settings.dpi))
    return formats


def write_page(survey: Survey, target_id: str) -> None:
    """Draw a target's page, unless it is there and current. It makes no fit."""
    folder = survey.folder / page_folder(target_id)
    stamp = folder / Products(survey.run).page_stamp
    if stamp.exists() and (folder / "index.html").exists():
        return
    outcome = survey.outcome(target_id)
    fits = [outcome.fits[name] for name in telling_variants(outcome)]
    plots = list(target_plots(survey, outcome, fits, brief=True))
    page = render(
        "target.html",
        title=display_name(outcome),
        outcome=outcome,
        fits=fits,
        variants=survey.variants,
        left_out=REASONS.get(Census(survey.config).why_left_out(outcome)),
        plots=plots,
        formats=save_for_browser(plots, folder, survey.config.plots),
    )
    store.write_text(folder / "index.html", page)
    stamp.touch()
