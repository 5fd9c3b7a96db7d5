"""Rough costs of jobs, to size batches and to ask a cluster for time and memory."""

import math
from collections.abc import Iterable
from pathlib import Path

from kimapipe.config.survey import Config
from kimapipe.survey.batch import Batch
from kimapipe.survey.inputs import Chunk
from kimapipe.variants.variant import Variant
from kimapipe.verdict.groups import by_precedence

_TYPICAL_TRANSITS = 80
_JOB_SECONDS = 600
_LARGEST_BATCH = 1024
_SMALLEST_BATCH = 16
_SMALLEST_SCREENED = 1024  # quiet stars, which cost as much as starting a batch's jobs
_FOLLOWED_UP = 0.2  # the share of targets, until a run shows its own
SCREEN_SECONDS = 0.002  # a target
_PASSING = 1 / 40  # the share of targets that pass a screen, if most are quiet
_SCREENED_GROWTH = 8  # of a batch, which still lasts minutes if one target in this many passes

# CPU seconds of a dnest4 fit, as docs/dnest4.md has them for runs of _DNEST4_STEPS.
_DNEST4_STEPS = 4000
_DNEST4_SECONDS = 110.0  # of the single star
_DNEST4_PER_HARMONIC = 15.0
_DNEST4_PER_ORBIT = 40.0
_DNEST4_BUILDING = 0.15  # the share that builds the levels, however short the runs are

# The jobs that are not fits. Asking for more waits longer in the queue; for less, costs a retry.
_SPARE_MINUTES = 10  # for a slow start, and for the lock of a killed job to lapse
_SLOW_NODE = 3  # how many times slower than measured a node may be
_SECONDS_PER_DOWNLOAD = 10  # of one source, at the slowest pace reported of the archive
_INDEX_BYTES = 200  # the least that a target takes in the index of an ingest job
_SECONDS_TO_LIST = 0.002  # a target, to plan it with its velocities, or to rank it
_SECONDS_TO_TABULATE = 0.006  # a fit; `gather` and `population` together take about this
_SURVEY_MEGABYTES = 2000  # the libraries, the figures, and the job's own Snakemake
_MEGABYTES_PER_TARGET = 0.003  # its row of the sheet, which is held whole
DOWNLOAD_MEGABYTES = 2000  # one reply is held at a time


def seconds_per_fit(config: Config, variant: Variant) -> float:
    """The order of magnitude of the CPU time of one fit to a typical target."""
    orbits = variant.n_orbits
    if config.engine == "dnest4":
        seconds = _DNEST4_SECONDS + _DNEST4_PER_HARMONIC * variant.harmonics
        seconds += _DNEST4_PER_ORBIT * orbits
        length = config.sampler.dnest4_steps / _DNEST4_STEPS
        seconds *= _DNEST4_BUILDING + (1 - _DNEST4_BUILDING) * length
    else:
        seconds = 0.4 * 5 ** (orbits - 1) if orbits else 0.02 + 0.01 * variant.harmonics
        seconds *= max(1, 0.05 / config.sampler.precision) ** 2
    return seconds * math.prod(kind.relative_cost(variant) for kind in variant.kinds)


def fitted_share(config: Config) -> float:
    """The share of the targets that are expected to be fitted under a `config`."""
    return _PASSING if config.screen.enabled else 1


def batch_size(config: Config, n_targets: int) -> int:
    """Large enough to hide a job's start, small enough to share out and to last minutes."""
    if config.batch_size:
        return config.batch_size
    slowest = max(seconds_per_fit(config, variant) for variant in config.fitted.values())
    smallest, largest = _SMALLEST_BATCH, min(_JOB_SECONDS / slowest, _LARGEST_BATCH)
    if config.screen.enabled:
        smallest, largest = _SMALLEST_SCREENED, _SCREENED_GROWTH * largest
    size = min(max(n_targets / 4, smallest), largest)
    # A power of two, so that the batches outlast the adding of targets.
    return 2 ** max(0, math.ceil(math.log2(size)))


def screen_minutes(batch: Batch) -> int:
    """A time limit to screen a `batch`."""
    targets = max(batch.size, batch.transits / _TYPICAL_TRANSITS)
    return math.ceil(_SPARE_MINUTES + _SLOW_NODE * targets * SCREEN_SECONDS / 60)


def fit_minutes(config: Config, variant: Variant, batch: Batch) -> int:
    """A time limit with room for a slow node and for one fit that uses its whole budget."""
    fits = max(batch.size, batch.transits / _TYPICAL_TRANSITS)
    seconds = 3 * fits * seconds_per_fit(config, variant) + config.sampler.max_seconds
    return math.ceil(5 + seconds / 60)


def _followup(config: Config) -> Variant:
    """The costliest of the usual follow-ups: one more Keplerian, or else a null or a rival."""
    lead = config.fitted[by_precedence(config.fitted)[0]]
    return lead.with_keplerians(2) if lead.keplerians else lead


def followup_seconds_per_target(config: Config) -> float:
    return _FOLLOWED_UP * seconds_per_fit(config, _followup(config))


def followup_minutes(config: Config, batch: Batch) -> int:
    """Enough for a second Keplerian in every target."""
    return fit_minutes(config, _followup(config), batch)


def fit_megabytes(batch: Batch) -> int:
    """Results are streamed to disk, so only the batch's index adds to one fit's memory."""
    return 1000 + batch.size // 10


def ingest_minutes(chunk: Chunk) -> int:
    return math.ceil(10 + (chunk.count + 3 * chunk.total_mb) / 60)


def ingest_megabytes(chunk: Chunk) -> int:
    """The memory to ingest a `chunk`; an unstreamable format takes several times its size."""
    return math.ceil(1500 + min(5 * chunk.largest_mb, 8000))


def download_minutes(config: Config, chunk: Chunk) -> int:
    """A time limit to fetch the sources of a `chunk`, with velocities if the `config` asks."""
    requests = chunk.count * (2 if config.archive.velocities else 1)
    return math.ceil(_SPARE_MINUTES + requests * _SECONDS_PER_DOWNLOAD / 60)


def ingested_targets(indexes: Iterable[Path]) -> int:
    """At least the number of targets in those of the ingest jobs' `indexes` that exist."""
    return sum(path.stat().st_size for path in indexes if path.exists()) // _INDEX_BYTES


def listing_minutes(n_targets: int) -> int:
    """A time limit for a job that goes through `n_targets` without reading their fits."""
    return math.ceil(_SPARE_MINUTES + _SLOW_NODE * n_targets * _SECONDS_TO_LIST / 60)


def survey_minutes(config: Config, n_targets: int) -> int:
    """A time limit for a job that reads every fit that a `config` makes of `n_targets`."""
    fits = n_targets * len(config.fitted)
    return math.ceil(_SPARE_MINUTES + _SLOW_NODE * fits * _SECONDS_TO_TABULATE / 60)


def survey_megabytes(n_targets: int) -> int:
    """The memory of a job that goes through all `n_targets` of a survey."""
    return math.ceil(_SURVEY_MEGABYTES + n_targets * _MEGABYTES_PER_TARGET)
