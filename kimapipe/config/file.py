"""Reading and checking configuration files."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from kimapipe.config.survey import Config
from kimapipe.errors import InputError
from kimapipe.read.text import read_text
from kimapipe.settings import validated

# Settings that may be given as one word, and the key that the word stands for.
_SHORT_FORMS = {"priors": "preset", "samples": "keep"}
# Text copied from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile("(?:^|(?<=[:,-]))[ \u00a0]+", re.MULTILINE)


class _Loader(yaml.SafeLoader):
    """YAML whose keys stay as typed (target `007` is not 7) and may not be given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                problem = f"the key {key.value!r} is given twice or is not a name; keep one"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}

    def construct_as_typed(self, node: yaml.ScalarNode) -> int | str:
        """Only plain decimals are numbers: YAML would make 8 of `010`, and a date of a folder."""
        plain = node.value.removeprefix("-").isdecimal() and str(int(node.value)) == node.value
        return int(node.value) if plain else node.value


# Validation then converts by each setting's type, so `on` is true only where a switch is meant.
for _kind in ("int", "float", "bool", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.construct_as_typed)


def read_settings(path: Path) -> dict[str, Any]:
    """The content of a YAML or JSON file, not yet validated."""
    text = _PASTED_SPACES.sub(lambda run: " " * len(run[0]), read_text(path))
    try:
        content = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise InputError(
            f"{place}: {getattr(error, 'problem', error)}. In YAML, indent with spaces, put a "
            "space after each colon, and put Windows paths in single quotes"
        ) from None
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path}: expected lines of `key: value`, with a space after the colon")
    return content or {}


def load_config(
    files: Iterable[Path],
    overrides: Mapping[str, Any] | None = None,
    given_by: str = "the command line",
) -> Config:
    """Validate the `files`' settings, later ones over earlier ones and `overrides` over all.

    An error says that those were `given_by` something.
    """
    files = list(files)
    settings: dict[str, Any] = {}
    for layer in [*map(read_settings, files), overrides or {}]:
        settings = _merged(settings, {key: _long_form(key, layer[key]) for key in layer})
    # A key with nothing after it, such as a section whose lines are all comments, is not set.
    settings = {key: value for key, value in settings.items() if value not in (None, "")}
    origin = [*map(str, files), *([given_by] if overrides else [])]
    return validated(Config, settings, " and ".join(origin))


def _long_form(key: str, value: Any) -> Any:
    return {_SHORT_FORMS[key]: value} if key in _SHORT_FORMS and isinstance(value, str) else value


def _merged(below: Any, above: Any) -> Any:
    if isinstance(below, Mapping) and isinstance(above, Mapping):
        return {**below, **{key: _merged(below.get(key), above[key]) for key in above}}
    return above


def schema() -> str:
    """The JSON Schema of a configuration file, for editors and other tools."""
    return json.dumps(Config.model_json_schema(), indent=2) + "\n"
