"""A line now and then on how far a long run has come."""

import sys
import threading
import time
from datetime import timedelta

from kimapipe.survey import cost, store
from kimapipe.survey.batch import Plan
from kimapipe.survey.run import Run


class Progress:
    """Reads the state of a run off its files, so it serves a cluster as well as one machine."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._first: tuple[float, float] | None = None  # a time, and the work done by then

    def line(self, now: float) -> str:
        run = self._run
        plan = run.folder / store.PLAN.format(plan=run.plan_key)
        if not plan.exists():
            read = sum((run.folder / store.INDEX.format(chunk=key)).exists() for key in run.chunks)
            return f"Progress: {read} of {len(run.chunks)} groups of inputs read"
        jobs = [
            (cost.fit_seconds(run.config, variant, batch), batch.size, (run.folder / file).exists())
            for batch in Plan.read(plan).batches
            for name, variant in run.config.fitted.items()
            for file in run.fit_files(batch.key, [name])
        ]
        work = sum(seconds for seconds, _, _ in jobs)
        work_done = sum(seconds for seconds, _, done in jobs if done)
        line = (
            f"Progress: {sum(size for _, size, done in jobs if done)} of "
            f"{sum(size for _, size, _ in jobs)} fits"
        )
        start, done_before = self._first = self._first or (now, work_done)
        if done_before < work_done < work:
            left = (work - work_done) * (now - start) / (work_done - done_before)
            line += f", about {timedelta(seconds=round(left))} left"
        return line


def report_progress(run: Run, every_seconds: float = 30) -> None:
    """Print on standard error until the tables are written or the process ends."""

    def report() -> None:
        progress = Progress(run)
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
