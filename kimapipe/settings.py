"""The base of every section of the configuration."""

import os
import reprlib
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from kimapipe.errors import InputError

_IS_JOB = "KIMAPIPE_JOB_FOLDER" in os.environ  # as the workflow's rules see to
_SHOWN = 20  # faults in one message, which then fits a screen


def suggestion(word: str, known: Iterable[str]) -> str:
    """Say what a misspelt word probably meant, or list the choices."""
    choices = sorted(known)
    close = get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


class Settings(BaseModel):
    """Immutable settings that refuse unknown keys. A field's docstring is its documentation."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        # Parsing the docstrings would be a sixth of a job's start-up, and no job shows them.
        use_attribute_docstrings=not _IS_JOB,
        defer_build=True,  # most processes use only some of the models by themselves
        allow_inf_nan=False,
        validate_default=True,  # or a default 600 and a given 600.0 would make different keys
    )

    @classmethod
    def known_keys(cls) -> Collection[str]:
        """The keys that the section takes."""
        return cls.model_fields

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.known_keys():
                    hint = suggestion(str(key), cls.known_keys())
                    raise ValueError(f"unknown key {key!r}; {hint}")
        return given


Section = TypeVar("Section", bound=Settings)


def validated(model: type[Section], settings: dict[str, Any], origin: str) -> Section:
    """The settings as a model, or an error that lists the faults."""
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        faults = "".join(f"\n  {_described(fault)}" for fault in error.errors()[:_SHOWN])
        faults += f"\n  and {error.error_count() - _SHOWN} more" * (error.error_count() > _SHOWN)
        raise InputError(f"the settings in {origin} are not valid:{faults}") from None


def _described(fault: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part != "overrides")
    given = reprlib.repr(fault["input"])  # cut short, if it is long
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] in ("model_type", "dict_type"):
        cause = f"expected indented lines of `key: value`, not {given}"
    elif fault["type"] == "path_type":
        cause = f"expected a path, not {given}; put it in quotes"
    else:
        cause = f"{fault['msg'].replace('Input should', 'it should')}, not {given}"
    return f"{key}: {cause}" if key else cause
