"""A line now and then on how far a long run has come."""

import os
import re
import sys
import threading
import time
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from kimapipe.survey import cost, store
from kimapipe.survey.batch import Batch, Plan
from kimapipe.survey.run import Run

# How the lines of a fit job's log end.
POSITION = "(target {} after {:.1f} s)"
_POSITION = re.compile(rb"\(target (\d+) after ([\d.]+) s\)\n")
_TAIL_BYTES = 500
_GUESS_WORTH = 20  # in targets, against the times that the run has measured


@dataclass
class _Step:
    """The jobs of one variant, or of the follow-ups, over all batches."""

    guess: float  # seconds a target
    targets: int = 0
    done: int = 0
    timed: int = 0  # done in this run, which took ...
    seconds: float = 0.0

    @property
    def seconds_left(self) -> float:
        pace = (self.seconds + _GUESS_WORTH * self.guess) / (self.timed + _GUESS_WORTH)
        return pace * (self.targets - self.done)


class Progress:
    """Reads the state of a run off its files, so it serves a cluster as well as one machine."""

    def __init__(self, run: Run, started: float) -> None:
        self._run, self._started = run, started
        self._first: tuple[float, float] | None = None  # a time, and the seconds of work by then

    def line(self, now: float) -> str:
        run = self._run
        plan = run.folder / store.PLAN.format(plan=run.plan_key)
        if not plan.exists():
            read = sum((run.folder / store.INDEX.format(chunk=key)).exists() for key in run.chunks)
            return f"Progress: {read} of {len(run.chunks)} groups of inputs read"
        batches = Plan.read(plan).batches
        steps = []
        for name, variant in run.config.fitted.items():
            guess = cost.seconds_per_fit(run.config, variant)
            steps.append(self._step(batches, guess, store.FITS, store.FIT_LOG, run.fit_keys[name]))
        line = f"Progress: {sum(s.done for s in steps)} of {sum(s.targets for s in steps)} fits"
        if key := run.followup_key:
            guess = cost.followup_seconds_per_target(run.config)
            steps.append(self._step(batches, guess, store.FOLLOWUP, store.FOLLOWUP_LOG, key))
            line += f", follow-ups of {steps[-1].done} of {steps[-1].targets} targets"
        worked, left = sum(s.seconds for s in steps), sum(s.seconds_left for s in steps)
        start, worked_before = self._first = self._first or (now, worked)
        if left and worked > worked_before:
            busy_cores = (worked - worked_before) / (now - start)
            line += f", about {timedelta(seconds=round(left / busy_cores))} left"
        return line

    def _step(self, batches: list[Batch], guess: float, output: str, log: str, key: str) -> _Step:
        step, folder = _Step(guess), self._run.folder
        for batch in batches:
            names = {"batch": batch.key, "fit": key, "followup": key}
            timed, seconds = self._position(folder / log.format(**names))
            step.targets += batch.size
            step.done += batch.size if (folder / output.format(**names)).exists() else timed
            step.timed += timed
            step.seconds += seconds
        return step

    def _position(self, log: Path) -> tuple[int, float]:
        """The targets that a job of this run has done, and the seconds that they took."""
        try:
            with log.open("rb") as file:
                status = os.fstat(file.fileno())
                file.seek(max(0, status.st_size - _TAIL_BYTES))
                found = _POSITION.findall(file.read()) if status.st_mtime >= self._started else []
        except FileNotFoundError:
            found = []
        return (int(found[-1][0]), float(found[-1][1])) if found else (0, 0.0)


def report_progress(run: Run, every_seconds: float = 30) -> None:
    """Print on standard error until the tables are written or the process ends."""
    progress = Progress(run, started=time.time())

    def report() -> None:
        last_shown = time.monotonic()
        while not run.finished.exists():
            try:
                line = progress.line(now := time.monotonic())
            except FileNotFoundError:
                continue  # the plan was replaced as it was being read
            if now - last_shown >= every_seconds:
                print(line, file=sys.stderr, flush=True)
                last_shown = now
            # Looking takes time in a large survey, and must stay a small share of it.
            time.sleep(max(every_seconds / 6, 100 * (time.monotonic() - now)))

    threading.Thread(target=report, daemon=True).start()
