"""The `kimapipe` command. Each subcommand imports what it needs, so that all start quickly."""

import argparse
import logging
import os
import shlex
import shutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from kimapipe.console import complain, print_in_utf8, terminal
from kimapipe.errors import InputError
from kimapipe.settings import validated
from kimapipe.version import VERSION

# The Snakefile, rules, profiles, config and demo; in a checkout, links to those at its root.
TEMPLATE = Path(__file__).parent / "template"


@contextmanager
def stopping_on_error() -> Iterator[None]:
    """End with a message, not a traceback, for what is the user's to put right."""
    try:
        yield
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, OSError) as error:
        complain(str(error))
        sys.exit(1)


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"kimapipe: {record.getMessage()}", file=terminal())


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command with the words `argv`, by default those that it was given."""
    words = list(sys.argv[1:] if argv is None else argv)
    end = words.index("--") if "--" in words and words[0] == "run" else len(words)
    arguments = _parser().parse_args(words[:end])
    arguments.snakemake_options = words[end + 1 :]
    print_in_utf8()
    logging.getLogger("kimapipe").addHandler(_ToTerminal())
    with stopping_on_error():
        arguments.command(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kimapipe", description="Bayesian orbit search in Gaia DR4 epoch astrometry."
    )
    parser.add_argument("--version", action="version", version=f"kimapipe {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser(
        "run",
        help="fit a survey",
        description="Fit a survey, or resume it. Options replace the config file's values.",
        epilog="Whatever follows -- is passed to Snakemake.",
    )
    run.set_defaults(command=_run)
    run.add_argument("inputs", nargs="*", metavar="INPUT", help="file, folder or archive zip")
    run.add_argument("--out", metavar="DIR", help="folder of the results (default: results)")
    run.add_argument("--cores", type=_positive, metavar="N", help="default: all")
    run.add_argument("--priors", choices=["survey", "paper"], help="preset (default: survey)")
    run.add_argument("--variants", metavar="A,B,C", help="default: single,kep1,scan1,scan2,scan3")
    run.add_argument("--seed", type=int, metavar="S", help="default: 0")
    run.add_argument("--targets", metavar="SHEET", help="names, stellar masses and RV files")
    run.add_argument("--source-ids", metavar="FILE", help="Gaia source ids to download")
    run.add_argument("--hgca", metavar="FILE", help="the Hipparcos-Gaia catalogue")
    run.add_argument(
        "--screen", action="store_true", help="fit only the stars that could become candidates"
    )
    run.add_argument("--config", type=Path, metavar="FILE", help="YAML file of settings")
    run.add_argument("--profile", help="Snakemake profile: `slurm`, or the folder of your own")
    run.add_argument("--verbose", action="store_true", help="show Snakemake's log")

    ingest = commands.add_parser("ingest", help="print binned transits as CSV")
    ingest.set_defaults(command=_ingest)
    ingest.add_argument("inputs", nargs="+", metavar="FILE", help="file, folder or archive zip")
    ingest.add_argument("--config", type=Path, metavar="FILE", help="for its `ingest` settings")

    plot = commands.add_parser("plot", help="draw the figures of targets, or of the survey")
    plot.set_defaults(command=_plot)
    plot.add_argument("results", type=Path, metavar="DIR", help="the folder of a finished run")
    plot.add_argument("target_ids", nargs="*", metavar="TARGET", help="default: the survey")
    plot.add_argument("--variants", metavar="A,B,C", help="default: those behind the verdict")
    plot.add_argument("--out", type=Path, metavar="FOLDER", help="default: DIR/plots")
    plot.add_argument("--formats", metavar="png,pdf,svg", help="default: as in the run's settings")
    plot.add_argument("--dpi", type=_positive, metavar="N", help="likewise")

    predict = commands.add_parser(
        "predict", help="print a star's velocity and its companion's place on given dates, as CSV"
    )
    predict.set_defaults(command=_predict)
    predict.add_argument("results", type=Path, metavar="DIR", help="the folder of a finished run")
    predict.add_argument("target_id", metavar="TARGET")
    predict.add_argument(
        "--dates", required=True, metavar="D1,D2", help="ISO dates, Julian dates or Julian years"
    )
    predict.add_argument("--variant", metavar="NAME", help="default: that of the detected orbits")

    init = commands.add_parser("init", help="start a Snakemake survey of your own")
    init.set_defaults(command=_init)
    init.add_argument("folder", type=Path, metavar="DIR")

    simulate = commands.add_parser("simulate", help="write a simulated DR4 survey and its truth")
    simulate.set_defaults(command=_simulate)
    simulate.add_argument("folder", type=Path, metavar="DIR")
    simulate.add_argument("--stars", type=_positive, default=100, metavar="N", help="default: 100")
    simulate.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")
    simulate.add_argument("--format", default="parquet", help="or votable, fits, ecsv, csv")
    simulate.add_argument("--sources-per-file", type=_positive, default=1000, metavar="N")
    simulate.add_argument(
        "--population", type=Path, metavar="FILE", help="YAML, such as `planet_fraction: 0.5`"
    )

    dnest4 = commands.add_parser("install-dnest4", help="build the package for `engine: dnest4`")
    dnest4.set_defaults(command=_install_dnest4)
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _run(arguments: argparse.Namespace) -> None:
    from kimapipe.job import collect_garbage_seldom

    collect_garbage_seldom()
    from kimapipe.config.file import load_config
    from kimapipe.job_server import serving
    from kimapipe.launch import run_snakemake
    from kimapipe.survey import store
    from kimapipe.survey.results import ResultsFolder

    keys = ("inputs", "out", "priors", "variants", "seed", "targets", "source_ids", "hgca")
    options = {key: getattr(arguments, key) for key in keys}
    given = {key: value for key, value in options.items() if value not in (None, [])}
    given |= {"screen": {"enabled": True}} if arguments.screen else {}
    config = load_config(filter(None, [arguments.config]), given).anchored()
    ResultsFolder(config.out).check([], [])  # before anything is written into its store
    # In the results folder, where the jobs of a cluster can see it too.
    text = config.model_dump_json(indent=1)
    request = config.out / store.REQUEST.format(key=store.key_of(text))
    store.write_text(request, text)
    profile = []
    if arguments.profile:
        own = Path(arguments.profile).absolute()
        bundled = TEMPLATE / "workflow" / "profiles" / arguments.profile
        profile = ["--profile", str(next(filter(Path.exists, [own, bundled]), arguments.profile))]
    os.chdir(config.out)  # Snakemake leaves its logs in the folder where it starts

    words = [
        *("--workflow-profile", "none"),  # first, so that the user's own replaces it
        *arguments.snakemake_options,
        *profile,
        *("--snakefile", str(TEMPLATE / "workflow" / "Snakefile")),
        *("--configfile", str(request)),
        *(["--cores", str(arguments.cores or "all")] if arguments.cores or not profile else []),
    ]
    # Not left to the workflow if the run is sure to need it, so that it starts beside Snakemake.
    is_plain = not (profile or arguments.snakemake_options)
    with serving(config.report.enabled) if is_plain else nullcontext():
        run_snakemake(words, arguments.verbose)


def _ingest(arguments: argparse.Namespace) -> None:
    from kimapipe.config.file import load_config
    from kimapipe.datasets.gaia.printing import print_transits

    settings = load_config(filter(None, [arguments.config])).ingest
    if not print_transits(arguments.inputs, settings):
        sys.exit(1)


def _plot(arguments: argparse.Namespace) -> None:
    from kimapipe.config.outputs import PlotSettings
    from kimapipe.plots.command import plot
    from kimapipe.survey.load import Survey

    survey = Survey.open(arguments.results)
    given = {"formats": arguments.formats and arguments.formats.split(","), "dpi": arguments.dpi}
    chosen = {key: given[key] or value for key, value in survey.config.plots}
    settings = validated(PlotSettings, chosen, "the command line")
    variants = arguments.variants.split(",") if arguments.variants else []
    folder = arguments.out or arguments.results / "plots"
    for path in plot(survey, arguments.target_ids, variants, folder, settings):
        print(path)


def _predict(arguments: argparse.Namespace) -> None:
    from kimapipe.api.predictions import predict
    from kimapipe.read.table import as_text_cell

    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", UserWarning)
        table = predict(
            arguments.results, arguments.target_id, dates=arguments.dates, variant=arguments.variant
        )
    for note in notes:
        print(f"kimapipe: {note.message}", file=sys.stderr)
    table["variant"] = table["variant"].map(as_text_cell)
    table.to_csv(sys.stdout, index=False, lineterminator="\n")


def _install_dnest4(_: argparse.Namespace) -> None:
    from kimapipe.sample.dnest4_install import install_dnest4

    install_dnest4()
    print("dnest4 is installed; choose it with `engine: dnest4`")


def _simulate(arguments: argparse.Namespace) -> None:
    from kimapipe.config.file import read_settings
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


def _init(arguments: argparse.Namespace) -> None:
    folder = arguments.folder
    taken = [entry.name for entry in TEMPLATE.iterdir() if (folder / entry.name).exists()]
    if taken:
        raise InputError(f"{folder} already has {', '.join(sorted(taken))}; choose another folder")
    # copyfile, so that the copies of a read-only installation can be edited.
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        TEMPLATE, folder, ignore=ignore, copy_function=shutil.copyfile, dirs_exist_ok=True
    )
    print(f"Edit {folder / 'config/config.yaml'}, then in {folder} run: snakemake --cores all")
