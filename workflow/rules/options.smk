# The options and handlers of Snakemake that this workflow needs. They are set here and not in
# profiles/default, which --workflow-profile would replace, or by `onstart:`, which a module lacks.

import sys

from snakemake.settings.enums import RerunTrigger
from snakemake_interface_scheduler_plugins.registry import SchedulerPluginRegistry

from kimapipe.job_server import serving


def is_local(plugins):
    return plugins["executor_plugin"].name == "local"


def is_on_command_line(option):
    return any(word.partition("=")[0] == option for word in sys.argv)


def set_options(plugins):
    """Those of the workflow by itself. As a module it leaves them to its host."""
    # kimapipe has its own lock, under which a killed run needs no --unlock.
    workflow.execution_settings.lock = False
    workflow.dag_settings.force_incomplete = True
    # One bad batch should not idle the others overnight.
    workflow.execution_settings.keep_going = True
    # A rule's wording is no reason to refit: the names of its files say what they depend on.
    if not is_on_command_line("--rerun-triggers"):
        workflow.dag_settings.rerun_triggers -= {RerunTrigger.CODE, RerunTrigger.SOFTWARE_ENV}
    # The default scheduler starts a solver for every round, which takes longer than many jobs.
    scheduling = workflow.scheduling_settings
    if scheduling.scheduler == "ilp" and not is_on_command_line("--scheduler"):
        scheduling.scheduler = "greedy"
        plugins["scheduler_plugin"] = SchedulerPluginRegistry().get_plugin("greedy")
        plugins["scheduler_settings"] = plugins["greedy_scheduler_settings"]
    # The limit is there to spare a cluster, and its timer holds up the end of a run by a second.
    if is_local(plugins) and not is_on_command_line("--max-jobs-per-timespan"):
        scheduling.max_jobs_per_timespan = None


def before(own, handler):
    return lambda log: (own(), handler(log))


def prepared(execute):
    """Snakemake's `execute`, after setting what does not yet exist while this is parsed."""

    def run(**plugins):
        workflow._onstart = before(at_start, workflow._onstart)
        workflow._onsuccess = before(at_success, workflow._onsuccess)
        workflow._onerror = before(at_error, workflow._onerror)
        if not IS_MODULE:
            set_options(plugins)
        if is_local(plugins):
            with serving(RUN.config.report.enabled):
                return execute(**plugins)
        os.environ.pop(job_client.ADDRESS, None)  # a cluster's jobs stay on their nodes
        return execute(**plugins)

    return run


# A cluster's job is given its options by the process that submits it.
if workflow.is_main_process:
    workflow.execute = prepared(workflow.execute)
