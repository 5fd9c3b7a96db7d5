"""Reading and checking configuration files."""

import json
import re
from collections.abc import Iterable, Mapping
from itertools import chain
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

# With its aliases written out, a file may have this many more values than it has characters.
MAX_FURTHER_VALUES = 100_000
MAX_DEPTH = 32  # of lists and sections within each other; the settings go 6 deep
MAX_DIGITS = 100  # of a whole number; a Gaia id has 19


class _Beyond(yaml.MarkedYAMLError):
    """A file is sound YAML, but beyond the limits of a configuration."""


class _Loader(yaml.SafeLoader):
    """YAML whose keys stay as typed (target `007` is not 7) and may not be given twice."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth, self._most_values = 0, len(text) + MAX_FURTHER_VALUES
        self._sizes: dict[yaml.Node, tuple[int, int]] = {}  # values and depth, aliases written out

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        """Read a value, and refuse it if that, or writing out its aliases, would never end."""
        mark, too_deep = self.peek_event().start_mark, f"it is nested over {MAX_DEPTH} deep"
        if self._depth > MAX_DEPTH:
            raise _Beyond(problem=too_deep, problem_mark=mark)
        is_alias = self.check_event(yaml.AliasEvent)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(node, yaml.CollectionNode):
            if is_alias and node not in self._sizes:
                raise _Beyond(problem="an alias stands within its own value", problem_mark=mark)
            if not is_alias:
                within = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
                sizes = [self._sizes.get(each, (1, 0)) for each in within]
                depth = 1 + max((depth for _, depth in sizes), default=0)
                self._sizes[node] = 1 + sum(count for count, _ in sizes), depth
            if self._sizes[node][0] > self._most_values:
                problem = f"with its aliases written out, it has over {self._most_values:,} values"
                raise _Beyond(problem=problem, problem_mark=mark)
            if self._sizes[node][1] > MAX_DEPTH:
                raise _Beyond(problem=too_deep, problem_mark=mark)
        return node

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
        """A scalar as a number only if it is plain: YAML makes 8 of `010`, and dates of names."""
        if sum(map(str.isdecimal, node.value)) > MAX_DIGITS:
            problem = f"a number has over {MAX_DIGITS} digits"
            raise _Beyond(problem=problem, problem_mark=node.start_mark)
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
        if isinstance(error, _Beyond):
            raise InputError(
                f"{place}: {error.problem}, which no setting needs; correct it"
            ) from None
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
