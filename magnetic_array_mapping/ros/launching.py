"""What the three launch files share: the mapper, RViz, and their arguments."""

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
from ..io.config import node_sections

PACKAGE = "magnetic_array_mapping"
_TIME_TO_SOLVE = "120"  # seconds after Ctrl-C; launch's own 5 would cut the last solve short


def mapper_actions(params_name: str, use_sim_time: bool, rviz: bool) -> list[Any]:
    """The arguments are defaults; `params_name` is a file of the package's config folder."""
    arguments = [
        ("params_file", str(_config(params_name)), "The mapper's parameter file."),
        ("output", "", "The map's folder, in place of the file's storage.directory."),
        ("namespace", "", "Namespace of the nodes and their topics."),
        ("use_sim_time", str(use_sim_time).lower(), "Take the time from /clock."),
        ("rviz", str(rviz).lower(), "Show the map in RViz."),
        ("fixed_frame", "", "RViz's fixed frame. Unless given, the file's map_frame, else map."),
    ]
    return [
        *(DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments),
        OpaqueFunction(function=_nodes),
    ]


def _config(name: str) -> Path:
    return Path(get_package_share_directory(PACKAGE), "config", name)


def _nodes(context: Any) -> list[Node]:
    def value(name: str) -> str:
        return str(LaunchConfiguration(name).perform(context))

    shows_rviz = IfCondition(LaunchConfiguration("rviz"))
    if shows_rviz.evaluate(context) and "rviz2" not in get_packages_with_prefixes():
        raise MappingError("RViz is not installed. Install the package rviz2, or add rviz:=false.")
    # Read here, as launch_ros would only warn of a missing file and go on with the defaults.
    params_file = Path(value("params_file")).expanduser()
    frames = [values.get("map_frame") for _, values in node_sections(params_file)]
    fixed_frame = next(filter(None, [value("fixed_frame"), *reversed(frames), "map"]))
    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}
    output = {"storage.directory": ParameterValue(LaunchConfiguration("output"), value_type=str)}
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=value("namespace"),
            arguments=["-d", str(_config("magnetic_map.rviz")), "-f", str(fixed_frame)],
            parameters=[clock],
            condition=shows_rviz,
        ),
        Node(
            package=PACKAGE,
            executable="magnetic_mapper",
            name="magnetic_mapper",
            namespace=value("namespace"),
            parameters=[str(params_file), clock | (output if value("output") else {})],
            output="screen",
            sigterm_timeout=_TIME_TO_SOLVE,
            sigkill_timeout=_TIME_TO_SOLVE,
            on_exit=lambda _, context: None if context.is_shutdown else Shutdown(),
        ),
    ]
