"""Localize a running robot in a saved map, in place of AMCL."""

from launch import LaunchDescription
from magnetic_array_mapping.ros.launching import localizer_actions


def generate_launch_description():
    return LaunchDescription(localizer_actions("mapper.yaml", rviz=False))
