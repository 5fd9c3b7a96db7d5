"""How far a run has come: a bar on a terminal, or else a line now and then."""

import json
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from kimapipe.survey import cost, store
from kimapipe.survey.batch import Batch, Plan
from kimapipe.survey.console import can_redraw, is_hushed, terminal
from kimapipe.survey.run import Run

_NOTE_EVERY = 2.0  # seconds; more often would load a cluster's file system
_LOOK_EVERY = 1.0  # seconds, at the most often
_GUESS_WORTH = 20  # in targets, against the times that the run has measured


class Pace:
    """How many targets a job of this run has done, and the seconds that they took."""

    def __init__(self, folder: Path, batch: str, output: str) -> None:
        """Time the job that writes the file `output` of a `batch` in a results `folder`."""
        self._path = folder / store.PROGRESS.format(batch=batch, file=Path(output).stem)
        self._started = self._noted = time.monotonic()

    def note(self, targets: int, last: bool) -> None:
        """Record, now and then and after the `last` one, that so many `targets` are done."""
        now = time.monotonic()
        if last or now - self._noted > _NOTE_EVERY:
            self.write(targets, now - self._started)
            self._noted = now

    def write(self, targets: int, seconds: float) -> None:
        """Record that so many `targets` took so many `seconds`."""
        self._path.parent.mkdir(exist_ok=True)
        self._path.write_text(json.dumps([targets, seconds]))

    def read(self) -> tuple[int, float]:
        """The targets and the seconds; none if the job has not begun, or is just writing them."""
        try:
            targets, seconds = store.read_json(self._path)
        except (FileNotFoundError, ValueError):
            return 0, 0.0
        return targets, seconds


@dataclass
class _Step:
    """The jobs of one variant, or of the follow-ups, over all batches."""

    guess: float  # seconds a target
    targets: int = 0
    done: int = 0
    timed: int = 0  # done in this run, which took ...
    seconds: float = 0.0

    @property
    def pace(self) -> float:
        """The seconds that a target takes."""
        return (self.seconds + _GUESS_WORTH * self.guess) / (self.timed + _GUESS_WORTH)

    @property
    def seconds_left(self) -> float:
        return self.pace * (self.targets - self.done)


class Progress:
    """The state of a run, read off its files so that it serves on a cluster too."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.share = 0.0  # of the work that was done, at the last `line`
        self._first: tuple[float, float] | None = None  # a time, and the seconds of work by then

    def line(self, now: float) -> str:
        """What to show at the time `now`, in seconds on any one clock."""
        run = self._run
        plan = run.folder / store.PLAN.format(plan=run.plan_key)
        if run.finished.exists():
            self.share = 1.0
            return "Progress: all is fitted; writing the population results and the report"
        if not plan.exists():
            read = sum((run.folder / store.INDEX.format(chunk=key)).exists() for key in run.chunks)
            return f"Progress: {read} of {len(run.chunks)} groups of inputs read"
        guesses = [cost.seconds_per_fit(run.config, each) for each in run.config.fitted.values()]
        guesses += [cost.followup_seconds_per_target(run.config)] if run.followup_key else []
        steps = [_Step(guess * cost.fitted_share(run.config)) for guess in guesses]
        screen = _Step(cost.SCREEN_SECONDS)
        for batch in Plan.read(plan).batches:
            for output in run.screen_files(batch.key):
                self._add(screen, batch, output)
            for step, output in zip(steps, run.fit_files(batch.key), strict=True):
                self._add(step, batch, output)
        fits = steps[: len(run.fit_keys)]
        line = f"Progress: {sum(s.done for s in fits)} of {sum(s.targets for s in fits)} fits"
        if run.screen_key:
            line = f"Progress: {screen.done} of {screen.targets} targets screened"
            line += f", and {min(s.done for s in steps)} finished"
        elif run.followup_key:
            line += f", follow-ups of {steps[-1].done} of {steps[-1].targets} targets"
        steps.append(screen)
        worked, left = sum(s.seconds for s in steps), sum(s.seconds_left for s in steps)
        self.share = 1 - left / (sum(s.pace * s.targets for s in steps) or 1)
        start, worked_before = self._first = self._first or (now, worked)
        if left and worked > worked_before:
            busy_cores = (worked - worked_before) / (now - start)
            line += f", about {timedelta(seconds=round(left / busy_cores))} left"
        return line

    def _add(self, step: _Step, batch: Batch, output: str) -> None:
        timed, seconds = Pace(self._run.folder, batch.key, output).read()
        step.targets += batch.size
        step.done += batch.size if (self._run.folder / output).exists() else timed
        step.timed += timed
        step.seconds += seconds


def report_progress(run: Run, every_seconds: float = 30) -> Callable[[], None]:
    """Show a `run`'s progress, as a bar or as a line `every_seconds`. Returns what stops that."""
    progress, stopped, bar = Progress(run), threading.Event(), None
    if can_redraw():
        from tqdm import tqdm  # not above, since every job imports this module

        layout = "{percentage:3.0f}%|{bar:12}| {desc}"
        bar = tqdm(total=1, file=terminal(), bar_format=layout, dynamic_ncols=True, leave=False)

    def report() -> None:
        last_shown, pause = time.monotonic(), 0.0
        while not (stopped.wait(pause) or is_hushed()):
            now = time.monotonic()
            with suppress(FileNotFoundError):  # the plan was replaced as it was being read
                line = progress.line(now)
                if bar is not None:
                    bar.n = progress.share
                    bar.set_description_str(line.removeprefix("Progress: "))
                elif now - last_shown >= every_seconds:
                    print(line, file=terminal(), flush=True)
                    last_shown = now
            # Looking takes time in a large survey, and must stay a small share of it.
            pause = max(_LOOK_EVERY, 100 * (time.monotonic() - now))
        if bar is not None:
            bar.close()

    def stop() -> None:
        stopped.set()
        thread.join()

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    return stop
