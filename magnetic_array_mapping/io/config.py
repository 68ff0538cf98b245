"""Settings from the node's parameter file, or a plain mapping, and from NAME=VALUE words."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..errors import MappingError
from ..settings import SPECS, Settings
from .parameter_file import (
    MAX_SECTIONS,
    NODE_NAME,
    OWNED_BY_ROS,
    PATH_SETTINGS,
    Values,
    dotted,
    located,
    logger,
    naming,
    node_sections,
    values_for,
    with_paths,
)
from .yaml_text import parse_yaml

# Version 0.1 had all of these here.
__all__ = ["MAX_SECTIONS", "PATH_SETTINGS", "load_settings", "located", "logger"]


def load_settings(config: Path | None, assignments: Sequence[str] = ()) -> Settings:
    """The defaults, then the file, then each assignment in turn."""
    settings = Settings()
    if config is not None:
        sections = node_sections(config)
        with naming(config):
            settings = settings.updated(_our_values(sections))
    for assignment in assignments:
        settings = settings.updated(_without_ros(with_paths(_assigned(assignment), Path())))
    return settings


def _assigned(assignment: str) -> Values:
    name, equals, text = assignment.partition("=")
    name = name.removesuffix(":").strip()  # NAME:=VALUE, as ros2 run takes it
    if not (name and equals):
        raise MappingError(f"--set {assignment} is not NAME=VALUE, as in --set solver=exact.")
    value = parse_yaml(text, f"--set {name}")
    if name in SPECS and SPECS[name].kind == "str" and isinstance(value, (int, float)):
        value = text.strip()  # a frame or file that is named 1, or no
    return dotted({name: value})


def _without_ros(values: Values) -> Values:
    return {name: v for name, v in values.items() if name.partition(".")[0] not in OWNED_BY_ROS}


def _our_values(sections: list[tuple[str, Values]]) -> Values:
    sections = [(node, _without_ros(values)) for node, values in sections]
    choices = {node: values_for(node, sections) for node in _our_nodes(sections)}
    first, *others = choices.values()
    if any(values != first for values in others):
        raise MappingError(
            f"The sections for {' and '.join(choices)} differ. Give a file with only one of them."
        )
    return first


def _our_nodes(sections: list[tuple[str, Values]]) -> list[str]:
    """The full names that the mapper may have in this file."""
    if named := [node for node, _ in sections if node.endswith(f"/{NODE_NAME}")]:
        return named
    # A launch file may rename the node; its section still shows by what it sets.
    if renamed := [
        node
        for node, values in sections
        if not node.endswith("*")
        and 2 * sum(name in SPECS for name in values) > len(values)
        and (len(sections) == 1 or any("." in name and name in SPECS for name in values))
    ]:
        return renamed
    if patterns := [node for node, _ in sections if node.endswith("*")]:
        deepest = max(node.count("/") for node in patterns)
        return [f"{node.rpartition('/')[0]}/{NODE_NAME}" for node in patterns
                if node.count("/") == deepest]  # fmt: skip
    raise MappingError(
        f"There is no section for {NODE_NAME} or /**, only for "
        f"{', '.join(node for node, _ in sections)}. Rename the mapper's section."
    )
