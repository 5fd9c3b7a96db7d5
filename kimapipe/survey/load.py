"""Reading a finished survey, a batch at a time or by target."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from kimapipe.compare import Comparison, compare, main_comparison
from kimapipe.data import Target
from kimapipe.errors import InputError
from kimapipe.fit.result import FitResult
from kimapipe.model.variant import Variant
from kimapipe.settings import suggestion
from kimapipe.survey import store
from kimapipe.survey.batch import Batch, BatchContent, Member, Plan
from kimapipe.survey.epoch_file import EpochReader
from kimapipe.survey.fit_file import BatchFits
from kimapipe.survey.ladder import Climb, Ladder
from kimapipe.survey.run import Run

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Outcome:
    """All that a survey found out about one row of `targets`."""

    member: Member  # its status, its source and its row of the sheet
    target: Target | None  # None if it could not be read
    fits: dict[str, FitResult]  # of the configured variants, then the follow-ups
    comparisons: list[Comparison]  # one for each dataset
    climb: Climb
    fingerprints: dict[str, str]

    @property
    def comparison(self) -> Comparison:
        """The verdict of the `comparison` table."""
        return main_comparison(self.comparisons)


class Survey:
    """The results in a folder."""

    def __init__(self, run: Run) -> None:
        self.run, self.config, self.folder = run, run.config, run.folder
        self.plan = Plan.read(run.folder / store.PLAN.format(plan=run.plan_key))
        self.ladder = Ladder.of(run.config)
        self.variants: dict[str, Variant] = dict(run.config.fitted)  # follow-ups included
        if self.ladder:
            for name, model in zip(self.ladder.names, self.ladder.models, strict=True):
                self.variants.setdefault(name, model)

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> "Survey":
        """The survey in the `out` folder of a run that has written its tables."""
        run = Run.saved_in(Path(folder))
        if not run.finished.exists():
            raise InputError(f"the last run in {folder} has not finished; run it again")
        return cls(run)

    def outcomes(self, leave_out: Sequence[str] = ("draws",)) -> Iterator[Outcome]:
        """Every target in the order of the tables, without the named fields of `FitResult`."""
        for batch in self.plan.batches:
            yield from self._read(batch, leave_out)

    def outcome(self, target_id: str) -> Outcome:
        """One target, with the samples that were stored for it."""
        target_id = str(target_id)
        if batch := self.plan.batch_holding(target_id):
            for outcome in self._read(batch, (), only=target_id):
                return outcome
        raise InputError(f"{self.folder} has no target {target_id!r}; see targets.parquet")

    def with_samples(self, outcome: Outcome, variant: str) -> FitResult:
        """A fit with its samples. If they were not stored, the same seed draws them again."""
        target_id = outcome.member.target_id
        if outcome.target is None:
            raise InputError(f"{target_id} was not fitted: {outcome.member.reason}")
        if variant not in outcome.fits:
            hint = suggestion(variant, outcome.fits)
            raise InputError(f"{target_id} has no fit called {variant!r}; {hint}")
        fit = outcome.fits[variant]
        if fit.status != "ok":
            raise InputError(f"{variant} of {target_id} has no samples: {fit.status}, {fit.reason}")
        if fit.draws:
            return fit
        from kimapipe.fit.fingerprint import fingerprint
        from kimapipe.fit.run import fit_target

        settings = self.config.fit_settings(variant, self.variants[variant], outcome.member.priors)
        if fingerprint(outcome.target, settings) != outcome.fingerprints[variant]:
            raise InputError(
                f"the samples of {variant} of {target_id} were not stored, and this version of "
                "kimapipe would draw others; run the survey again"
            )
        again = fit_target(outcome.target, settings)
        if again.status != "ok":
            raise InputError(f"{variant} of {target_id} could not be drawn again: {again.reason}")
        # Another processor or release draws others, so the stored flags do not speak for these.
        if "not_converged" in again.flags:
            message = f"the samples of {variant} of {target_id} have not converged"
            warnings.warn(f"{message}; raise sampler.max_calls and run again", stacklevel=3)
        count = self.config.samples.count
        return replace(fit, draws={name: values[:count] for name, values in again.draws.items()})

    def _read(
        self, batch: Batch, leave_out: Sequence[str], only: str | None = None
    ) -> Iterator[Outcome]:
        files = self.run.fit_files(batch.key) if batch.size else []
        stored = BatchFits([self.folder / file for file in files], leave_out)
        reader = EpochReader()
        for member in BatchContent.read(self.folder, batch.key).members:
            if only is None or member.target_id == only:
                yield self._outcome(member, stored, reader)

    def _outcome(self, member: Member, stored: BatchFits, reader: EpochReader) -> Outcome:
        if member.status != "ok":
            unjudged = Comparison("transits", reason=f"not read: {member.reason}")
            return Outcome(member, None, {}, [unjudged], Climb(), {})
        found = stored.of(member.target_id)
        fits = {name: fit.result for name, fit in found.items()}
        return Outcome(
            member=member,
            target=member.load(self.folder, reader),
            fits=fits,
            comparisons=compare(self.config.fitted, fits, self.config.thresholds),
            climb=self.ladder.climb(lambda name, _: fits.get(name)) if self.ladder else Climb(),
            fingerprints={name: fit.fingerprint for name, fit in found.items()},
        )


def load_samples(folder: str | PathLike[str], target_id: str, variant: str) -> "pd.DataFrame":
    """Equally weighted posterior samples of one fit of a finished survey, a column a parameter.

    Samples that the `samples` setting did not store are drawn again, at the cost of that one fit.
    """
    survey = Survey.open(folder)
    return survey.with_samples(survey.outcome(target_id), variant).samples
