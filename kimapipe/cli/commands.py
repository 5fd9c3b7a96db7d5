"""What each subcommand does. Each imports what it needs, so that all start quickly."""

import argparse
import os
import shlex
import sys
import warnings

from kimapipe import template
from kimapipe.errors import InputError
from kimapipe.survey.console import tell


def run(arguments: argparse.Namespace) -> None:
    """Fit a survey, or resume it."""
    from kimapipe.cli.job import collect_garbage_seldom

    collect_garbage_seldom()
    from kimapipe.cli.launch import launch
    from kimapipe.cli.profiles import with_profiles
    from kimapipe.config.file import load_config

    keys = ("inputs", "out", "priors", "variants", "seed", "targets", "source_ids", "hgca")
    options = {key: getattr(arguments, key) for key in (*keys, "known_planets")}
    given = {key: value for key, value in options.items() if value not in (None, [])}
    given |= {"screen": {"enabled": True}} if arguments.screen else {}
    config = load_config(filter(None, [arguments.config]), given).anchored()
    words = with_profiles(arguments.snakemake_options, arguments.profile, arguments.cores)
    launch(config, words, arguments.verbose)


def ingest(arguments: argparse.Namespace) -> None:
    """Print the binned transits of some files."""
    from kimapipe.config.file import load_config
    from kimapipe.datasets.gaia.printing import print_transits

    settings = load_config(filter(None, [arguments.config])).ingest
    if not print_transits(arguments.inputs, settings):
        sys.exit(1)


def plot(arguments: argparse.Namespace) -> None:
    """Draw the figures of a finished survey, or of some of its targets."""
    from kimapipe.config.outputs import PlotSettings
    from kimapipe.plots import command
    from kimapipe.settings import validated
    from kimapipe.survey.load import Survey

    survey = Survey.open(arguments.results)
    given = {"formats": arguments.formats and arguments.formats.split(","), "dpi": arguments.dpi}
    chosen = {key: given[key] or value for key, value in survey.config.plots}
    settings = validated(PlotSettings, chosen, "the command line")
    variants = arguments.variants.split(",") if arguments.variants else []
    folder = arguments.out or arguments.results / "plots"
    for path in command.plot(survey, arguments.target_ids, variants, folder, settings):
        print(path)


def predict(arguments: argparse.Namespace) -> None:
    """Print a target's predicted velocities and positions."""
    from kimapipe.api import predictions
    from kimapipe.read.table import as_text_cell

    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", UserWarning)
        table = predictions.predict(
            arguments.results, arguments.target_id, dates=arguments.dates, variant=arguments.variant
        )
    for note in notes:
        tell(str(note.message))
    table["variant"] = table["variant"].map(as_text_cell)
    table.to_csv(sys.stdout, index=False, lineterminator="\n")


def export(arguments: argparse.Namespace) -> None:
    """Write the catalogue of a finished survey."""
    from kimapipe.export import writing

    count = writing.export(arguments.results, arguments.out, arguments.select, arguments.overwrite)
    print(f"Wrote {count} orbit{'s' * (count != 1)} to {arguments.out}")
    if writing.has_known_planets(arguments.results):
        print("The known planets are not among them; see known_planets.parquet")


def install_dnest4(_: argparse.Namespace) -> None:
    """Build and install the second sampler."""
    from kimapipe.sample import dnest4_install

    dnest4_install.install_dnest4()
    print("dnest4 is installed; choose it with `engine: dnest4`")


def simulate(arguments: argparse.Namespace) -> None:
    """Write a simulated survey."""
    from kimapipe.config.file import read_settings
    from kimapipe.settings import validated
    from kimapipe.simulate import Population, simulate_survey

    file = arguments.population
    survey = simulate_survey(
        arguments.folder,
        arguments.stars,
        arguments.seed,
        validated(Population, read_settings(file) if file else {}, str(file)),
        arguments.format,
        arguments.sources_per_file,
    )
    command = ["kimapipe", "run", str(survey.epochs), "--targets", str(survey.sheet)]
    print(f"The truth is in {survey.truth}. To fit the survey: {shlex.join(command)}")


def init(arguments: argparse.Namespace) -> None:
    """Copy the workflow and its demo into a folder."""
    folder = arguments.folder
    taken = [name for name in template.ENTRIES if os.path.lexists(folder / name)]
    if taken:
        raise InputError(f"{folder} already has {', '.join(taken)}; choose another folder")
    template.copy_to(folder)
    print(f"Edit {folder / 'config/config.yaml'}, then in {folder} run: snakemake --cores all")
