# The run, and what the rules share.

import os
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

from kimapipe.cli import job as jobs
from kimapipe.config.outputs import PAGES_PER_JOB
from kimapipe.survey import cost, products, store, ticket
from kimapipe.survey.batch import Plan, batches_by_key
from kimapipe.survey.console import complain
from kimapipe.survey.failures import failures
from kimapipe.survey.progress import report_progress
from kimapipe.survey.repair import repair
from kimapipe.survey.results import Product, ResultsFolder
from kimapipe.survey.run import Run, fit_inputs, followup_inputs
from kimapipe.survey.summary import print_summary

FOLDER = Path(rules.results_folder.input[0]).parent  # as the jobs will see it

with stopping_on_error():
    if workflow.is_main_process:
        RUN = Run.resolve(load_settings(FOLDER))
        repair(RUN)
        ticket.issue(RUN)
    else:
        # A cluster job keeps to the settings that its run began with, and lists no inputs.
        RUN = ticket.run_in(FOLDER if IS_MODULE else Path(os.environ["KIMAPIPE_OUT"]))

# Not in the commands, where a change of interpreter could count as a reason to refit.
os.environ["KIMAPIPE_PYTHON"] = sys.executable


envvars:
    "KIMAPIPE_PYTHON",
    ticket.VARIABLE,


if not IS_MODULE:
    os.environ["KIMAPIPE_OUT"] = str(RUN.folder)

    envvars:
        "KIMAPIPE_OUT",

    workdir: RUN.folder

    os.chdir(RUN.folder)  # --directory switches `workdir:` off


PLAN = store.PLAN.format(plan=RUN.plan_key)
FINISHED = store.FINISHED.format(run=RUN.key)
PRODUCTS = products.Products(RUN)
REPORT = [PRODUCTS.report_done, products.REPORT] if RUN.config.report.enabled else []
# A batch's fits are one job if a job for each variant would spare it fewer seconds than these, as
# `cost` expects them. Its figures are several times the usual ones, and each job has to start.
SIDE_BY_SIDE_SECONDS = 30
# With fewer fitted targets than these, the jobs that would turn each batch into rows cost about as
# much to start as all their work, and could spare only a few seconds.
SIDE_BY_SIDE_TARGETS = 512
*QUICKER, SLOWEST = sorted(
    RUN.config.fitted.values(), key=lambda variant: cost.seconds_per_fit(RUN.config, variant)
)
SHOWING = ExitStack()  # the progress, from `onstart` until it is closed
ENVIRONMENT = "../envs/shell.yaml"


def job(words):
    """The command of a rule, from the `words` that `kimapipe.cli.job` takes."""
    folder = f"export {jobs.FOLDER_VARIABLE}={shlex.quote(str(FOLDER))}"
    return f'{folder}; exec "$KIMAPIPE_PYTHON" -P -m {jobs.MODULE} {words} > {{log:q}}'


def published(paths):
    """Outputs whose `paths` a user's file could have. Snakemake is not to delete them first."""
    return [update(path) for path in at(paths)]


def requested(product):
    """An input that makes a stale product be made again, even if only one of its files is named."""
    with stopping_on_error():
        return at(ResultsFolder(RUN.folder).request(product, renew=workflow.is_main_process))


def downloaded(wildcards):
    chunk = wildcards.chunk
    return at(store.DOWNLOADED.format(chunk=chunk)) if RUN.chunks[chunk].download else []


def batch_of(wildcards):
    return batches_by_key(RUN.folder / PLAN)[wildcards.batch]


def planned_targets():
    """The number of targets; 0 before the plan. Resources are worked out again when a job is due."""
    plan = RUN.folder / PLAN
    return sum(batch.size for batch in batches_by_key(plan).values()) if plan.exists() else 0


def ingested_targets():
    return cost.ingested_targets(RUN.folder / store.INDEX.format(chunk=key) for key in RUN.chunks)


def variant_of(wildcards):
    return RUN.config.fitted[RUN.variant_of(wildcards.fit)]


# Files of fits are named by their content, so their times say nothing: hence `ancient`.
def null_fit(wildcards):
    names = fit_inputs(RUN.config, RUN.variant_of(wildcards.fit))
    return ancient(at(RUN.fit_files(wildcards.batch, names)))


def screened(wildcards):
    return ancient(at(RUN.screen_files(wildcards.batch)))


def configured_fits(wildcards):
    return ancient(at(RUN.fit_files(wildcards.batch, followup_inputs(RUN.config))))


def fitted_batches():
    batches = Plan.read(Path(checkpoints.plan.get().output[0])).batches
    return [batch.key for batch in batches if batch.size]


def is_one_job(batch):
    """Whether the rule `fit_all` is to make all the fits of the `batch` with this key."""
    fits = batches_by_key(RUN.folder / PLAN)[batch].size * cost.fitted_share(RUN.config)
    seconds = sum(cost.seconds_per_fit(RUN.config, each) for each in QUICKER)
    return fits * seconds < SIDE_BY_SIDE_SECONDS and not RUN.config.batch_size


def one_job_minutes(wildcards):
    batch = batch_of(wildcards)
    return cost.fit_minutes(RUN.config, SLOWEST, batch) + cost.followup_minutes(RUN.config, batch)


def fits_of(batch):
    """The files that show the `batch` with this key to be fitted."""
    if is_one_job(batch):
        return [store.ALL_FITTED.format(key=RUN.key, batch=batch)]
    return RUN.fit_files(batch)


def all_fits(wildcards):
    return at(file for batch in fitted_batches() for file in fits_of(batch))


def batch_fits(wildcards):
    return ancient(at(fits_of(wildcards.batch)))


def population_fits(wildcards):
    """Never the mark of `fit_all`. That is temporary, and making it anew would renew the tables."""
    return at(FINISHED) if is_one_job(wildcards.batch) else batch_fits(wildcards)


def parts(pattern, key):
    """The input of the job that joins them, which itself makes those of a small survey."""

    def files(wildcards):
        batches = fitted_batches()
        is_large = planned_targets() * cost.fitted_share(RUN.config) >= SIDE_BY_SIDE_TARGETS
        is_shared = len(batches) > 1 and (is_large or RUN.config.batch_size)
        return expand(at(pattern), key=key, batch=batches if is_shared else [])

    return files


def page_shares(wildcards):
    """The marks of the jobs that draw the targets' pages, of which a small survey needs fewer."""
    checkpoints.plan.get()
    count = min(RUN.config.report.page_jobs, (planned_targets() - 1) // PAGES_PER_JOB)
    return expand(at(products.PAGES_DONE), key=PRODUCTS.pages_key, share=range(count))


def fit_priority(wildcards):
    """A fit's priority: first the single star, which the others wait for, then the longest."""
    variant = variant_of(wildcards)
    if variant.family == "single":
        return 1000
    return min(999, cost.seconds_per_fit(RUN.config, variant))


def growing(estimate):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: estimate(wildcards) * 2 ** (attempt - 1)
