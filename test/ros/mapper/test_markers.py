import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from magnetic_array_mapping.maps.grid import GridSampler
from magnetic_array_mapping.ros.mapper.markers import arrows_message
from magnetic_array_mapping.settings import GridSettings

from ...small_maps import corner_map
from ...vector_maps import vector_map


def arrows_of(field_map):
    grid = GridSampler(GridSettings(resolution=0.1)).sample(field_map)
    (marker,) = arrows_message(Header(), grid).markers
    return marker


def test_arrows_point_along_the_horizontal_field_less_its_mean():
    marker = arrows_of(vector_map())
    origin = marker.pose.position
    points = np.array([[p.x + origin.x, p.y + origin.y] for p in marker.points]).reshape(-1, 6, 2)
    tails, tips = points[:, 0], points[:, 1]
    field = vector_map().predict_vector((tails + tips) / 2)[0]
    field = (field - vector_map().solution.model.prior_mean)[:, :2]
    turns = np.angle(((tips - tails) @ [1, 1j]) / (field @ [1, 1j]))
    assert len(turns) > 20 and np.quantile(np.abs(turns), 0.9) < 0.05


def test_a_map_of_magnitudes_takes_the_arrows_away():
    assert arrows_of(corner_map()).action == Marker.DELETEALL
