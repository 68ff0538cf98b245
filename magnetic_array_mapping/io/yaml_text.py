"""YAML of bounded size, with errors that name the line."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import yaml

from ..errors import MappingError
from ..limits import MAX_YAML_BYTES
from .text import open_text

MAX_DEPTH = 32
MAX_VALUES = 100_000  # with aliases expanded; a calibration of 1024 sensors has about 21,000

_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_CONTROL_CHARACTERS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


class _Loader(_SafeLoader):
    """PyYAML lets the last of two equal keys win in silence; this merges or refuses them."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        inherited = [pair for pair in node.value if pair[0].tag.endswith(":merge")]
        mapping: dict[Any, Any] = {}
        for pair in node.value:
            if pair not in inherited:
                entry = super().construct_mapping(yaml.MappingNode(node.tag, [pair]), deep=True)
                mapping = _merged(mapping, entry, pair[0])
        return {**super().construct_mapping(yaml.MappingNode(node.tag, inherited), True), **mapping}

    def construct_text(self, node: Any) -> str:
        if "\ufffd" in node.value:
            raise _problem(node, "this text is not UTF-8. Save the file as UTF-8")
        return str(node.value)

    def construct_whole_number(self, node: Any) -> int | str:
        # YAML 1.1 reads 010 as 8 and 1:30 as 90, which nobody means in a setting.
        return int(node.value) if re.fullmatch(r"[-+]?\d{1,30}", node.value) else str(node.value)


_Loader.add_constructor("tag:yaml.org,2002:str", _Loader.construct_text)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_text)
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole_number)


def _merged(first: dict[Any, Any], second: dict[Any, Any], where: Any) -> dict[Any, Any]:
    """`first`, changed in place, with the entries of `second`."""
    for key, value in second.items():
        if isinstance(value, dict) and isinstance(first.get(key), dict):
            value = _merged(dict(first[key]), value, where)
        elif key in first and first[key] != value:
            raise _problem(where, f"{key} is given twice, with different values. Remove one")
        first[key] = value
    return first


def _problem(where: Any, text: str) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=text, problem_mark=where.start_mark)


def read_yaml(path: Path) -> Any:
    # A legacy code page may spoil comments; in a value it is refused, not guessed.
    with open_text(path, legacy="utf-8") as file:
        text = file.read(MAX_YAML_BYTES + 1)
    if len(text) > MAX_YAML_BYTES:
        raise MappingError(
            f"{path} is larger than the limit of {MAX_YAML_BYTES // 2**20} MB for YAML. "
            "Check that it is the right file."
        )
    return parse_yaml(text, str(path))


def parse_yaml(text: str, source: str) -> Any:
    """The one document in `text`, or None. `source` names it in errors."""
    text = text.replace("\xa0", " ").replace("\ufeff", "").replace("\u200b", "")  # from web pages
    text = _CONTROL_CHARACTERS.sub("\ufffd", text.rstrip("\0\x1a"))
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)  # a tab is harmless where nothing follows
    try:
        _check_size(text)
        documents = [item for item in yaml.load_all(text, _Loader) if item is not None]
    except yaml.MarkedYAMLError as error:
        raise MappingError(_described(error, text, source)) from None
    except (yaml.YAMLError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise MappingError(f"{source} is not valid YAML: {error}") from None
    if len(documents) > 1:
        raise MappingError(f"{source} holds {len(documents)} YAML documents. Remove the --- lines.")
    return documents[0] if documents else None


def _check_size(text: str) -> None:
    """Refuses deep nesting and aliases that multiply, before anything is built."""
    count = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = MAX_VALUES  # an alias inside its own anchor never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before = opened.pop()
            sizes[anchor] = count - count_before
            continue
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if count > MAX_VALUES or len(opened) > MAX_DEPTH:
            raise _problem(
                event,
                f"past the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels. "
                "Check that it is the right file",
            )


def _described(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = "".join(text.split("\n")[number : number + 1])
    cause = error.problem
    if re.match(r" *\t", line):
        cause = "YAML cannot be indented with tabs. Use spaces"
    elif error.context and error.context_mark:
        cause = f"{cause} ({error.context} from line {error.context_mark.line + 1}). Mend the YAML"
    return f"{source}, line {number + 1}: {cause}."
