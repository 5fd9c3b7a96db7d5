"""One run of a survey: its settings, and the keys of the files that it needs."""

import re
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field

from kimapipe.companions.colours import RIDGE, Ridge, read_ridge
from kimapipe.companions.magnitudes import MAIN_SEQUENCE, Relation, read_relation
from kimapipe.companions.settings import Assumptions
from kimapipe.config.survey import Config
from kimapipe.errors import InputError
from kimapipe.settings import validated
from kimapipe.survey import store
from kimapipe.survey.inputs import Chunk, list_inputs
from kimapipe.survey.lock import Claim
from kimapipe.survey.products import Products
from kimapipe.survey.results import ResultsFolder
from kimapipe.survey.store import key_of
from kimapipe.version import VERSION

_ATTEMPT = re.compile(r"-r\d+$")


class Run(BaseModel):
    """Fixed when a run starts and saved for its jobs, which never read the user's config."""

    format_version: int = store.FORMAT_VERSION
    kimapipe_version: str = ""
    config: Config
    chunks: dict[str, Chunk]
    plan_key: str
    fit_keys: dict[str, str]  # by variant
    followup_key: str | None
    screen_key: str | None = None
    plugin_digest: str = ""  # of the plug-ins as they were when the keys were worked out
    # By batch, how many earlier runs lost a fit by accident. It is part of the names of the
    # batch's files, so that they are made again: the lost fits anew, and the rest by copying.
    attempts: dict[str, int] = Field(default_factory=dict)
    key: str
    relation: Relation = MAIN_SEQUENCE  # of mass and magnitude, as `mass_magnitude` had it
    ridge: Ridge = RIDGE  # of colour and magnitude, as `colour_magnitude` had it

    @property
    def assumed(self) -> Assumptions:
        """The main sequence and the rates of companions."""
        return Assumptions(self.relation, self.ridge, self.config.companions)

    @property
    def folder(self) -> Path:
        """The results folder."""
        return self.config.out

    @classmethod
    def resolve(cls, config: Config) -> Self:
        """Check what a `config` points to and would replace, and work out the keys.

        Nothing is written.
        """
        config = config.anchored()
        if config.engine == "dnest4":
            from kimapipe.sample.dnest4_engine import require_dnest4

            require_dnest4()
        inputs = list_inputs(config)
        config = inputs.config
        plan_key = key_of(
            inputs.key,
            config.dumped("target_priors", "batch_size", "engine"),
            [variant.model_dump() for variant in config.fitted.values()],
            config.screen.enabled,
            config.plugin_digest,  # a kind of data may have a reader of its own
        )
        fit_keys = {name: _fit_key(config, name) for name in config.fitted}
        decisions = config.dumped("thresholds", "followup", "vetting")
        followup_key = key_of(fit_keys, list(fit_keys), decisions) if _follows_up(config) else None
        attempts = _attempts(config.out)
        relation = read_relation(config.mass_magnitude, config.ingest)
        ridge = read_ridge(config.colour_magnitude, config.ingest)
        assumed = [relation, ridge, config.dumped("companions")]
        run = cls(
            kimapipe_version=VERSION,
            config=config.model_copy(update={"inputs": ()}),
            chunks=inputs.chunks,
            plan_key=plan_key,
            fit_keys=fit_keys,
            followup_key=followup_key,
            screen_key=_screen_key(config),
            plugin_digest=config.plugin_digest,
            attempts=attempts,
            relation=relation,
            ridge=ridge,
            key=key_of(plan_key, list(fit_keys.values()), decisions, attempts, assumed),
        )
        ResultsFolder(run.folder).check(Products(run).wanted, inputs.files)
        return run

    @classmethod
    def saved_in(cls, folder: Path) -> Self:
        """The run that was last started in a results `folder`, wherever that has been moved."""
        if ResultsFolder(folder).format_version is None:
            raise InputError(f"{folder} holds no survey; give the `out` folder of a run")
        saved = store.read_json(folder / store.RUN)
        settings = saved["config"] | {"out": folder.absolute()}
        saved["config"] = validated(Config, settings, str(folder / store.RUN))
        return cls.model_validate(saved)

    def start(self, claim: Claim | None = None) -> Claim:
        """Lock the folder, and withdraw any results of other settings. Returns the lock's claim.

        That is this process's own, unless another's `claim` is given.
        """
        results = ResultsFolder(self.folder)
        lock = results.claim(claim)
        Products(self).withdraw_stale()
        with store.sole_writer(self.folder):
            results.tidy()
            store.write_text(self.folder / store.RUN, self.model_dump_json(indent=1))
            for key, chunk in self.chunks.items():
                store.write_json(self.folder / store.LISTING.format(chunk=key), chunk.listing)
        return lock

    @property
    def finished(self) -> Path:
        """The mark that the tables in the folder are those of this run."""
        return self.folder / store.FINISHED.format(run=self.key)

    def variant_of(self, fit_key: str) -> str:
        """The name of the variant whose files bear a `fit_key`."""
        for name, key in self.fit_keys.items():
            if key == _ATTEMPT.sub("", fit_key):
                return name
        raise InputError("this job belongs to a run whose settings have since been changed")

    def fit_files(self, batch: str, names: list[str] | None = None) -> list[str]:
        """A `batch`'s files of the variants `names`; by default of all, with the follow-ups."""
        keys = self.fit_keys.values() if names is None else map(self.fit_keys.__getitem__, names)
        files = [store.FITS.format(batch=batch, fit=key + self._attempt(batch)) for key in keys]
        return [*files, self.followup_file(batch)] if names is None and self.followup_key else files

    def screen_files(self, batch: str) -> list[str]:
        """The file of a `batch`'s screen, if this run has one."""
        return [store.SCREEN.format(batch=batch, screen=self.screen_key)] if self.screen_key else []

    def followup_file(self, batch: str, pattern: str = store.FOLLOWUP) -> str:
        """The file of a `batch`'s follow-ups, or that job's file of another `pattern`."""
        return pattern.format(batch=batch, followup=f"{self.followup_key}{self._attempt(batch)}")

    def vetting_files(self, batch: str) -> list[str]:
        """The file of a `batch`'s vettings, if this run makes one."""
        made = self.followup_key and self.format_version > 1
        return [self.followup_file(batch, store.VETTING)] if made else []

    def stored_files(self, batch: str) -> list[str]:
        """All of a `batch`'s files of results."""
        return [*self.fit_files(batch), *self.vetting_files(batch)]

    def ask_for_retry(self, batch: str) -> None:
        """Have the next run make the files of a `batch` again."""
        attempt = self.attempts.get(batch, 0)
        store.write_text(self.folder / store.RETRY.format(batch=batch, attempt=attempt), "")

    def _attempt(self, batch: str) -> str:
        return f"-r{self.attempts[batch]}" if batch in self.attempts else ""


