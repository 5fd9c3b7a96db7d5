"""Reading a finished survey, a batch at a time or by target."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from kimapipe.companions.host import HostStar
from kimapipe.companions.probabilities import Probabilities
from kimapipe.data import Target
from kimapipe.errors import InputError
from kimapipe.fit.fingerprint import fingerprint
from kimapipe.fit.target import fit_target
from kimapipe.settings import suggestion
from kimapipe.summary.result import FitResult
from kimapipe.survey import store
from kimapipe.survey.batch import Batch, BatchContent, Member, Plan
from kimapipe.survey.epoch_file import EpochReader
from kimapipe.survey.fit_file import BatchFits, Stored
from kimapipe.survey.run import Run
from kimapipe.survey.screening import screened_out
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.compare import Comparison
from kimapipe.verdict.fits import Troubles, variant_called
from kimapipe.verdict.system import assess_system
from kimapipe.vetting.result import Vetting

if TYPE_CHECKING:
    import pandas as pd

# The stored fields that no table needs.
NOT_IN_TABLES = ("draws", "levels", "rows", "residuals")


@dataclass(frozen=True)
class Findings:
    """All that a survey found out about one row of `targets`."""

    member: Member  # its status, its source and its row of the sheet
    target: Target | None  # None if it could not be read
    assessment: Assessment
    fingerprints: dict[str, str]  # of its fits, by name
    star: HostStar = field(default_factory=HostStar)
    probabilities: tuple[Probabilities, ...] = ()  # of each detection


class Survey:
    """The results in a folder."""

    def __init__(self, run: Run) -> None:
        """Open the results of a `run` whose fits are all made."""
        self.run, self.config, self.folder = run, run.config, run.folder
        self.plan = Plan.read(run.folder / store.PLAN.format(plan=run.plan_key))

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> "Survey":
        """The survey in the `out` `folder` of a run that has written its tables."""
        run = Run.saved_in(Path(folder))
        if not run.finished.exists():
            raise InputError(f"the last run in {folder} has not finished; run it again")
        return cls(run)

    def findings(self, target_id: str) -> Findings:
        """The findings on the target `target_id`, with the samples that were stored for it."""
        target_id = str(target_id)
        if batch := self.plan.batch_holding(target_id):
            for found in self.batch_findings(batch, (), only=target_id):
                return found
        raise InputError(f"{self.folder} has no target {target_id!r}; see targets.parquet")

    def with_samples(self, found: Findings, variant: str) -> FitResult:
        """The fit called `variant` among what was `found`, with its samples.

        If they were not stored, the same seed draws them again.
        """
        target, target_id, fits = found.target, found.member.target_id, found.assessment.fits
        if target is None:
            raise InputError(f"{target_id} was not fitted: {found.member.reason}")
        if variant not in fits:
            hint = suggestion(variant, fits)
            raise InputError(f"{target_id} has no fit called {variant!r}; {hint}")
        fit, settings = fits[variant], found.assessment.settings[variant]
        if fit.status != "ok":
            raise InputError(f"{variant} of {target_id} has no samples: {fit.status}, {fit.reason}")
        if fit.draws:
            return fit
        if found.fingerprints[variant] != fingerprint(
            target_id, settings.resolve(target), settings
        ):
            warnings.warn(
                f"the samples of {variant} of {target_id} were not stored, and the code has "
                "changed since; they are drawn afresh, and may differ from the tables until the "
                "survey is run again",
                stacklevel=3,
            )
        again = fit_target(target, settings)
        if again.status != "ok":
            raise InputError(f"{variant} of {target_id} could not be drawn again: {again.reason}")
        # Another processor or release draws others, so the stored flags do not speak for these.
        if "not_converged" in again.flags:
            message = f"the samples of {variant} of {target_id} have not converged"
            warnings.warn(f"{message}; raise sampler.max_calls and run again", stacklevel=3)
        count = self.config.samples.count
        return replace(fit, draws={name: values[:count] for name, values in again.draws.items()})

    def batch_findings(
        self, batch: Batch, leave_out: Sequence[str], only: str | None = None
    ) -> Iterator[Findings]:
        """The findings on a `batch`'s targets, or `only` on one id, in the order of the tables.

        The fits lack the fields in `leave_out`. Stars that were screened out are passed over.
        """
        files = self.run.fit_files(batch.key) if batch.size else []
        stored = BatchFits([self.folder / file for file in files], FitResult, leave_out)
        files = self.run.vetting_files(batch.key) if batch.size else []
        vettings = BatchFits([self.folder / file for file in files], Vetting, leave_out)
        reader, quiet = EpochReader(), screened_out(self.run, batch.key) if batch.size else set()
        if only in quiet:
            raise InputError(f"{only} was screened out; run the survey without --screen to fit it")
        for member in BatchContent.read(self.folder, batch.key, but=quiet).members:
            if only in (None, member.target_id):
                own = stored.of(member.target_id), vettings.of(member.target_id)
                yield self._findings(member, *own, reader)

    def _findings(
        self,
        member: Member,
        stored: dict[str, Stored[FitResult]],
        vettings: dict[str, Stored[Vetting]],
        reader: EpochReader,
    ) -> Findings:
        if member.status != "ok":
            none = Comparison("transits", troubles=Troubles(notes=(f"not read: {member.reason}",)))
            star = HostStar(member.star_mass, member.star_mass_err)
            star = star._replace(mass_source="sheet") if member.star_mass else star
            return Findings(member, None, Assessment(none, (none,), (none,)), {}, star)
        target, fits = member.load(self.folder, reader), {n: s.result for n, s in stored.items()}
        tested = {name: each.result for name, each in vettings.items()}
        target, assessment, star, probabilities = assess_system(
            target,
            self.config,
            member.priors,
            lambda settings: fits.get(settings.name),
            lambda request: tested.get(request.fit.name),
            self.run.assumed,
            fullest_speaks=self.run.format_version > 2,
        )
        for name in fits.keys() - assessment.fits.keys():  # one that an earlier release asked for
            variant = variant_called(self.config, name)
            assessment.fits[name] = fits[name]
            assessment.settings[name] = self.config.fit_settings(name, variant, member.priors)
        fingerprints = {name: each.fingerprint for name, each in stored.items()}
        return Findings(member, target, assessment, fingerprints, star, probabilities)


def load_samples(folder: str | PathLike[str], target_id: str, variant: str) -> "pd.DataFrame":
    """Equally weighted posterior samples of one fit of a finished survey.

    Samples that the `samples` setting did not store are drawn again, at the cost of that one fit.

    Args:
        folder: The survey's results.
        target_id: As in its tables.
        variant: The name of a fit in `evidence` or `followup`.

    Returns:
        A row for each sample and a column for each parameter, in the units of `parameters`.
    """
    survey = Survey.open(folder)
    return survey.with_samples(survey.findings(target_id), variant).samples
