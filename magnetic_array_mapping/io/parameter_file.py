"""A ROS parameter file: its sections, and which of them a node gets."""

from __future__ import annotations

import difflib
import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import MappingError
from ..settings import SPECS
from .yaml_text import read_yaml

NODE_NAME = "magnetic_mapper"
MAX_SECTIONS = 500
PATH_SETTINGS = ("calibration_file", "localization.map", "pose.file", "storage.load")

_MARKER = "ros__parameters"
OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_GROUPS = {name.partition(".")[0] for name in SPECS}

Values = dict[str, Any]
logger = logging.getLogger("magnetic_array_mapping")


def node_sections(path: Path) -> list[tuple[str, Values]]:
    """Each ros__parameters block as (node name or pattern, values by dotted name).

    A plain mapping is one block for /**. A wildcard block that the file's other nodes share
    loses the names that are theirs.
    """
    document = read_yaml(Path(path))
    with naming(path):
        blocks = [(node, dotted(block)) for node, block in _sections(document)]
        if len(blocks) > MAX_SECTIONS:
            raise MappingError(f"It is past the limit of {MAX_SECTIONS} nodes. Split it.")
        if not blocks:
            blocks = [("/**", _plain_values(document))]
        elif stray := next(_strays(document), None):
            raise MappingError(
                f"{stray} stands outside {_MARKER}. Check its indentation and spelling."
            )
    sections = []
    for node, values in blocks:
        if node.endswith("*") and len(blocks) > 1:
            for name in [name for name in values if not _looks_like_ours(name)]:
                logger.info("Ignoring %s under %s, which is not a mapper setting.", name, node)
                del values[name]
        sections.append((node, with_paths(values, Path(path).parent)))
    return sections


def values_for(node: str, sections: list[tuple[str, Values]]) -> Values:
    """What the node of this full name gets. A later block overrides an earlier one, as in rclpy."""
    blocks = (values for pattern, values in sections if _matches(pattern, node))
    return {name: value for values in blocks for name, value in values.items()}


def unapplied(node: str, patterns: Sequence[str]) -> list[str]:
    """The sections of a file that seem meant for the node of this full name, and miss it."""
    named = [each for each in patterns if each.rpartition("/")[2] == node.rpartition("/")[2]]
    meant = named or list(patterns)
    return [] if any(_matches(pattern, node) for pattern in meant) else meant


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except MappingError as error:
        raise MappingError(f"{path}: {error}") from None


def located(name: str, folder: Path) -> str:
    """A path from a parameter file in `folder`: beside that file if it is there, else as typed."""
    name = os.path.expanduser(name)
    return str(folder / name) if os.path.exists(folder / name) else name


def with_paths(values: Values, folder: Path) -> Values:
    return {
        name: located(value, folder)
        if name in PATH_SETTINGS and value and isinstance(value, str)
        else value
        for name, value in values.items()
    }


def dotted(mapping: Any, prefix: str = "") -> Values:
    """Nested names joined with dots."""
    if not isinstance(mapping, dict | None):
        raise MappingError("Expected lines of `name: value`. Check the colons and the indentation.")
    values: Values = {}
    for key, value in (mapping or {}).items():
        name = f"{prefix}{key}"
        is_group = isinstance(value, dict) and value and name not in SPECS
        for leaf, item in (dotted(value, f"{name}.") if is_group else {name: value}).items():
            if leaf in values and values[leaf] != item:
                raise MappingError(f"{leaf} is given twice, with different values. Remove one.")
            values[leaf] = item
    return values


def _sections(tree: Any, node: str = "") -> Iterator[tuple[str, Any]]:
    """Each ros__parameters block, with the full name or pattern of its node."""
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key == _MARKER:
            yield node or "/**", value
        elif isinstance(value, dict) and value and key not in _GROUPS:
            yield from _sections(value, f"{node}/{str(key).strip('/')}")
        elif isinstance(value, dict) and _MARKER in value:  # a node named like one of our groups
            yield from _sections(value, f"{node}/{key}")


def _strays(tree: Any, prefix: str = "") -> Iterator[str]:
    """The names of values that stand outside every ros__parameters block."""
    for key, value in tree.items():
        if key != _MARKER and isinstance(value, dict):
            yield from _strays(value, f"{prefix}{key}.")
        elif key != _MARKER and value is not None:
            yield f"{prefix}{key}"


def _plain_values(document: Any) -> Values:
    values = dotted(document)
    if any(NODE_NAME in name or name.startswith("/") or "ros_" in name for name in values):
        raise MappingError(
            f"There is no {_MARKER} (with two underscores) under the node's name. Add it."
        )
    return values


def _matches(pattern: str, node: str) -> bool:
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    pattern = re.sub(r"(/\*\*)+", "/**", pattern)
    parts = [wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/")[1:]]
    return re.fullmatch("".join(parts), node) is not None


def _looks_like_ours(name: str) -> bool:
    return name.partition(".")[0] in (*_GROUPS, *OWNED_BY_ROS) or bool(
        difflib.get_close_matches(name.lower(), SPECS, n=1, cutoff=0.8)
    )
