"""Map from a bag that is played as if live. `magmap build` is much quicker."""

from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from magnetic_array_mapping.ros.launching import mapper_actions
from magnetic_array_mapping.ros.player import player_help, player_options


def bag_path(context):
    return Path(LaunchConfiguration("bag").perform(context)).expanduser()


def check_bag(context):
    """Before the mapper starts, so that a refusal is all that the log holds."""
    if not bag_path(context).exists():
        raise FileNotFoundError(f"There is no bag at {bag_path(context)}. Give it as bag:=PATH.")
    player_options(bag_path(context), get_packages_with_prefixes(), "")


def player(context):
    # The delay lets the mapper find the player's topics before the first message.
    command = ["ros2", "bag", "play", str(bag_path(context)), "--clock", "100", "--delay", "3"]
    command += ["--rate", LaunchConfiguration("rate")]
    command += player_options(bag_path(context), get_packages_with_prefixes(), player_help())
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        command.append("--loop")
    return [ExecuteProcess(cmd=command, output="screen", on_exit=after_playing)]


def after_playing(event, context):
    if context.is_shutdown:
        return None
    if event.returncode:  # the mapper would wait for ever
        advice = "ros2 bag play failed; see its message above. magmap build also reads bags."
        return [LogInfo(msg=advice), Shutdown()]
    return LogInfo(msg="The bag has ended. Ctrl-C saves the map.")


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of the replay."),
            DeclareLaunchArgument("loop", default_value="false", description="Play it endlessly."),
            OpaqueFunction(function=check_bag),
            *mapper_actions("mapper.yaml", use_sim_time=True, rviz=True),
            OpaqueFunction(function=player),
        ]
    )
