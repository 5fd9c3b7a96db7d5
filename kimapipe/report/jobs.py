"""The report's jobs."""

from kimapipe.config.outputs import PAGES_PER_JOB
from kimapipe.report.index import write_index
from kimapipe.report.pages import write_page
from kimapipe.report.ranking import candidates
from kimapipe.survey import store
from kimapipe.survey.load import Survey
from kimapipe.survey.products import PAGES_DONE, Products
from kimapipe.survey.run import Run


def write_pages(run: Run, key: str, share: str) -> None:
    """Draw one share of the target pages, while other jobs draw the rest."""
    if key != Products(run).pages_key:
        return  # this job outlived its run, and another has started
    first = int(share) * PAGES_PER_JOB
    survey = Survey(run)
    for target_id in candidates(run.folder, run.config.report.max_pages)[first:][:PAGES_PER_JOB]:
        write_page(survey, target_id)
    store.write_text(run.folder / PAGES_DONE.format(key=key, share=share), "")


def write_report(run: Run, key: str) -> None:
    """Finish the report, then write the mark that it is that of the run's settings."""
    with store.sole_writer(run.folder):
        products = Products(Run.saved_in(run.folder))
        if products.report_key == key:
            write_index(Survey(run), candidates(run.folder, run.config.report.max_pages))
            store.write_text(run.folder / products.report_done, "")
