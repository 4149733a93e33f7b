"""Settings from a YAML file."""

from pathlib import Path
from typing import Any

import yaml

from hdmc.readers.grids.decoding import read_text
from hdmc.schemas.messages import reject_unknown_keys
from hdmc_core import InputError


class _RepeatedKeyError(Exception):
    """A key that its mapping already has. Its arguments are the name, and the key's node."""


def _mapping(node: yaml.MappingNode, depth: int) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, item in node.value:
        if (name := str(_value(key, depth))) in values:
            raise _RepeatedKeyError(name, key)
        values[name] = _value(item, depth)
    return values


def _value(node: yaml.Node, depth: int = 0) -> Any:
    """Scalars stay text, so that a group called `no` or `01` survives."""
    if depth > 3:
        raise yaml.MarkedYAMLError(problem="it is nested too deeply", problem_mark=node.start_mark)
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, depth + 1) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, depth + 1)
    text = node.value.strip("\xa0")
    return None if not getattr(node, "style", None) and text in ("", "~", "null") else text


def read_settings(path: Path, known: list[str]) -> dict[str, Any]:
    """Keys may be in any letter case, with hyphens or underscores. An empty value is no value."""
    text = read_text(path, None, []) if not path.is_file() or path.stat().st_size else ""
    settings: dict[str, Any] = {}
    try:
        root = yaml.compose(text.replace("\xa0", " ").replace("\t", "  "), yaml.BaseLoader)
        if root is not None and not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path}: write one setting on each line, such as 'group: tumour'.")
        for key, node in root.value if root else []:
            name = str(_value(key)).lower().lstrip("-").replace("-", "_")
            reject_unknown_keys({name: None}, known, f"{path}, line {key.start_mark.line + 1}")
            if name in settings:
                raise _RepeatedKeyError(name, key)
            settings[name] = _value(node)
    except _RepeatedKeyError as error:
        name, key = error.args
        place = f"{path}, line {key.start_mark.line + 1}"
        raise InputError(f"{place}: '{name}' is set twice. Keep one, or use a list.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: not valid YAML "
            f"({getattr(error, 'problem', error)}). Put quotes round a value that holds "
            "':', '#' or '*'."
        ) from None
    return {name: value for name, value in settings.items() if value is not None}
