"""What the launch files share: the nodes, RViz, and their arguments."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ..errors import MappingError
from ..io.parameter_file import NODE_NAME, node_sections, values_for

PACKAGE = "magnetic_array_mapping"
_LOCALIZER = "magnetic_localizer"
_TIME_TO_SOLVE = "120"  # seconds after Ctrl-C; launch's own 5 would cut the last solve short


def mapper_actions(params_name: str, use_sim_time: bool, rviz: bool) -> list[Any]:
    """The arguments are defaults; `params_name` is a file of the package's config folder."""
    arguments = [
        ("params_file", str(_config(params_name)), "The mapper's parameter file."),
        ("output", "", "The map's folder, in place of the file's storage.directory."),
        ("rviz", str(rviz).lower(), "Show the map in RViz."),
        ("fixed_frame", "", "RViz's fixed frame. Unless given, the file's map_frame, else map."),
    ]
    return [
        *_declared(arguments),
        *robot_arguments(use_sim_time),
        OpaqueFunction(function=_nodes, args=[use_sim_time]),
    ]


def localizer_actions(params_name: str, rviz: bool) -> list[Any]:
    """The same for the localizer."""
    arguments = [
        ("params_file", str(_config(params_name)), "The parameter file; the mapper's will do."),
        ("map", "", "The map's folder, in place of the file's localization.map."),
        ("rviz", str(rviz).lower(), "Show the map and the robot in RViz."),
        ("fixed_frame", "", "RViz's fixed frame. Unless given, the file's map_frame, else map."),
    ]
    return [*_declared(arguments), *robot_arguments(), OpaqueFunction(function=_localizer_nodes)]


def simulated_robot(context: Any, **parameters: Any) -> list[Node]:
    node = Node(
        package=PACKAGE,
        executable="simulated_robot",
        namespace=_value("namespace", context),
        remappings=tf_remappings(context),
        parameters=[parameters] if parameters else None,
        output="screen",
    )
    return [node]


def robot_arguments(use_sim_time: bool = False) -> list[DeclareLaunchArgument]:
    """What any node on the robot needs to be told."""
    clock = f"Take the time from /clock. Unless given, as the file says, else {use_sim_time}."
    return _declared(
        [
            ("namespace", "", "Namespace of the nodes and their topics."),
            ("namespaced_tf", "false", "Use tf and tf_static inside the namespace, as Nav2 does."),
            ("use_sim_time", "", clock),
        ]
    )


def tf_remappings(context: Any) -> list[tuple[str, str]]:
    is_namespaced = _is_true("namespaced_tf", context)
    return [("/tf", "tf"), ("/tf_static", "tf_static")] if is_namespaced else []


def file_values(context: Any, node_name: str) -> dict[str, Any]:
    """What params_file gives that node. launch_ros would only warn of a file that is missing."""
    parts = [_value("ros_namespace", context), _value("namespace", context)]
    if parts[1].startswith("/"):
        del parts[0]
    full_name = "".join(f"/{part.strip('/')}" for part in [*parts, node_name] if part.strip("/"))
    return values_for(full_name, node_sections(_params_file(context)))


def uses_sim_time(context: Any, values: dict[str, Any], default: bool = False) -> bool:
    """The launch argument, else the parameter file's `values`, else `default`."""
    if _value("use_sim_time", context):
        return _is_true("use_sim_time", context)
    stated = values.get("use_sim_time", default)
    if not isinstance(stated, bool):
        raise MappingError(f"{_params_file(context)}: use_sim_time must be true or false.")
    return stated


def _declared(arguments: list[tuple[str, str, str]]) -> list[DeclareLaunchArgument]:
    return [DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments]


def _value(name: str, context: Any) -> str:
    return str(context.launch_configurations.get(name, ""))


def _is_true(name: str, context: Any) -> bool:
    return bool(IfCondition(LaunchConfiguration(name)).evaluate(context))


def _params_file(context: Any) -> Path:
    return Path(_value("params_file", context)).expanduser()


def _config(name: str) -> Path:
    return Path(get_package_share_directory(PACKAGE), "config", name)


def _nodes(context: Any, use_sim_time: bool) -> list[Node]:
    output = {"storage.directory": ParameterValue(LaunchConfiguration("output"), value_type=str)}
    given = output if _value("output", context) else {}
    timeouts = {"sigterm_timeout": _TIME_TO_SOLVE, "sigkill_timeout": _TIME_TO_SOLVE}
    return _with_rviz(context, NODE_NAME, "magnetic_map.rviz", use_sim_time, given, **timeouts)


def _localizer_nodes(context: Any) -> list[Node]:
    if not file_values(context, _LOCALIZER) and file_values(context, NODE_NAME):
        raise MappingError(
            f"{_params_file(context)} has parameters only for {NODE_NAME}. Head them with /**, so "
            f"that {_LOCALIZER} gets them too."
        )
    folder = {"localization.map": ParameterValue(LaunchConfiguration("map"), value_type=str)}
    given = folder if _value("map", context) else {}
    return _with_rviz(context, _LOCALIZER, "localization.rviz", False, given)


def _with_rviz(
    context: Any, name: str, view: str, use_sim_time: bool, given: dict[str, Any], **options: Any
) -> list[Node]:
    """RViz, and the node of this name. The `given` parameters override the file's."""
    if _is_true("rviz", context) and "rviz2" not in get_packages_with_prefixes():
        raise MappingError("RViz is not installed. Install the package rviz2, or add rviz:=false.")
    values = file_values(context, name)
    fixed_frame = _value("fixed_frame", context) or values.get("map_frame") or "map"
    clock: dict[str, Any] = {"use_sim_time": uses_sim_time(context, values, use_sim_time)}
    shared = {"namespace": _value("namespace", context), "remappings": tf_remappings(context)}
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", str(_config(view)), "-f", str(fixed_frame)],
            parameters=[clock],
            condition=IfCondition(LaunchConfiguration("rviz")),
            **shared,
        ),
        Node(
            package=PACKAGE,
            executable=name,
            name=name,
            parameters=[str(_params_file(context)), clock | given],
            output="screen",
            on_exit=lambda _, context: None if context.is_shutdown else Shutdown(),
            **shared,
            **options,
        ),
    ]
