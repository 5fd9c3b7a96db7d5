"""One run of a survey: its settings, and the keys of the files that it needs."""

import re
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from kimapipe.config import Config
from kimapipe.errors import InputError
from kimapipe.fit.fingerprint import ALGORITHM_VERSION
from kimapipe.survey import store
from kimapipe.survey.inputs import Chunk, list_inputs
from kimapipe.survey.ladder import Ladder
from kimapipe.survey.store import key_of


class Run(BaseModel):
    """Fixed when a run starts and saved for its jobs, which never read the user's config."""

    format_version: int = store.FORMAT_VERSION
    config: Config
    chunks: dict[str, Chunk]
    plan_key: str
    fit_keys: dict[str, str]  # by variant
    followup_key: str | None
    key: str

    @property
    def folder(self) -> Path:
        return self.config.out

    @classmethod
    def resolve(cls, config: Config) -> Self:
        """Check what the settings point to, and work out the keys. Nothing is written."""
        config = config.anchored()
        if config.engine == "dnest4":
            from kimapipe.sample.dnest4_engine import require_dnest4

            require_dnest4()
        inputs = list_inputs(config)
        plan_key = key_of(
            inputs.key,
            config.dumped("target_priors", "batch_size", "engine"),
            [variant.model_dump() for variant in config.fitted.values()],
        )
        fit_keys = {name: _fit_key(config, name) for name in config.fitted}
        followup_key = None
        if Ladder.of(config) and config.followup.enabled:
            followup_key = key_of(
                [fit_keys[name] for name in followup_inputs(config)],
                config.thresholds.detection,
                config.followup.max_keplerians,
                Ladder(config).names,
            )
        return cls(
            config=config.model_copy(update={"inputs": ()}),
            chunks=inputs.chunks,
            plan_key=plan_key,
            fit_keys=fit_keys,
            followup_key=followup_key,
            key=key_of(
                plan_key,
                list(fit_keys.values()),
                followup_key,
                config.dumped("thresholds", "followup"),
            ),
        )

    @classmethod
    def saved_in(cls, folder: Path) -> Self:
        """The run that was last started in a results folder, wherever that has been moved."""
        if not (folder / store.RUN).exists():
            raise InputError(f"{folder} holds no survey; give the `out` folder of a run")
        saved = store.read_json(folder / store.RUN)
        if saved["format_version"] > store.FORMAT_VERSION:
            raise InputError(f"{folder} was written by a newer kimapipe; upgrade to read it")
        saved["config"]["out"] = folder.absolute()
        return cls.model_validate(saved)

    def start(self) -> int:
        """Claim the folder, and withdraw any tables of other settings. Returns the lock."""
        try:
            lock = store.lock(self.folder / store.RUN_LOCK, wait=False)
        except BlockingIOError:
            raise InputError(
                f"another run is working in {self.folder}; wait for it, or choose another folder"
            ) from None
        with store.sole_writer(self.folder):
            stale = [*self.folder.glob(".*.partial"), *self.folder.glob("store/**/.*.partial")]
            if not self.finished.exists():
                stale += self.folder.glob(store.FINISHED.format(run="*"))
                stale += [self.folder / store.TABLE.format(table=n) for n in store.TABLE_NAMES]
                stale += [self.folder / store.SUMMARY]
            for path in stale:
                path.unlink(missing_ok=True)
            for key, chunk in self.chunks.items():
                store.write_json(self.folder / store.LISTING.format(chunk=key), chunk.listing)
            store.write_text(self.folder / store.RUN, self.model_dump_json(indent=1))
        return lock

    @property
    def finished(self) -> Path:
        """The mark that the tables in the folder are those of this run."""
        return self.folder / store.FINISHED.format(run=self.key)

    def variant_of(self, fit_key: str) -> str:
        """The name of the variant whose files bear a key."""
        for name, key in self.fit_keys.items():
            if key == fit_key:
                return name
        raise InputError("this job belongs to a run whose settings have since been changed")

    def fit_files(self, batch: str, names: list[str] | None = None) -> list[str]:
        """A batch's files of the named variants; by default of all, with the follow-ups."""
        keys = self.fit_keys.values() if names is None else map(self.fit_keys.__getitem__, names)
        files = [store.FITS.format(batch=batch, fit=key) for key in keys]
        if names is None and self.followup_key:
            files.append(store.FOLLOWUP.format(batch=batch, followup=self.followup_key))
        return files


def fit_inputs(config: Config, name: str) -> list[str]:
    """The variant that must be fitted first, to tell whether this one is a detection."""
    null = config.null_of(config.fitted[name])
    return [null] if config.samples.keep == "detections" and null and null != name else []


def followup_inputs(config: Config) -> list[str]:
    """The variants that must be fitted before the follow-ups."""
    ladder = Ladder(config)
    return list(dict.fromkeys([*ladder.configured.values(), *fit_inputs(config, ladder.base_name)]))


def slug(name: str) -> str:
    """As much of a variant's name as is safe in a file name."""
    return re.sub(r"[^A-Za-z0-9_]", "_", name)[:40]


def _fit_key(config: Config, name: str) -> str:
    key = key_of(
        ALGORITHM_VERSION,
        config.fit_settings(name, config.fitted[name]).model_dump(),
        config.samples.model_dump(),
        config.null_of(config.fitted[name]),
        [_fit_key(config, null) for null in fit_inputs(config, name)],
    )
    return f"{slug(name)}-{key}"
