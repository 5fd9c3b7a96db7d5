"""The subcommands and options of the `kimapipe` command."""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from kimapipe.cli import commands
from kimapipe.cli.errors import stopping_on_error
from kimapipe.survey.console import print_in_utf8, tell
from kimapipe.version import VERSION


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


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
    subcommands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = subcommands.add_parser(
        "run",
        help="fit a survey",
        description="Fit a survey, or resume it. Options replace the config file's values.",
        epilog="Whatever follows -- is passed to Snakemake.",
    )
    run.set_defaults(command=commands.run)
    run.add_argument("inputs", nargs="*", metavar="INPUT", help="file, folder or archive zip")
    run.add_argument("--out", metavar="DIR", help="folder of the results (default: results)")
    run.add_argument("--cores", type=_positive, metavar="N", help="default: all")
    run.add_argument("--priors", choices=["survey", "paper"], help="preset (default: survey)")
    run.add_argument("--variants", metavar="A,B,C", help="default: those for each star's data")
    run.add_argument("--seed", type=int, metavar="S", help="default: 0")
    run.add_argument("--targets", metavar="SHEET", help="names, stellar masses and RV files")
    run.add_argument("--source-ids", metavar="FILE", help="Gaia source ids to download")
    run.add_argument("--hgca", metavar="FILE", help="the Hipparcos-Gaia catalogue")
    run.add_argument("--known-planets", metavar="FILE", help="from the NASA Exoplanet Archive")
    run.add_argument(
        "--screen", action="store_true", help="fit only the stars that could become candidates"
    )
    run.add_argument("--config", type=Path, metavar="FILE", help="YAML file of settings")
    run.add_argument("--profile", help="a Snakemake profile's folder, or its name, such as slurm")
    run.add_argument("--verbose", action="store_true", help="show Snakemake's log")

    ingest = subcommands.add_parser("ingest", help="print binned transits as CSV")
    ingest.set_defaults(command=commands.ingest)
    ingest.add_argument("inputs", nargs="+", metavar="FILE", help="file, folder or archive zip")
    ingest.add_argument("--config", type=Path, metavar="FILE", help="for its `ingest` settings")

    plot = subcommands.add_parser("plot", help="draw the figures of targets, or of the survey")
    plot.set_defaults(command=commands.plot)
    plot.add_argument("results", type=Path, metavar="DIR", help="the folder of a finished run")
    plot.add_argument("target_ids", nargs="*", metavar="TARGET", help="default: the survey")
    plot.add_argument("--variants", metavar="A,B,C", help="default: those behind the verdict")
    plot.add_argument("--out", type=Path, metavar="FOLDER", help="default: DIR/plots")
    plot.add_argument("--formats", metavar="png,pdf,svg", help="default: as in the run's settings")
    plot.add_argument("--dpi", type=_positive, metavar="N", help="likewise")

    predict = subcommands.add_parser(
        "predict", help="print a star's velocity and its companion's place on given dates, as CSV"
    )
    predict.set_defaults(command=commands.predict)
    predict.add_argument("results", type=Path, metavar="DIR", help="the folder of a finished run")
    predict.add_argument("target_id", metavar="TARGET")
    predict.add_argument(
        "--dates", required=True, metavar="D1,D2", help="ISO dates, Julian dates or Julian years"
    )
    predict.add_argument("--variant", metavar="NAME", help="default: that of the detected orbits")

    export = subcommands.add_parser("export", help="write the catalogue of orbits to one file")
    export.set_defaults(command=commands.export)
    export.add_argument("results", type=Path, metavar="DIR", help="the folder of a finished run")
    export.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=".csv, .ecsv, .fits, .vot or .tex"
    )
    export.add_argument(
        "--select",
        choices=["all", "secure", "planets"],
        default="all",
        help="all orbits (the default), the secure ones, or the secure and likely planets",
    )
    export.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")

    init = subcommands.add_parser("init", help="start a Snakemake survey of your own")
    init.set_defaults(command=commands.init)
    init.add_argument("folder", type=Path, metavar="DIR")

    simulate = subcommands.add_parser("simulate", help="write a simulated DR4 survey and its truth")
    simulate.set_defaults(command=commands.simulate)
    simulate.add_argument("folder", type=Path, metavar="DIR")
    simulate.add_argument("--stars", type=_positive, default=100, metavar="N", help="default: 100")
    simulate.add_argument("--seed", type=int, default=0, metavar="S", help="default: 0")
    simulate.add_argument("--format", default="parquet", help="or votable, fits, ecsv, csv")
    simulate.add_argument("--sources-per-file", type=_positive, default=1000, metavar="N")
    simulate.add_argument(
        "--population", type=Path, metavar="FILE", help="YAML, such as `planet_fraction: 0.5`"
    )

    dnest4 = subcommands.add_parser("install-dnest4", help="build the package for `engine: dnest4`")
    dnest4.set_defaults(command=commands.install_dnest4)
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
