"""A colour bar beside the map, in the colours of RViz's costmap scheme."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ...maps.grid import HIGHEST, LOWEST, Grid
from .markers import no_markers

empty_legend = no_markers  # version 0.1's name

_STEPS = 32
_TICKS = 5


def legend_message(header: Header, grid: Grid) -> MarkerArray:
    """The field's values stand left of the bar, and the standard deviation's right of it."""
    rows, columns = grid.mean.shape
    length = 0.7 * rows * grid.resolution
    text_size = length / 16
    x = grid.origin[0] + columns * grid.resolution + 4.5 * text_size
    bottom = grid.origin[1] + 0.15 * rows * grid.resolution

    def marker(kind: int, namespace: str, number: int, dx: float, dy: float) -> Marker:
        result = Marker(header=header, ns=namespace, id=number, type=kind, frame_locked=True)
        result.pose.position = Point(x=float(x + dx), y=float(bottom + dy), z=float(grid.height))
        result.color = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
        return result

    bar = marker(Marker.CUBE_LIST, "bar", 0, 0.0, 0.0)
    bar.scale = Vector3(x=float(text_size), y=float(length / _STEPS), z=0.01)
    shares = ((np.arange(_STEPS) + 0.5) / _STEPS).tolist()
    bar.points = [Point(y=float(share * length)) for share in shares]
    reds = [(LOWEST + share * (HIGHEST - LOWEST)) / 100 for share in shares]
    bar.colors = [ColorRGBA(r=red, b=1 - red, a=1.0) for red in reds]

    markers = [bar]
    for name, (low, high), side in (("field", grid.field_range, -1), ("std", grid.std_range, 1)):
        decimals = max(0, 2 - math.floor(math.log10(high - low)))
        ticks = enumerate(np.linspace(low, high, _TICKS))
        labels = [(f"{value:.{decimals}f}", tick * length / (_TICKS - 1)) for tick, value in ticks]
        title = grid.layer if name == "field" and grid.layer != "magnitude" else name
        # RViz's font has no µ, and draws a space very wide.
        for number, (text, dy) in enumerate([*labels, (f"{title}/uT", length + 1.5 * text_size)]):
            label = marker(Marker.TEXT_VIEW_FACING, name, number, side * 2.4 * text_size, dy)
            label.text, label.scale.z = text, float(text_size)
            markers.append(label)
    return MarkerArray(markers=markers)
