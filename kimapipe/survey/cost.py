"""Rough costs of jobs, to size batches and to ask a cluster for time and memory."""

import math

from kimapipe.config import Config
from kimapipe.model.variant import Variant
from kimapipe.survey.batch import Batch
from kimapipe.survey.inputs import Chunk
from kimapipe.verdict.assessment import by_precedence

_TYPICAL_TRANSITS = 80
_JOB_SECONDS = 600
_LARGEST_BATCH = 1024
_SMALLEST_BATCH = 16
_FOLLOWED_UP = 0.2  # the share of targets, until a run shows its own


def seconds_per_fit(config: Config, variant: Variant) -> float:
    """The order of magnitude of the CPU time of one fit to a typical target."""
    orbits = variant.keplerians + len(variant.known_objects)
    if config.engine == "dnest4":
        seconds = 20.0 * (1 + orbits)
    else:
        seconds = 0.4 * 5 ** (orbits - 1) if orbits else 0.02 + 0.01 * variant.harmonics
        seconds *= 3 if variant.rv or variant.likelihood != "gaussian" else 1
        seconds *= max(1, 0.05 / config.sampler.precision) ** 2
    return seconds * (8 if variant.per_ccd else 1)


def batch_size(config: Config, n_targets: int) -> int:
    """Large enough to hide a job's start, small enough to share out and to last minutes."""
    if config.batch_size:
        return config.batch_size
    slowest = max(seconds_per_fit(config, variant) for variant in config.fitted.values())
    size = min(max(n_targets / 4, _SMALLEST_BATCH), _JOB_SECONDS / slowest, _LARGEST_BATCH)
    # A power of two, so that the batches outlast the adding of targets.
    return 2 ** max(0, math.ceil(math.log2(size)))


def fit_minutes(config: Config, variant: Variant, batch: Batch) -> int:
    """A time limit with room for a slow node and for one fit that uses its whole budget."""
    fits = max(batch.size, batch.transits / _TYPICAL_TRANSITS)
    seconds = 3 * fits * seconds_per_fit(config, variant) + config.sampler.max_seconds
    return math.ceil(5 + seconds / 60)


def _followup(config: Config) -> Variant:
    """The costliest of the usual follow-ups: one more Keplerian, or else a null or a rival."""
    lead = config.fitted[by_precedence(config)[0]]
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
    """Formats that cannot be streamed take several times their size."""
    return math.ceil(1500 + min(5 * chunk.largest_mb, 8000))
