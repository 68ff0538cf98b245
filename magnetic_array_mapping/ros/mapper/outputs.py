"""The map's topics."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from ...maps.field_map import FieldMap
from ...maps.grid import Grid
from ..shared.map_messages import cloud_message, grid_message, path_message, scale_message
from ..shared.publishing import LATCHED
from .legend import legend_message
from .markers import arrows_message, loops_message, no_markers

MOST_PATH_POSES = 2000
MOST_SENSOR_POINTS = 200_000
_UNWATCHED_PERIOD = 5.0  # seconds between the large messages that nobody subscribes to
_TESLA = 1e-6


class Outputs:
    def __init__(self, node: Node) -> None:
        def publisher(message_class: Any, suffix: str) -> Any:
            return node.create_publisher(message_class, f"magnetic_map{suffix}", LATCHED)

        self._clock = node.get_clock()
        self._field = publisher(OccupancyGrid, "")
        self._variance = publisher(OccupancyGrid, "/variance")
        self._scale = publisher(DiagnosticArray, "/scale")
        self._legend = publisher(MarkerArray, "/legend")
        self._cloud = publisher(PointCloud2, "/cloud")
        self._sensors = publisher(PointCloud2, "/sensors")
        self._path = publisher(Path, "/path")
        self._arrows = publisher(MarkerArray, "/arrows")
        self._loops = publisher(MarkerArray, "/loops")
        self._last: tuple[str, Grid] | None = None
        self._put_off: dict[Any, Callable[[], Any]] = {}
        self._last_times: dict[Any, float] = {}

    def show(self, field_map: FieldMap, grid: Grid) -> None:
        header = self._header(field_map.frame_id)
        self._publish_grids(header, grid, float(field_map.keyframes.times[-1]))
        self._legend.publish(legend_message(header, grid))
        self._last = field_map.frame_id, grid
        self._put_off = {
            self._cloud: lambda: _field_cloud(header, grid),
            self._sensors: lambda: cloud_message(
                header, field_map.sensor_positions(MOST_SENSOR_POINTS)
            ),
            self._path: lambda: path_message(header, field_map.path, MOST_PATH_POSES),
            self._arrows: lambda: arrows_message(header, grid),
            self._loops: lambda: loops_message(header, field_map),
        }

    def catch_up(self) -> None:
        for publisher in list(self._put_off):
            age = time.monotonic() - self._last_times.get(publisher, -math.inf)
            if publisher.get_subscription_count() or age >= _UNWATCHED_PERIOD:
                publisher.publish(self._put_off.pop(publisher)())
                self._last_times[publisher] = time.monotonic()

    def clear(self) -> None:
        """Replace the latched map with an unknown one. RViz ignores a grid without cells."""
        if self._last is None:
            return
        frame, grid = self._last
        header = self._header(frame)
        unknown = replace(grid, information=np.zeros_like(grid.information))
        self._last, self._put_off = None, {}
        self._publish_grids(header, unknown, 0.0)
        for publisher in (self._legend, self._arrows, self._loops):
            publisher.publish(no_markers(header))
        self._cloud.publish(_field_cloud(header, unknown))
        self._sensors.publish(cloud_message(header, np.zeros((0, 3))))
        self._path.publish(Path(header=header))

    def _header(self, frame: str) -> Header:
        return Header(stamp=self._clock.now().to_msg(), frame_id=frame)

    def _publish_grids(self, header: Header, grid: Grid, data_time: float) -> None:
        mean, std = grid.shown()
        self._scale.publish(scale_message(header, grid))
        self._field.publish(grid_message(header, grid, mean, grid.field_range, data_time))
        self._variance.publish(grid_message(header, grid, std, grid.std_range, data_time))


def _field_cloud(header: Header, grid: Grid) -> PointCloud2:
    mean, variance = grid.mean[grid.known] * _TESLA, grid.variance[grid.known] * _TESLA**2
    components = {name: v * _TESLA for name, v in grid.component_columns(grid.known).items()}
    return cloud_message(header, grid.known_points(), mean=mean, variance=variance, **components)
