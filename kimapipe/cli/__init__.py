"""The `kimapipe` command, the launch of Snakemake, and the command of the workflow's jobs."""

from kimapipe.cli.arguments import main
from kimapipe.cli.errors import stopping_on_error

__all__ = ["main", "stopping_on_error"]
