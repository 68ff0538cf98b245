"""Map a simulated floor from a simulated robot."""

from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from magnetic_array_mapping.ros.launching import PACKAGE, mapper_actions


def generate_launch_description():
    robot = Node(
        package=PACKAGE,
        executable="simulated_robot",
        namespace=LaunchConfiguration("namespace"),
        output="screen",
    )
    return LaunchDescription([*mapper_actions("demo.yaml", use_sim_time=False, rviz=True), robot])
