"""The pages of the top candidates."""

from collections.abc import Sequence

from kimapipe.companions.probabilities import CAVEATS
from kimapipe.config.outputs import PlotSettings
from kimapipe.drawing.style import Plot
from kimapipe.plots.saving import save
from kimapipe.plots.target import display_name, file_name, target_plots, telling_variants
from kimapipe.population.selection import REASONS, Selection
from kimapipe.report.html import render
from kimapipe.survey.known_planets import planet_rows
from kimapipe.survey.load import Survey
from kimapipe.survey.owned import OwnedFolder
from kimapipe.survey.products import Products
from kimapipe.survey.results import REPORT_PAGES, ResultsFolder
from kimapipe.survey.tables import as_cell
from kimapipe.verdict.rows import natures
from kimapipe.vetting.result import describe


def page_folder(target_id: str) -> str:
    """The folder of a target's page, relative to the results folder."""
    return f"{REPORT_PAGES}/{file_name(target_id)}"


def save_for_browser(
    plots: list[Plot], folder: OwnedFolder, settings: PlotSettings
) -> Sequence[str]:
    """Draw figures into an emptied folder, as PNG and as asked for; return the formats."""
    formats = list(dict.fromkeys(["png", *settings.formats]))
    folder.remove()
    save(plots, folder, PlotSettings(formats=formats, dpi=settings.dpi))
    return formats


def write_page(survey: Survey, target_id: str) -> None:
    """Draw a target's page, unless it is there and current. It makes no fit."""
    folder = ResultsFolder(survey.folder).files(page_folder(target_id))
    key = Products(survey.run).figures_key
    if folder.is_complete(key):
        return
    found = survey.findings(target_id)
    fits = [found.assessment.fits[name] for name in telling_variants(found)]
    plots = list(target_plots(found, fits, survey.run.assumed, brief=True))
    planets = planet_rows(found.target, found.assessment.claims) if found.target else ()
    page = render(
        "target.html",
        title=display_name(found),
        member=found.member,
        assessment=found.assessment,
        fits=fits,
        star=found.star,
        probabilities=found.probabilities,
        caveats=CAVEATS,
        natures=natures(found.assessment, found.target, survey.run.relation),
        planets=[row | {"flags": as_cell(row["flags"])} for row in planets],
        describe=describe,
        left_out=REASONS.get(Selection(survey.config).why_left_out(found)),
        plots=plots,
        formats=save_for_browser(plots, folder, survey.config.plots),
    )
    folder.write_text("index.html", page)
    folder.mark_complete(key)
