"""The report's jobs. They import the figures late, since a share of the pages may be empty."""

from kimapipe.output_settings import PAGES_PER_JOB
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
    if mine := candidates(run.folder, run.config.report.max_pages)[first : first + PAGES_PER_JOB]:
        from kimapipe.report.pages import write_page

        survey = Survey(run)
        for target_id in mine:
            write_page(survey, target_id)
    store.write_text(run.folder / PAGES_DONE.format(key=key, share=share), "")


def write_report(run: Run, key: str) -> None:
    """Finish the report, then write the mark that it is that of the run's settings."""
    from kimapipe.report.index import write_index

    with store.sole_writer(run.folder):
        products = Products(Run.saved_in(run.folder))
        if products.report_key == key:
            write_index(Survey(run), candidates(run.folder, run.config.report.max_pages))
            store.write_text(run.folder / products.report_done, "")
