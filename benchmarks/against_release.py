"""The CPU time of a survey, against that under another installation of kimapipe.

    python benchmarks/against_release.py OTHER/bin/kimapipe sim/epochs --targets sim/targets.csv

What follows the other command is given to `kimapipe run`. The two run side by side, on a core each,
so that they meet the same load. The quicker is repeated until the slower has ended.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd


def survey(command, options):
    """The CPU seconds of all the processes of one run, and its table of all fits."""
    with tempfile.TemporaryDirectory() as folder:
        words = [*command, "run", *options, "--out", folder, "--cores", "1"]
        process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{' '.join(words)} failed")
        tables = (Path(folder, f"{name}.parquet") for name in ("evidence", "followup"))
        return usage.ru_utime + usage.ru_stime, pd.concat(map(pd.read_parquet, tables))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("other", help="the other installation's command")
    parser.add_argument("options", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    commands = {"this": [sys.executable, "-m", "kimapipe"], "other": [arguments.other]}
    runs, ended = {name: [] for name in commands}, set()

    def repeat(name):
        try:
            runs[name].append(survey(commands[name], arguments.options))
        finally:
            ended.add(name)
        while len(ended) < len(commands):
            again = survey(commands[name], arguments.options)
            if len(ended) < len(commands):  # or it ran partly alone
                runs[name].append(again)

    with ThreadPoolExecutor() as pool:
        list(pool.map(repeat, commands))
    seconds = {name: statistics.mean(cpu for cpu, _ in own) for name, own in runs.items()}
    for name, own in runs.items():
        fits = own[0][1]
        unconverged = fits["flags"].str.contains("not_converged").sum()
        print(f"{name}: {seconds[name]:.1f} CPU s, the mean of {len(own)};", end=" ")
        print(f"{unconverged} of {len(fits)} fits did not converge")
        print(fits.groupby("variant").cpu_s.sum().round(1).to_dict())
    print(f"The other takes {seconds['other'] / seconds['this']:.2f} times as long.")


if __name__ == "__main__":
    main()
