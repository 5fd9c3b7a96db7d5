"""Find the Snakemake profiles that `kimapipe run` is given."""

import argparse
import os
import re
from pathlib import Path

from platformdirs import AppDirs

from kimapipe import template
from kimapipe.errors import InputError
from kimapipe.survey.console import tell

_SETTINGS_FILE = re.compile(r"(profile|config)(\.v\d+\+)?\.yaml")  # as Snakemake names them
_NONE = "none"  # Snakemake's word for no profile
# Snakemake's usual rate, over a longer time. It wakes once a timespan for each job that has ended.
_LOCAL_RATE = "--max-jobs-per-timespan=6000/1m"


def with_profiles(options: list[str], profile: str | None, cores: int | None) -> list[str]:
    """Snakemake's command line, with the full path of every profile.

    Snakemake would drop a `--workflow-profile` that it cannot find, and run on the login node.

    Args:
        options: The user's own for Snakemake, which override all else.
        profile: The one that `kimapipe run` itself was given.
        cores: By default all, unless there is a profile to say.
    """
    parser = argparse.ArgumentParser(prog="kimapipe run --", add_help=False)
    parser.add_argument("--profile", action="append", default=[])
    parser.add_argument("--workflow-profile", default=_NONE)
    given, others = parser.parse_known_args(options)
    names = [*filter(None, [profile]), *given.profile]
    names = names or list(filter(None, [os.environ.get("SNAKEMAKE_PROFILE")]))
    own = [("--profile", name) for name in names] + [("--workflow-profile", given.workflow_profile)]
    found = [f"{option}={find_profile(name)}" for option, name in own if name != _NONE]
    sets_cores = any(re.match("--cores|--jobs|-[cj]", word) for word in others)
    return [
        f"--profile={template.FOLDER / template.DEFAULT_PROFILE}",
        f"--workflow-profile={_NONE}",
        *found,
        *([f"--cores={cores or 'all'}"] if cores or not (found or sets_cores) else []),
        *([] if found or others else [_LOCAL_RATE]),  # either could name a cluster
        *others,
    ]


def find_profile(name: str) -> Path:
    """The profile of this `name` or path. Any of the user's comes before the packaged one."""
    standard = AppDirs("snakemake", "snakemake")
    folders = [".", "profiles", template.PROFILES, standard.user_config_dir]
    folders += [standard.site_config_dir, str(template.FOLDER / template.PROFILES)]
    for folder in folders:
        path = Path(folder, os.path.expanduser(name)).absolute()  # noqa: PTH111
        if _is_profile(path):
            tell(f"using the profile {path}")
            return path
    raise InputError(
        f"there is no profile {name!r}; give a folder that holds a config.yaml, or the name of one "
        f"in {', '.join(folders[1:])}"
    )


def _is_profile(path: Path) -> bool:
    """Whether a `path` is a profile's file, or a folder that holds one."""
    if path.is_file():
        return path.suffix in (".yaml", ".yml")
    return any(_SETTINGS_FILE.fullmatch(each.name) for each in path.glob("*.yaml"))
