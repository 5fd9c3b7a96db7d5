"""The screening job, and its file of one batch."""

from itertools import islice
from operator import attrgetter

from kimapipe.errors import InputError
from kimapipe.model.kind import data_kinds
from kimapipe.survey import store
from kimapipe.survey.batch import BatchContent
from kimapipe.survey.epoch_file import EpochReader
from kimapipe.survey.progress import Pace
from kimapipe.survey.run import Run
from kimapipe.verdict.screen import Screen, Screened

_AT_ONCE = 64  # stars; the data of many more would not stay in the processor's cache


def screen_batch(run: Run, batch: str) -> None:
    """Screen every target of a `batch` of a `run` that can be fitted."""
    (output,), screen, reader = run.screen_files(batch), Screen(run.config), EpochReader()
    members, outcomes = BatchContent.read(run.folder, batch).readable, {}
    pace = Pace(run.folder, batch, output)
    for member in members:
        if member.errors:
            kind = data_kinds()[min(member.errors)]
            reason = f"its {kind.title or kind.name} could not be read"
            outcomes[member.target_id] = Screened(True, reason=reason)
    # Opening a file of epochs costs more than screening a star, so each is opened once.
    left = iter(sorted((x for x in members if not x.errors), key=attrgetter("chunk", "record")))
    while group := list(islice(left, _AT_ONCE)):
        judged = screen.judge_each([(each.load(run.folder, reader), each.priors) for each in group])
        outcomes.update(zip((each.target_id for each in group), judged, strict=True))
        pace.note(len(outcomes), last=len(outcomes) == len(members))
    store.write_json(run.folder / output, dict(sorted(outcomes.items())))
    print(f"{sum(each.passed for each in outcomes.values())} of {len(outcomes)} passed")


def read_screened(run: Run, batch: str) -> dict[str, Screened]:
    """The outcomes in a `batch` of a `run`, by target id; none if it has no screen."""
    outcomes = {}
    for file in run.screen_files(batch):
        if not (run.folder / file).exists():
            raise InputError("this copy of the workflow has no screen; make one with kimapipe init")
        outcomes = store.read_json(run.folder / file)
    return {target_id: Screened(*row) for target_id, row in outcomes.items()}


def screened_out(run: Run, batch: str) -> set[str]:
    """The ids of the targets in a `batch` of a `run` that are not to be fitted."""
    return {key for key, outcome in read_screened(run, batch).items() if not outcome.passed}
