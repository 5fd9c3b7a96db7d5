"""Every setting of a survey, defined once. The schema is derived from `Config`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from kimapipe.archive import ArchiveSettings
from kimapipe.companions.settings import CompanionSettings
from kimapipe.config.outputs import PlotSettings, PopulationSettings, ReportSettings
from kimapipe.config.plugins import import_plugins
from kimapipe.data import Target
from kimapipe.errors import InputError
from kimapipe.evidence.settings import Engine, SamplerSettings
from kimapipe.fit.settings import FitSettings
from kimapipe.limits.grid import LimitGrid
from kimapipe.model.components.keplerian import known_orbit
from kimapipe.model.parameters import Preset
from kimapipe.read.settings import IngestSettings
from kimapipe.settings import Settings, suggestion
from kimapipe.variants.built_in import (
    BUILT_IN,
    DEFAULT_VARIANTS,
    USUAL_VARIANTS,
    usual_for,
    usual_variants,
)
from kimapipe.variants.overrides import PriorOverrides
from kimapipe.variants.variant import MOST_KEPLERIANS, Variant
from kimapipe.vetting.settings import VettingSettings


def _as_path(given: Any) -> Any:
    # YAML reads the folder `2024` as a number.
    return str(given) if type(given) is int else given


FilePath = Annotated[Path, BeforeValidator(_as_path)]


_OPTIONAL_FILES = (
    "source_ids",
    "targets",
    "hgca",
    "known_planets",
    "mass_magnitude",
    "colour_magnitude",
)


class SurveyPriors(Settings):
    """The priors of the whole survey."""

    preset: Preset = "survey"
    overrides: PriorOverrides = Field(default_factory=dict)


_PRESET_SCHEMA = {"enum": ["survey", "paper"]}
_PRIORS_SCHEMA = {
    "anyOf": [_PRESET_SCHEMA, {"type": "object", "properties": {"preset": _PRESET_SCHEMA}}]
}


class Thresholds(Settings):
    """The Bayes factors behind the verdicts. Changing them refits nothing."""

    detection: float = Field(150, gt=1)
    """By how much a family, or a number of Keplerians, must beat the others."""
    candidate: float = Field(12, gt=1)
    """By how much the best family must beat the single star to make a `candidate`."""

    @model_validator(mode="after")
    def _candidate_is_weaker(self) -> Self:
        if self.candidate > self.detection:
            raise ValueError("candidate may not exceed detection; both are Bayes factors, not logs")
        return self


class SampleSettings(Settings):
    """Which posterior samples are stored. The tables do not depend on it."""

    keep: Literal["all", "detections", "none"] = "detections"
    """Store the samples of every fit, of the fits that beat the single star, or of none."""
    count: int = Field(1000, ge=1, le=1000)
    """Samples stored for each such fit."""
    min_bayes_factor: float = Field(12, gt=0)
    """By how much a fit must beat the single star of its data to count under `detections`."""


class FollowupSettings(Settings):
    """The further fits that the number detected and the limits need."""

    enabled: bool = True
    """Fit one Keplerian more than are detected, and one beside a pair or an acceleration."""
    max_keplerians: int = Field(3, ge=1, le=MOST_KEPLERIANS)
    """The most Keplerians that a follow-up fits."""

    @property
    def most_keplerians(self) -> int:
        """The most Keplerians that a follow-up fits, which is none if they are switched off."""
        return self.max_keplerians * self.enabled


class ScreenSettings(Settings):
    """The first pass, which spares quiet stars their fits."""

    enabled: bool = False
    """Fit only the stars that could become candidates. There are then no population results."""
    margin: float = Field(8, ge=1)
    """By what factor a star's rough Bayes factor may fall short of a candidate's and still pass."""


class Config(Settings):
    """A survey. Relative paths start from the folder where the command is run."""

    inputs: tuple[FilePath, ...] = ()
    """Files, folders and archive zips of epoch astrometry."""
    source_ids: FilePath | None = None
    """A list of Gaia source ids whose epochs are to be downloaded, or picked from `inputs`."""
    targets: FilePath | None = None
    """The target sheet: names, stellar masses and radial-velocity files."""
    hgca: FilePath | None = None
    """The Hipparcos-Gaia Catalog of Accelerations, in which a `hip_id` or a Gaia id picks a row."""
    known_planets: FilePath | None = None
    """A table of planets from the NASA Exoplanet Archive, whose hosts are fitted with them."""
    mass_magnitude: FilePath | None = None
    """A table of `mass` and `abs_g` along the main sequence, in place of the built-in one."""
    plugins: tuple[FilePath, ...] = ()
    """Python files that define further components or kinds of data. Every job imports them."""
    colour_magnitude: FilePath | None = None
    """A table of `bp_rp`, `abs_g` and optionally `width`, in place of the built-in ridge."""
    out: FilePath = Path("results")
    """The folder of the results."""
    variants: tuple[str, ...] = Field(DEFAULT_VARIANTS, min_length=1)
    """The variants to fit; if not given, those for each star's data, and all `custom_variants`."""
    # No setting, but stored with them: whether `variants` was left for kimapipe to choose.
    variants_by_default: SkipJsonSchema[bool] = False
    custom_variants: dict[str, Variant] = Field(default_factory=dict)
    """Variants by name. Under a built-in name, the parts given replace the built-in's."""
    priors: Annotated[SurveyPriors, WithJsonSchema(_PRIORS_SCHEMA)] = SurveyPriors()
    """A preset's name, or priors by parameter with an optional `preset`."""
    target_priors: dict[str, PriorOverrides] = Field(default_factory=dict)
    """Priors by target id, over those of the survey and the variant."""
    seed: int = Field(0, ge=0)
    """With the target and the variant's name, it decides every random number."""
    engine: Engine = "native"
    """The sampler."""
    batch_size: Annotated[int, Field(ge=1)] | None = None
    """The most targets in one job; if not given, it follows from the survey's size and cost."""
    ingest: IngestSettings = IngestSettings()
    archive: ArchiveSettings = ArchiveSettings()
    sampler: SamplerSettings = SamplerSettings()
    thresholds: Thresholds = Thresholds()
    limits: LimitGrid = LimitGrid()
    followup: FollowupSettings = FollowupSettings()
    screen: ScreenSettings = ScreenSettings()
    vetting: VettingSettings = VettingSettings()
    samples: SampleSettings = SampleSettings()
    companions: CompanionSettings = CompanionSettings()
    population: PopulationSettings = PopulationSettings()
    plots: PlotSettings = PlotSettings()
    report: ReportSettings = ReportSettings()

    @model_validator(mode="before")
    @classmethod
    def _default_variants(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        custom = given.get("custom_variants")
        names = [*DEFAULT_VARIANTS, *(custom if isinstance(custom, Mapping) else ())]
        return {"variants": names, "variants_by_default": "variants" not in given, **given}

    @field_validator("plugins")
    @classmethod
    def _import_plugins(cls, paths: tuple[Path, ...]) -> tuple[Path, ...]:
        """Import the files `paths`. Fields are checked in order, so the variants can use them."""
        import_plugins(paths)
        return paths

    @field_validator("inputs", "plugins", mode="before")
    @classmethod
    def _one_input_or_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | int | Path) else given

    @field_validator("variants", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        names = given.split(",") if isinstance(given, str) else given
        if not isinstance(names, list | tuple):
            raise ValueError("give a list of names; define variants under custom_variants")
        if any(isinstance(name, Mapping) for name in names):
            raise ValueError("list only names here; define variants under custom_variants")
        return list(dict.fromkeys(filter(None, (str(name).strip() for name in names))))

    @field_validator("custom_variants", mode="before")
    @classmethod
    def _start_from_built_in(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {
            name: {**BUILT_IN[name].model_dump(), **parts}
            if name in BUILT_IN and isinstance(parts, Mapping)
            else parts
            for name, parts in given.items()
        }

    @field_validator("priors", mode="before")
    @classmethod
    def _preset_and_overrides(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {"preset": given}
        if isinstance(given, Mapping) and "overrides" not in given:
            overrides = dict(given)
            return {"preset": overrides.pop("preset", "survey"), "overrides": overrides}
        return given

    @field_validator("target_priors", mode="before")
    @classmethod
    def _ids_are_text(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {str(target_id): priors for target_id, priors in given.items()}
        return given

    @field_validator("samples", mode="before")
    @classmethod
    def _keep_alone(cls, given: Any) -> Any:
        return {"keep": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _variants_can_be_fitted(self) -> Self:
        known = {**BUILT_IN, **self.custom_variants}
        for name in self.variants:
            if name not in known:
                raise ValueError(f"variants: none is called {name!r}; {suggestion(name, known)}")
            if idle := [key for key in known[name].priors if not known[name].has_parameter(key)]:
                raise ValueError(f"variant {name!r} has no parameter {idle[0]}; remove its prior")
            unset = _unset_elements(known[name], self.priors.overrides)
            if unset and not any(unset <= own.keys() for own in self.target_priors.values()):
                raise ValueError(
                    f"variant {name!r} has no prior for {', '.join(sorted(unset))}; known objects "
                    "have no defaults, so give them in the variant, priors or target_priors"
                )
        return self

    @model_validator(mode="after")
    def _screen_can_speak_for_the_variants(self) -> Self:
        if not self.screen.enabled:
            return self
        signals = {name: self.fitted[name] for name in self.screened_variants}
        if len({variant.null.model_dump_json() for variant in signals.values()}) != 1:
            raise ValueError(
                "the screen needs variants with a signal in the epochs alone, all with the same "
                "noise and the same priors on the single star; change them, or do without it"
            )
        for name, variant in signals.items():
            if obstacle := _obstacle_to_screen(variant, self.priors.overrides):
                raise ValueError(
                    f"the screen cannot speak for variant {name!r}, which has {obstacle}; leave "
                    "it out and fit it later to the stars that pass, or do without the screen"
                )
        return self

    @property
    def screened_variants(self) -> list[str]:
        """The variants that could find a signal in a star that has only its epochs."""
        return [n for n, v in self.fitted.items() if v.family != "single" and not v.kinds[-1].rank]

    @cached_property
    def fitted(self) -> dict[str, Variant]:
        """The definitions of `variants`, in their order."""
        known = {**BUILT_IN, **self.custom_variants}
        return {name: known[name] for name in self.variants}

    def for_data(self, kinds: Iterable[str]) -> Self:
        """The settings with the default variants for a survey that has these `kinds` of data."""
        usual = usual_variants(frozenset(kinds))
        if not (self.variants_by_default and usual):
            return self
        # Not `dict(self)`, which has the cached properties too.
        given = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**given | {"variants": (*usual, *self.custom_variants)})

    def variants_of(self, target: Target) -> dict[str, Variant]:
        """The `fitted` variants of one `target`.

        Unless the user chose them, they are without the usual ones of data that it lacks. A target
        that has none of the data keeps them all, so that their skipped fits say what is missing.
        """
        usual = self.fitted.keys() & usual_for(target) if self.variants_by_default else ()
        return {
            name: variant
            for name, variant in self.fitted.items()
            if not usual or name in usual or name not in USUAL_VARIANTS
        }

    @cached_property
    def plugin_digest(self) -> str:
        """A hash of the code of the `plugins`; empty if there are none."""
        return import_plugins(self.plugins)

    @cached_property
    def with_one_null(self) -> set[str]:
        """The datasets whose `variants` all have the same null."""
        nulls = {(each.dataset, each.null.model_dump_json()) for each in self.fitted.values()}
        return {name for name, count in Counter(name for name, _ in nulls).items() if count == 1}

    def anchored(self) -> Self:
        """A copy of the settings, with absolute paths."""

        def absolute(path: Path | None) -> Path | None:
            return path and path.expanduser().absolute()

        out = self.out.expanduser().resolve()
        if out.exists() and not out.is_dir():
            raise InputError(f"out: {out} is a file; name a folder for the results")
        paths = {key: absolute(getattr(self, key)) for key in _OPTIONAL_FILES}
        lists = {key: tuple(map(absolute, getattr(self, key))) for key in ("inputs", "plugins")}
        return self.model_copy(update={**paths, **lists, "out": out})

    def dumped(self, *keys: str) -> dict[str, Any]:
        """The settings of these names as JSON values, to be hashed."""
        return self.model_dump(mode="json", include=set(keys))

    def null_of(self, variant: Variant) -> str | None:
        """The configured variant, if any, that is the null of a `variant` for every target."""
        null = variant.null
        return next((name for name, other in self.fitted.items() if other == null), None)

    def fit_settings(
        self, name: str, variant: Variant, target_priors: Mapping[str, str] | None = None
    ) -> FitSettings:
        """The settings of a `variant` called `name`, for a target with these `target_priors`."""
        reach = variant.period_range(self.priors.preset)
        return FitSettings.model_construct(  # every part has been checked already
            name=name,
            variant=variant,
            preset=self.priors.preset,
            survey_priors=self.priors.overrides,
            target_priors=dict(target_priors or {}),
            seed=self.seed,
            engine=self.engine,
            sampler=self.sampler,
            limits=self.limits.reaching(*reach) if reach else self.limits,
            plugin_digest=self.plugin_digest if self.plugins and variant.is_extended else "",
        )


def _obstacle_to_screen(variant: Variant, survey_priors: Mapping[str, str]) -> str:
    """What makes a rough Bayes factor unfit for a `variant` under `survey_priors`, if anything."""
    changed = variant.model_dump(exclude_defaults=True).keys()
    parts = changed - {"baseline", "harmonics", "keplerians", "priors"}
    obstacles = [f"the setting {key}" for key in sorted(parts)]
    obstacles += ["more than one Keplerian"] * (variant.keplerians > 1)
    # The search model follows these priors exactly, and those of an amplitude only loosely.
    for key in {**survey_priors, **variant.priors}.keys() - {"period", "eccentricity"}:
        if variant.has_parameter(key) and not variant.null.has_parameter(key):
            obstacles.append(f"a prior on {key}")
    return min(obstacles, default="")


def _unset_elements(variant: Variant, survey_priors: Mapping[str, str]) -> set[str]:
    needed = {
        f"known{number}.{element}"
        for number, own in enumerate(variant.known_objects, 1)
        for element in (each.name for each in known_orbit(variant.kinds).element_quantities)
        if element not in own
    }
    return needed - variant.priors.keys() - survey_priors.keys()
