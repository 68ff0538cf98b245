"""Map a simulated floor from a simulated robot."""

from launch.actions import OpaqueFunction

from launch import LaunchDescription
from magnetic_array_mapping.ros.launching import mapper_actions, simulated_robot


def generate_launch_description():
    mapper = mapper_actions("demo.yaml", use_sim_time=False, rviz=True)
    return LaunchDescription([*mapper, OpaqueFunction(function=simulated_robot)])
