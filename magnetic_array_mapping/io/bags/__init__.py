"""ROS 1 and ROS 2 bags, read with no ROS installed. rosbags is imported when one is opened."""

from .files import is_bag
from .reader import read_bags

__all__ = ["is_bag", "read_bags"]
