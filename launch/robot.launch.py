"""Map from a running robot."""

from launch import LaunchDescription
from magnetic_array_mapping.ros.launching import mapper_actions


def generate_launch_description():
    return LaunchDescription(mapper_actions("mapper.yaml", use_sim_time=False, rviz=False))