def fit_inputs(config: Config, name: str) -> list[str]:
    """The variant of a `config` to fit before the one called `name`, to tell if it is detected."""
    null = config.null_of(config.fitted[name])
    return [null] if config.samples.keep == "detections" and null and null != name else []


def followup_inputs(config: Config) -> list[str]:
    """The variants of a `config` that must be fitted before the follow-ups: all."""
    return list(config.fitted)


def slug(name: str) -> str:
    """As much of a variant's `name` as is safe in a file name."""
    return re.sub(r"[^A-Za-z0-9_]", "_", name)[:40]


def _follows_up(config: Config) -> bool:
    """Whether any target can need a further fit: of more Keplerians, a null or a rival."""
    variants = config.fitted.values()
    nulls = {config.null_of(variant) for variant in variants}
    datasets = {variant.dataset for variant in variants}
    has_orbits = any(variant.family == "keplerian" for variant in variants)
    return has_orbits or None in nulls or len(nulls) > len(datasets)


def _fit_key(config: Config, name: str) -> str:
    """The key of the files of a variant. A new key costs little: what still stands is copied."""
    key = key_of(
        store.code_digest(),
        config.fit_settings(name, config.fitted[name]).model_dump(),
        config.samples.model_dump(),
        config.variants_by_default and list(config.fitted),  # which decides whom it is fitted to
        _screen_key(config),
        [_fit_key(config, null) for null in fit_inputs(config, name)],
    )
    return f"{slug(name)}-{key}"


def _screen_key(config: Config) -> str | None:
    """The key of the files of the screen, if a `config` has one."""
    if not config.screen.enabled:
        return None
    return key_of(
        store.code_digest(),
        [variant.model_dump() for variant in config.fitted.values()],
        config.dumped("priors", "screen"),
        config.thresholds.candidate,
    )


def _attempts(folder: Path) -> dict[str, int]:
    attempts: dict[str, int] = {}
    for path in folder.glob(store.RETRY.format(batch="[0-9a-f]*", attempt="[0-9]*")):
        attempts[path.stem] = max(attempts.get(path.stem, 0), int(path.suffix[1:]) + 1)
    return attempts
