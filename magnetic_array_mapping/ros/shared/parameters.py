"""The settings table as ROS parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from ...errors import MappingError
from ...io.parameter_file import OWNED_BY_ROS
from ...io.yaml_text import parse_yaml
from ...settings import SPECS, Settings
from ...settings.spec import SettingSpec

LIVE_NAMES = frozenset(
    {name for name in SPECS if name.startswith("grid.")}
    | {"storage.directory", "storage.overwrite", "storage.autosave_period"}
)
"""The settings that may change while the node runs."""


def declare_settings(node: Node) -> Settings:
    """For a node made with automatically_declare_parameters_from_overrides."""
    settings = Settings().updated(_take_given(node))
    for name, value in settings.as_dict().items():
        _declare(node, name, SPECS[name], value)
    return settings


def declare_table(node: Node, specs: Mapping[str, SettingSpec]) -> dict[str, Any]:
    """The same for another node's few parameters, all read-only."""
    given = _take_given(node)
    if unknown := sorted(given.keys() - specs.keys()):
        raise MappingError(f"There is no parameter {unknown[0]}. Use {', '.join(specs)}.")
    values = {name: spec.check(name, given.get(name)) for name, spec in specs.items()}
    for name, value in values.items():
        _declare(node, name, specs[name], value)
    return values


def watch_settings(node: Node, settings: Settings, apply: Callable[[Settings], None]) -> None:
    """Call `apply` with each valid change. It may refuse by raising MappingError."""

    def on_set(parameters: Sequence[Parameter[Any]]) -> SetParametersResult:
        nonlocal settings
        values = {p.name: p.value for p in parameters if not _is_foreign(p.name)}
        try:
            if any(value is None for value in values.values()):
                raise MappingError('A setting cannot be deleted. Set it to "" for its default.')
            changed = settings.updated({name: _plain(name, v) for name, v in values.items()})
            apply(changed)
        except MappingError as error:
            return SetParametersResult(successful=False, reason=str(error))
        settings = changed
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def _is_foreign(name: str) -> bool:
    return name.partition(".")[0] in OWNED_BY_ROS


def _plain(name: str, value: Any) -> Any:
    """ros2 param set sends a list that mixes 1 with 1.5 as text."""
    if name in SPECS and SPECS[name].kind in ("floats", "strs") and isinstance(value, str):
        return parse_yaml(value, name)
    return value


def _take_given(node: Node) -> dict[str, Any]:
    """Undeclares what the user gave, so that it can be declared again with its description."""
    given = {
        name: _plain(name, parameter.value)
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not _is_foreign(name)
    }
    for name in given:
        node.undeclare_parameter(name)
    return given


def _declare(node: Node, name: str, spec: SettingSpec, value: Any) -> None:
    descriptor = ParameterDescriptor(
        description=spec.description,
        additional_constraints=spec.accepts(),
        read_only=name not in LIVE_NAMES,
        dynamic_typing=True,  # a fixed type would refuse 1 for 1.0
    )
    if spec.bounds and spec.kind == "int":
        low, high = map(int, spec.bounds)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif spec.bounds:
        least, most = map(float, spec.bounds)
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
    # "" for "not given" survives ros2 param dump and load, which a null does not.
    node.declare_parameter(name, "" if value is None else value, descriptor, ignore_override=True)
