# The run's settings and folder, and what the rules share. All paths are relative to `out`.

import os
import shlex
import sys
from pathlib import Path

from kimapipe import job_client
from kimapipe.cli import stopping_on_error
from kimapipe.config_file import load_config
from kimapipe.console import complain
from kimapipe.errors import InputError
from kimapipe.survey import cost, products, store
from kimapipe.survey.batch import Plan, batches_by_key
from kimapipe.survey.failures import failures
from kimapipe.survey.progress import report_progress
from kimapipe.survey.results import Product, ResultsFolder
from kimapipe.survey.run import Run, fit_inputs, followup_inputs
from kimapipe.survey.summary import print_summary

IS_MODULE = not workflow.modifier.is_main_snakefile()
# Not in the commands, where a change of interpreter could count as a reason to refit.
os.environ["KIMAPIPE_PYTHON"] = sys.executable
os.environ["KIMAPIPE_JOB"] = job_client.__file__


def run_of_module():
    """The host keeps its working folder, so `out` goes before each of this module's paths."""
    paths = workflow.modifier.path_modifier
    out = os.path.join(paths.prefix or "", config.get("out") or "results", "")
    if "{" in out or "}" in out:
        raise InputError(f"Snakemake would take the braces in {out} for a wildcard; rename it")
    paths.prefix = out
    if workflow.is_main_process:
        return Run.resolve(load_config([], {**config, "out": out}, "the module's config"))
    return Run.saved_in(Path(out))


def run_of_workflow():
    if not workflow.is_main_process:
        # A cluster job keeps to the settings that its run began with, and lists no inputs.
        return Run.saved_in(Path(os.environ["KIMAPIPE_OUT"]))
    # Not `configfile:`, under which a survey's own file would inherit the demo's settings.
    given = workflow.config_settings
    files = given.configfiles or Path("config").glob("config.yaml")
    return Run.resolve(load_config(files, given.config))


with stopping_on_error():
    RUN = run_of_module() if IS_MODULE else run_of_workflow()

FOLDER = workflow.modifier.path_modifier.prefix or "."

if not IS_MODULE:
    # Working in `out` keeps its name out of patterns and commands. It holds under --directory too.
    workflow.overwrite_workdir = None
    os.environ["KIMAPIPE_OUT"] = str(RUN.folder)

    workdir: RUN.folder

    envvars:
        "KIMAPIPE_OUT",
        "KIMAPIPE_PYTHON",
        "KIMAPIPE_JOB",


PLAN = store.PLAN.format(plan=RUN.plan_key)
FINISHED = store.FINISHED.format(run=RUN.key)
TABLES = products.TABLES
PRODUCTS = products.Products(RUN)
REPORT = [PRODUCTS.report_done, products.REPORT] if RUN.config.report.enabled else []


def job(words):
    """The command of a rule, from the `words` that `kimapipe.job` takes."""
    folder = f"KIMAPIPE_JOB_FOLDER={shlex.quote(FOLDER)}"
    return f'{folder} "$KIMAPIPE_PYTHON" -P -S "$KIMAPIPE_JOB" {words} > {{log:q}}'


def at_start():
    global stop_progress
    with stopping_on_error():
        RUN.start()
    stop_progress = report_progress(RUN)


def at_success():
    stop_progress()
    with stopping_on_error():
        print_summary(RUN)
    if (RUN.folder / products.REPORT).exists():
        print(f"The report is {RUN.folder / products.REPORT}", flush=True)


def at_error():
    stop_progress()
    for cause in failures(RUN.folder):
        complain(cause)


def requested(product):
    """An input that makes a stale product be made again, even if only one of its files is named."""
    with stopping_on_error():
        return ResultsFolder(RUN.folder).request(product, renew=workflow.is_main_process)


def downloaded(wildcards):
    chunk = wildcards.chunk
    return store.DOWNLOADED.format(chunk=chunk) if RUN.chunks[chunk].download else []


def batch_of(wildcards):
    return batches_by_key(RUN.folder / PLAN)[wildcards.batch]


def planned_targets():
    """0 in a dry run before the plan; a job's resources are worked out again when it is due."""
    plan = RUN.folder / PLAN
    return sum(batch.size for batch in batches_by_key(plan).values()) if plan.exists() else 0


def ingested_targets():
    return cost.ingested_targets(RUN.folder / store.INDEX.format(chunk=key) for key in RUN.chunks)


def variant_of(wildcards):
    return RUN.config.fitted[RUN.variant_of(wildcards.fit)]


# Files of fits are named by their content, so their times say nothing: hence `ancient`.
def null_fit(wildcards):
    names = fit_inputs(RUN.config, RUN.variant_of(wildcards.fit))
    return ancient(RUN.fit_files(wildcards.batch, names))


def screened(wildcards):
    return ancient(RUN.screen_files(wildcards.batch))


def configured_fits(wildcards):
    return ancient(RUN.fit_files(wildcards.batch, followup_inputs(RUN.config)))


def fitted_batches():
    batches = Plan.read(Path(checkpoints.plan.get().output[0])).batches
    return [batch.key for batch in batches if batch.size]


def all_fits(wildcards):
    return [file for batch in fitted_batches() for file in RUN.fit_files(batch)]


def batch_fits(wildcards):
    return ancient(RUN.fit_files(wildcards.batch))


def parts(pattern, key):
    """The input of the job that joins them. A single batch is not worth a job of its own."""

    def files(wildcards):
        batches = fitted_batches()
        return expand(pattern, key=key, batch=batches if len(batches) > 1 else [])

    return files


def fit_priority(wildcards):
    """First the single star, which the others wait for; then the longest, to keep cores busy."""
    variant = variant_of(wildcards)
    if variant.family == "single":
        return 1000
    return min(999, cost.seconds_per_fit(RUN.config, variant))


def growing(estimate):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: estimate(wildcards) * 2 ** (attempt - 1)
