# Where the settings come from, and what goes before the rules' paths.

import os
from pathlib import Path

from kimapipe.cli import stopping_on_error
from kimapipe.config.file import load_config
from kimapipe.errors import InputError

# Snakemake names a module as its host does, and leaves a workflow of its own nameless.
IS_MODULE = __name__ is not None
# A workflow of its own works in `out`, which keeps that name out of patterns and commands.
# A module's host keeps its working folder.
OUT = str(config.get("out") or "results") if IS_MODULE else ""


def at(paths):
    """One or more `paths` in the results folder, as a rule names them."""
    return os.path.join(OUT, paths) if isinstance(paths, str) else [at(path) for path in paths]


def load_settings(folder):
    """The survey's checked settings. A module's results go in a `folder`."""
    if IS_MODULE:
        return load_config([], {**config, "out": folder}, "the module's config")
    # Not `configfile:`, under which a survey's own file would inherit the demo's settings.
    given = workflow.config_settings
    return load_config(given.configfiles or Path("config").glob("config.yaml"), given.config)


with stopping_on_error():
    if set("{}<>") & set(OUT):
        raise InputError(f"Snakemake would take the brackets in {OUT} for a wildcard; rename it")
