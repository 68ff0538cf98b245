"""Rewrites the node's command line so that ROS reads parameters as magmap does.

ROS's own parser refuses [0, 0.5] for mixing integers with floats, and knows nothing of paths.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from ...errors import MappingError
from ...io.parameter_file import node_sections, unapplied
from ...io.yaml_text import parse_yaml
from ...settings import SPECS


def normalised_arguments(words: Sequence[str], scratch: Path) -> list[str]:
    """`words`, with each parameter file replaced by a copy in the folder `scratch`."""
    result = list(words)
    for index, (flag, word) in enumerate(pairwise(words), start=1):
        if flag == "--params-file":
            copy = scratch / f"{index}.yaml"
            copy.write_text(_dump(_document(Path(word).expanduser())), encoding="utf-8")
            result[index] = str(copy)
        elif flag in ("-p", "--param"):
            target, _, text = word.partition(":=")
            name = target.rpartition(":")[2]
            if name in SPECS and SPECS[name].kind == "floats":
                value = _typed(name, parse_yaml(text, f"-p {name}"))
                result[index] = f"{target}:={_dump(value).splitlines()[0]}"
    return result


def unapplied_files(words: Sequence[str], node: str) -> Iterator[str]:
    """A warning for each parameter file that ROS silently passes over for the node `node`."""
    for flag, word in pairwise(words):
        if flag == "--params-file":
            patterns = [pattern for pattern, _ in node_sections(Path(word).expanduser())]
            if missed := unapplied(node, patterns):
                yield (
                    f"The parameters under {', '.join(missed)} in {word} do not apply to this "
                    f"node, whose full name is {node}. Head them with /** instead."
                )


def _document(path: Path) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for node, values in node_sections(path):
        typed = {name: _typed(name, value) for name, value in values.items()}
        if typed:
            document.setdefault(node, {"ros__parameters": {}})["ros__parameters"].update(typed)
    return document


def _typed(name: str, value: Any) -> Any:
    if value in (None, [], {}):
        return ""  # ROS has no null, and no type for an empty list
    if name in SPECS and isinstance(value, list | dict):
        with suppress(MappingError):
            return list(SPECS[name].check(name, value))
        return str(value)  # refused later, if this section turns out to be the node's
    return value


class _Dumper(yaml.SafeDumper):
    """Quotes all text, as ROS would read a bare y or 1e3 as another type."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def _dump(value: Any) -> str:
    return yaml.dump(value, Dumper=_Dumper, default_flow_style=None, sort_keys=False, width=2**30)
