"""What RViz draws over the map: the field's arrows, and the loops that were closed."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ...arrays import Floats
from ...maps.arrows import arrows_of
from ...maps.field_map import FieldMap
from ...maps.grid import Grid

# Each point is a Python object, and all of these together take some tens of milliseconds.
_MOST_ARROWS, _MOST_LOOPS, _MOST_STEPS = 600, 300, 1000
_LEAST_SPACING = 0.25  # metres between arrows
_BARB = np.array([[-0.3, 0.15], [-0.15, -0.3]])  # a shaft times this is one side of its head
_LIFT = 0.01  # metres above the grid, which would hide them
_WHITE, _GREY, _GREEN = (1.0, 1.0, 1.0), (0.6, 0.6, 0.6), (0.2, 1.0, 0.2)


def no_markers(header: Header) -> MarkerArray:
    return MarkerArray(markers=[Marker(header=header, action=Marker.DELETEALL)])


def arrows_message(header: Header, grid: Grid) -> MarkerArray:
    """One list of lines, as RViz is slow with a marker for each arrow."""
    if (arrows := arrows_of(grid, _LEAST_SPACING, _MOST_ARROWS)) is None:
        return no_markers(header)
    tips = arrows.shafts / 2
    barbs = [tips + arrows.shafts @ barb for barb in (_BARB, _BARB.T)]
    ends = np.stack([-tips, tips, barbs[0], tips, barbs[1], tips], axis=1)
    points = arrows.points[:, None] + np.pad(ends, [(0, 0), (0, 0), (0, 1)])
    lines = _marker(header, "arrows", Marker.LINE_LIST, points, _WHITE, arrows.spacing / 20)
    return MarkerArray(markers=[lines])


def loops_message(header: Header, field_map: FieldMap) -> MarkerArray:
    """The path as it was measured, with a line between the two ends of each loop."""
    if field_map.loops is None or not len(pairs := field_map.loops.pairs):
        return no_markers(header)
    pairs, measured = pairs[:: 1 + len(pairs) // _MOST_LOOPS], field_map.measured_path
    stride = 1 + len(measured) // _MOST_STEPS
    rows = np.arange(0, len(measured), stride)
    steps = np.column_stack([rows[:-1], rows[1:]])
    steps = steps[np.ptp(measured.recordings()[steps], axis=1) == 0]
    before, places = measured.positions, field_map.path.positions[pairs[:, 1]]
    markers = [
        _marker(header, "measured_path", Marker.LINE_LIST, before[steps], _GREY, 0.02),
        _marker(header, "loops", Marker.LINE_LIST, before[pairs], _GREEN, 0.01),
        _marker(header, "closed", Marker.SPHERE_LIST, places, _GREEN, 0.08),
    ]
    return MarkerArray(markers=markers)


def _marker(
    header: Header, name: str, kind: int, points: Floats, colour: tuple[float, ...], size: float
) -> Marker:
    """The points are given from the first, since RViz draws in single precision."""
    marker = Marker(header=header, ns=name, type=kind, frame_locked=True)
    points = points.reshape(-1, 3)
    x, y, z = points[:1].sum(axis=0).tolist()
    marker.pose.position = Point(x=x, y=y, z=z + _LIFT)
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in (points - points[:1]).tolist()]
    marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
    across = 0.0 if kind == Marker.LINE_LIST else float(size)
    marker.scale = Vector3(x=float(size), y=across, z=across)
    return marker
