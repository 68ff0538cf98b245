"""Find a simulated robot on a simulated floor, which is mapped first."""

import atexit
import shutil
import tempfile

from launch.actions import OpaqueFunction

from launch import LaunchDescription
from magnetic_array_mapping.ros.launching import localizer_actions, simulated_robot
from magnetic_array_mapping.ros.simulator.demo_map import save_demo_map


def map_the_floor(context):
    """Unless map:= names one, such as that of demo.launch.py."""
    if not context.launch_configurations.get("map"):
        folder = context.launch_configurations["map"] = tempfile.mkdtemp(prefix="magnetic_demo_")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        save_demo_map(folder)


def generate_launch_description():
    return LaunchDescription(
        [
            OpaqueFunction(function=map_the_floor),
            *localizer_actions("demo.yaml", rviz=True),
            OpaqueFunction(function=simulated_robot, kwargs={"roam": 600.0, "speed": 0.5}),
        ]
    )
