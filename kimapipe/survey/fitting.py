"""The fit and follow-up jobs. A fit that is already stored, in any batch, is copied."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kimapipe.data import Target
from kimapipe.errors import FitError, InputError
from kimapipe.fit.fingerprint import fingerprint
from kimapipe.fit.masses import with_masses
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.target import fit_target
from kimapipe.model.parameters import NotApplicableError
from kimapipe.summary.result import FitResult
from kimapipe.survey import store
from kimapipe.survey.batch import BatchContent, Member
from kimapipe.survey.earlier import Earlier
from kimapipe.survey.epoch_file import EpochReader
from kimapipe.survey.fit_file import BatchFits, FitWriter, Stored, writing_fits
from kimapipe.survey.progress import Pace
from kimapipe.survey.run import Run, fit_inputs, followup_inputs, slug
from kimapipe.survey.screening import screened_out
from kimapipe.survey.worker import Worker
from kimapipe.variants.variant import Variant
from kimapipe.verdict.assessment import assess
from kimapipe.version import VERSION
from kimapipe.vetting.request import Request
from kimapipe.vetting.result import Vetting
from kimapipe.vetting.target import vet

# The fields of a result that no decision of these jobs depends on.
_BULK = (
    "draws",
    "levels",
    "densities",
    "limits",
    "a0_limit_errors",
    "velocity_limits",
    "limit_mass_functions",
    "orbit_samples",
)


def fit_batch(run: Run, batch: str, fit_key: str) -> None:
    """Fit the variant whose files bear `fit_key` to every target of a `batch` of a `run`."""
    with Worker() as worker:
        BatchFitter(run, batch, worker).fit(fit_key)


def follow_up_batch(run: Run, batch: str) -> None:
    """Make the further fits that a `batch` of a `run` needs, and vet its detections."""
    with Worker() as worker:
        BatchFitter(run, batch, worker).follow_up()


class BatchFitter:
    """The targets of a batch that are to be fitted, read once for any number of its files."""

    def __init__(self, run: Run, batch: str, worker: Worker) -> None:
        """Read a `batch` of a `run`, after any screen. The `worker` is to make the fits."""
        if run.plugin_digest != run.config.plugin_digest:  # its files would bear the wrong key
            raise InputError("a file in `plugins` was changed while the survey ran; run it again")
        self.run, self.batch, self.worker = run, batch, worker
        self.quiet, self.reader = screened_out(run, batch), EpochReader()
        self.content = BatchContent.read(run.folder, batch, but=self.quiet)

    def fit(self, fit_key: str) -> None:
        """Fit the variant whose files bear `fit_key` to every target."""
        name, config = self.run.variant_of(fit_key), self.run.config
        output, inputs = store.FITS.format(batch=self.batch, fit=fit_key), fit_inputs(config, name)
        with writing_fits(self.run.folder / output, FitResult) as writer:
            job = _Job(self, writer, inputs, f"{slug(name)}-*", (*_BULK, "parameters"))
            for star in job.stars(output):
                if variant := config.variants_of(star.target).get(name):
                    star.fit(config.fit_settings(name, variant, star.member.priors))

    def follow_up(self) -> None:
        """Make the further fits that the targets need, and vet their detections."""
        run, output = self.run, self.run.followup_file(self.batch)
        with (
            writing_fits(run.folder / output, FitResult) as writer,
            writing_fits(run.folder / run.vetting_files(self.batch)[0], Vetting) as vettings,
        ):
            job = _Job(self, writer, followup_inputs(run.config), "*")
            earlier = Earlier(self.stored_files(store.VETTING, followup="*"), Vetting)
            for star in job.stars(output):
                vet_of = partial(star.vet, earlier, vettings)
                assess(star.target, run.config, star.member.priors, star.fit, vet_of)

    def stored_files(self, *patterns: str, **keys: str) -> list[Path]:
        """The files that match `patterns` with these `keys`, in the batch and its relatives."""
        return [
            path
            for batch in (self.batch, *self.content.relatives)
            for pattern in patterns
            for path in sorted(self.run.folder.glob(pattern.format(batch=batch, **keys)))
        ]


class _Job:
    """Goes through the targets of a batch, and writes one file of their fits."""

    def __init__(
        self,
        fitter: BatchFitter,
        writer: FitWriter,
        inputs: list[str],
        keys: str,
        unread: Sequence[str] = _BULK,
    ) -> None:
        """Prepare a job.

        Args:
            fitter: Of its batch.
            writer: Of its file.
            inputs: The variants whose fits it reads.
            keys: A pattern of the keys of the files of fits from which it may copy.
            unread: The fields of the inputs that it has no use for.
        """
        self._fitter, self.writer, self.worker = fitter, writer, fitter.worker
        self.run, self.config, self._batch = fitter.run, fitter.run.config, fitter.batch
        files = [self.run.folder / file for file in self.run.fit_files(self._batch, inputs)]
        self._given = BatchFits(files, FitResult, unread)
        self.earlier = Earlier(
            fitter.stored_files(store.FITS, store.FOLLOWUP, fit=keys, followup="*"), FitResult
        )
        self._tally: Counter[tuple[str, bool]] = Counter()

    def stars(self, output: str) -> Iterator["_Star"]:
        """Each target in turn, noting the progress of the file `output`."""
        fitter, folder = self._fitter, self.run.folder
        members, pace = fitter.content.readable, Pace(folder, self._batch, output)
        for done, each in enumerate(members, 1):
            yield _Star(
                self, each, each.load(folder, fitter.reader), self._given.of(each.target_id)
            )
            pace.note(done + len(fitter.quiet) * done // len(members), last=done == len(members))
        print(f"{self._tally['fit', True]} fitted, {self._tally['fit', False]} reused")

    def record(self, writer: FitWriter, stored: Stored[Any], is_new: bool) -> None:
        """Give a `stored` result to a `writer`, and to the log if it `is_new`."""
        result = stored.result
        work = "fit" if isinstance(result, FitResult) else "vetting"
        self._tally[work, is_new] += 1
        if is_new:
            about = (
                f"{result.target_id} {result.variant}, {work}: {result.status} {result.cpu_s:.3f} s"
            )
            print(*filter(None, [about, result.reason, result.traceback]), sep="\n", flush=True)
        if result.retry:
            self.run.ask_for_retry(self._batch)
        writer.add(stored)


class _Star:
    """One target in a job."""

    def __init__(
        self, job: _Job, member: Member, target: Target, given: dict[str, Stored[FitResult]]
    ) -> None:
        """A `member` of the `job`'s batch, its `target`, and the fits `given` to the job."""
        self._job, self.member, self.target = job, member, target
        self._given = {name: stored.result for name, stored in given.items()}
        self._fits = [(job.config.fitted[name], fit) for name, fit in self._given.items()]

    def _fingerprint(self, settings: FitSettings) -> str:
        """The fingerprint of the star's fit under `settings`; empty if that cannot be made."""
        try:
            return fingerprint(self.target.target_id, settings.resolve(self.target), settings)
        except (NotApplicableError, FitError):
            return ""

    def fit(self, settings: FitSettings) -> FitResult:
        """The star's fit under `settings`: given to the job, or else copied or made and stored."""
        if settings.name in self._given:
            return self._given[settings.name]
        stored, is_new = self._reused_or_fitted(settings)
        count = self._samples_wanted(settings.variant, stored.result)
        draws = {name: values[:count] for name, values in stored.result.draws.items() if count}
        result = replace(stored.result, draws=draws)
        result = result if is_new else with_masses(result, self.target, settings)
        self._job.record(self._job.writer, replace(stored, result=result), is_new)
        self._fits.append((settings.variant, result))
        return result

    def vet(self, earlier: Earlier[Vetting], writer: FitWriter, request: Request) -> Vetting:
        """The star's vetting by a `request`, an `earlier` one or new; also given to a `writer`."""
        target_id, name, budget = (
            self.target.target_id,
            request.fit.name,
            request.fit.sampler.max_seconds,
        )
        identity = request.fingerprint(self.target)
        found = next(earlier.find((target_id, name, identity), budget), None)
        blank = Vetting(target_id, name, "failed")
        stored = found or Stored(
            self._job.worker.call(blank, vet, self.target, request), identity, budget
        )
        self._job.record(writer, stored, is_new=not found)
        return stored.result

    def _reused_or_fitted(self, settings: FitSettings) -> tuple[Stored[FitResult], bool]:
        """The star's fit under `settings`, and whether that is new."""
        target, budget = self.target, settings.sampler.max_seconds
        blank = FitResult(target.target_id, settings.name, "failed", kimapipe_version=VERSION)
        for kind in settings.variant.kinds if self.member.errors else ():
            if reason := self.member.errors.get(kind.name):
                return Stored(replace(blank, reason=reason), "", budget), False
        identity = self._fingerprint(settings)
        if not identity:
            return Stored(fit_target(target, settings), "", budget), False  # gives the reason
        # A finished fit does not depend on the ln Z that was needed of it, but a skipped one does.
        needed = settings.needed_ln_z
        if_skipped = identity if needed is None else f"{identity} {needed!r}"
        for key in dict.fromkeys([identity, if_skipped]):
            for stored in self._job.earlier.find((target.target_id, settings.name, key), budget):
                kept = len(next(iter(stored.result.draws.values()), ()))
                if kept >= self._samples_wanted(settings.variant, stored.result):
                    return stored, False
        result = self._job.worker.call(blank, fit_target, target, settings)
        return Stored(result, if_skipped if result.status == "skipped" else identity, budget), True

    def _samples_wanted(self, variant: Variant, result: FitResult) -> int:
        """How many samples to store of a `result` of a `variant`."""
        samples, null = self._job.config.samples, variant.null
        if result.status != "ok" or samples.keep == "none":
            return 0
        if samples.keep == "all":
            return samples.count
        # Without an evidence of the null the difference is NaN, and the samples are kept.
        nulls = (fit.ln_z for other, fit in [*self._fits, (variant, result)] if other == null)
        is_weak = result.ln_z - next(nulls, math.nan) < math.log(samples.min_bayes_factor)
        return 0 if is_weak else samples.count
