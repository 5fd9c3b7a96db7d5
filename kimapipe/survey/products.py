"""What a run publishes: the tables, the population results and the report."""

from typing import Protocol

from kimapipe.companions.magnitudes import Relation
from kimapipe.config.survey import Config
from kimapipe.survey import store
from kimapipe.survey.results import REPORT_FOLDER, Product, ResultsFolder

# Relative to the results folder.
REPORT = f"{REPORT_FOLDER}/index.html"
PAGES_DONE = "store/finished/pages-{key}-{share}"

POPULATION_TABLE_NAMES = (
    "detections",
    "population_limits",
    "population_targets",
    "occurrence",
    "occurrence_posterior",
    "occurrence_targets",
    "completeness",
)
TABLES = [store.TABLE.format(table=name) for name in store.TABLE_NAMES]
POPULATION_TABLES = [store.TABLE.format(table=name) for name in POPULATION_TABLE_NAMES]


class Keyed(Protocol):
    """A run's settings, and the key of its tables."""

    config: Config
    key: str
    relation: Relation


class Products:
    """The keys of a run's products. Each holds just the settings that its files depend on."""

    def __init__(self, run: Keyed) -> None:
        self._config = config = run.config
        # The run's key has the relation too, but that of format 2 has not. Nothing for the built-in
        # relation, or the marks of format 1 would not be found.
        relation = [run.relation] if config.mass_magnitude else []
        self.population_key = store.key_of(run.key, *relation, config.population.model_dump_json())
        self.figures_key = store.key_of(run.key, *relation, config.plots.model_dump())
        self.pages_key = store.key_of(self.figures_key, config.report.max_pages)
        self.report_key = store.key_of(self.population_key, self.pages_key, config.report.max_rows)
        self.population_done = store.FINISHED.format(run=f"population-{self.population_key}")
        self.report_done = store.FINISHED.format(run=f"report-{self.report_key}")
        self.tables = Product(store.FINISHED.format(run=run.key), [*TABLES, store.SUMMARY])
        self.population = Product(self.population_done, POPULATION_TABLES)
        self.report = Product(self.report_done, [REPORT])

    @property
    def wanted(self) -> list[Product]:
        """The products that the settings ask for."""
        return [self.tables, self.population, *[self.report] * self._config.report.enabled]

    def withdraw_stale(self) -> None:
        """Remove what other settings made, so that it is never read beside this run's tables."""
        shares = range(self._config.report.page_jobs)
        pages_done = [PAGES_DONE.format(key=self.pages_key, share=share) for share in shares]
        with store.sole_writer(self._config.out):
            products = [self.tables, self.population, self.report]
            ResultsFolder(self._config.out).withdraw(products, pages_done, self.figures_key)
