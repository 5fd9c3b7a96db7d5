"""What a run makes from its tables: the population results and the report.

Their files have fixed names, so each has a mark, named by a key, that says whose they are.
"""

import shutil

from kimapipe.survey import store
from kimapipe.survey.run import Run

# Relative to the results folder.
REPORT = "report/index.html"
REPORT_FIGURES = "report/survey"
REPORT_PAGES = "report/targets"
PAGES_DONE = "store/finished/pages-{key}-{share}"

POPULATION_TABLE_NAMES = (
    "detections",
    "population_limits",
    "population_targets",
    "occurrence",
    "occurrence_posterior",
    "occurrence_targets",
)
POPULATION_TABLES = [store.TABLE.format(table=name) for name in POPULATION_TABLE_NAMES]


class Products:
    """The keys of a run's products. Each holds just the settings that its files depend on."""

    def __init__(self, run: Run) -> None:
        self._folder, config = run.folder, run.config
        self.population_key = store.key_of(run.key, config.population.model_dump_json())
        self.figures_key = store.key_of(run.key, config.plots.model_dump())
        self.pages_key = store.key_of(self.figures_key, config.report.max_pages)
        self.report_key = store.key_of(self.population_key, self.pages_key, config.report.max_rows)
        self.population_done = store.FINISHED.format(run=f"population-{self.population_key}")
        self.report_done = store.FINISHED.format(run=f"report-{self.report_key}")
        self.page_stamp = f".{self.figures_key}"  # in the folder of each target's page

    def withdraw_stale(self) -> None:
        """Remove what other settings made, so that it is never read beside this run's tables."""
        folder = self._folder
        with store.sole_writer(folder):
            for kind, mark, files in (
                ("population", self.population_done, POPULATION_TABLES),
                ("report", self.report_done, [REPORT]),
            ):
                if not (folder / mark).exists():
                    marks = folder.glob(store.FINISHED.format(run=f"{kind}-*"))
                    for path in [*marks, *(folder / file for file in files)]:
                        path.unlink(missing_ok=True)
            if not (folder / self.report_done).exists():
                shutil.rmtree(folder / REPORT_FIGURES, ignore_errors=True)
            for path in folder.glob(PAGES_DONE.format(key="*", share="*")):
                if self.pages_key not in path.name:
                    path.unlink()
            for page in (folder / REPORT_PAGES).glob("*/"):
                if not (page / self.page_stamp).exists():
                    shutil.rmtree(page)
