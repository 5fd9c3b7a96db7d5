"""The fit and follow-up jobs. A fit that is already stored, in any batch, is copied."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import pyarrow as pa

from kimapipe.config import Config
from kimapipe.data import Target
from kimapipe.fit.fingerprint import fingerprint
from kimapipe.fit.result import FitResult
from kimapipe.fit.run import fit_target
from kimapipe.model.variant import Variant
from kimapipe.survey import store
from kimapipe.survey.batch import BatchContent, Member
from kimapipe.survey.epoch_file import EpochReader
from kimapipe.survey.fit_file import BatchFits, FitFile, FitWriter, StoredFit, writing_fits
from kimapipe.survey.ladder import Ladder
from kimapipe.survey.progress import POSITION
from kimapipe.survey.run import Run, fit_inputs, followup_inputs, slug

FitOf = Callable[[str, Variant], FitResult]

# The fields of a result that no decision of these jobs depends on.
_BULK = ("draws", "levels", "densities", "limits", "parameters")


def fit_batch(run: Run, batch: str, fit_key: str) -> None:
    """Fit one variant to every target of a batch."""
    name = run.variant_of(fit_key)
    path = run.folder / store.FITS.format(batch=batch, fit=fit_key)
    with writing_fits(path) as writer:
        for fit_of in _Job(run, batch, [name], fit_inputs(run.config, name), writer):
            fit_of(name, run.config.fitted[name])


def follow_up_batch(run: Run, batch: str) -> None:
    """Fit the rungs of the ladder that the batch's targets need and no variant supplies."""
    ladder = Ladder(run.config)
    path = run.folder / store.FOLLOWUP.format(batch=batch, followup=run.followup_key)
    names = [name for name in ladder.names if name not in run.config.fitted]
    with writing_fits(path) as writer:
        for fit_of in _Job(run, batch, names, followup_inputs(run.config), writer):
            ladder.climb(fit_of)


class _Job:
    """Yields, for each target, a function that gives its fit of a variant and stores it."""

    def __init__(
        self, run: Run, batch: str, names: list[str], inputs: list[str], writer: FitWriter
    ) -> None:
        self._run, self._writer = run, writer
        self._content = BatchContent.read(run.folder, batch)
        self._given = BatchFits([run.folder / f for f in run.fit_files(batch, inputs)], _BULK)
        self._earlier = _Earlier(run.folder, [batch, *self._content.relatives], names)
        self._reader = EpochReader()
        self._tally: Counter[str] = Counter()
        self._start = time.monotonic()

    def __iter__(self) -> Iterator[FitOf]:
        for member in self._content.readable:
            self._tally["targets"] += 1
            given = {name: fit.result for name, fit in self._given.of(member.target_id).items()}
            yield partial(self._fit_of, member, given)
        self._log(f"{self._tally['fitted']} fitted, {self._tally['reused']} reused")

    def _log(self, text: str) -> None:
        """Show how far the job has come, to the progress line and in case a node kills it."""
        position = POSITION.format(self._tally["targets"], time.monotonic() - self._start)
        print(text, position, flush=True)

    def _fit_of(
        self, member: Member, given: dict[str, FitResult], name: str, variant: Variant
    ) -> FitResult:
        if name in given:
            return given[name]
        config = self._run.config
        if variant.rv and member.rv_error:
            fit = StoredFit(FitResult(member.target_id, name, "failed", member.rv_error), "", 0.0)
        else:
            wanted = partial(_samples_wanted, config, config.null_of(variant), given)
            target = member.load(self._run.folder, self._reader)
            fit = self._reused_or_fitted(target, member, name, variant, wanted)
            count = wanted(fit.result)
            draws = {key: values[:count] for key, values in fit.result.draws.items() if count}
            fit = fit._replace(result=replace(fit.result, draws=draws))
        self._writer.add(fit)
        return fit.result

    def _reused_or_fitted(
        self,
        target: Target,
        member: Member,
        name: str,
        variant: Variant,
        wanted: Callable[[FitResult], int],
    ) -> StoredFit:
        settings = self._run.config.fit_settings(name, variant, member.priors)
        identity, budget = fingerprint(target, settings), settings.sampler.max_seconds
        for fit in self._earlier.find((target.target_id, name, identity)):
            deserves_retry = fit.result.status == "failed" and fit.max_seconds < budget
            if not deserves_retry and count_samples(fit.result) >= wanted(fit.result):
                self._tally["reused"] += 1
                return fit
        result = fit_target(target, settings)
        self._tally["fitted"] += 1
        self._log(f"{target.target_id} {name}: {result.status} {result.cpu_s:.3f} s")
        return StoredFit(result, identity, budget)


def count_samples(result: FitResult) -> int:
    return len(next(iter(result.draws.values()), ()))


def _samples_wanted(
    config: Config, null: str | None, given: dict[str, FitResult], result: FitResult
) -> int:
    samples = config.samples
    if result.status != "ok" or samples.keep == "none":
        return 0
    if samples.keep == "detections" and null:
        # Without an evidence of the null the difference is NaN, and the samples are kept.
        ln_bayes_factor = result.ln_z - given.get(null, result).ln_z
        if ln_bayes_factor < math.log(samples.min_bayes_factor):
            return 0
    return samples.count


class _Earlier:
    """The stored fits of some variants in some batches, by target, variant and fingerprint."""

    def __init__(self, folder: Path, batches: list[str], names: list[str]) -> None:
        self._open = lru_cache(maxsize=8)(FitFile)
        self._places: dict[tuple[str, str, str], list[tuple[Path, int]]] = {}
        patterns = [store.FITS.format(batch="{batch}", fit=f"{slug(name)}-*") for name in names]
        patterns.append(store.FOLLOWUP.format(batch="{batch}", followup="*"))
        for batch in batches:
            for pattern in patterns:
                for path in sorted(folder.glob(pattern.format(batch=batch))):
                    self._index(path)

    def find(self, key: tuple[str, str, str]) -> Iterator[StoredFit]:
        for path, row in self._places.get(key, ()):
            try:
                yield self._open(path)[row]
            except (OSError, pa.ArrowException) as error:
                print(f"passing over {path}: {error}")

    def _index(self, path: Path) -> None:
        try:
            keys = FitFile(path).identities()
        except (OSError, pa.ArrowException) as error:
            print(f"passing over {path}: {error}")  # at worst its fits are made again
            return
        for row, key in enumerate(keys):
            self._places.setdefault(key, []).append((path, row))
