"""Map a simulated floor from a simulated robot."""

from launch.actions import OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from magnetic_array_mapping.ros.launching import PACKAGE, mapper_actions, tf_remappings


def robot(context):
    node = Node(
        package=PACKAGE,
        executable="simulated_robot",
        namespace=LaunchConfiguration("namespace"),
        remappings=tf_remappings(context),
        output="screen",
    )
    return [node]


def generate_launch_description():
    mapper = mapper_actions("demo.yaml", use_sim_time=False, rviz=True)
    return LaunchDescription([*mapper, OpaqueFunction(function=robot)])
