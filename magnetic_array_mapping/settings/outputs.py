"""Settings of what is published and stored."""

from __future__ import annotations

from dataclasses import dataclass

from ..limits import MAX_COORDINATE, MAX_FIELD, MAX_GRID_CELLS
from .spec import Numbers, setting


# fmt: off
@dataclass(frozen=True)
class GridSettings:
    resolution: float = setting(
        "float", 0.05, "Cell size of grids and pictures (m).", bounds=(1e-3, 100.0))
    height: float | None = setting(
        "float", None, "Height of the slice in the map frame (m). Unless given, the height at "
        "which most readings were taken.", bounds=(-MAX_COORDINATE, MAX_COORDINATE))
    layer: str = setting(
        "str", "magnitude", "What the grids, Nav2's image and map.png show: the magnitude, or one "
        "component of a vector map along the map's axes.", choices=("magnitude", "bx", "by", "bz"),
        kw_only=True)
    range: Numbers | None = setting(
        "floats", None, "Field at the two ends of the colour scale (uT). Automatic unless given.",
        length=2, bounds=(-MAX_FIELD, MAX_FIELD))
    max_cells: int = setting(
        "int", 1_000_000, "A larger grid gets coarser cells.", bounds=(100, MAX_GRID_CELLS))
    period: float = setting(
        "float", 0.5, "Node: least time between map updates (s).", bounds=(0.05, 3600.0))


@dataclass(frozen=True)
class TfSettings:
    broadcast: bool = setting(
        "bool", False, "Node: take the poses in the odometry's frame, and publish the transform "
        "from map_frame to it, which corrects their drift.")
    odom_frame: str | None = setting(
        "str", None, "The odometry's frame, for tf.broadcast and for the localizer. Unless given, "
        "odom; with a pose topic, its frame.")


@dataclass(frozen=True)
class StorageSettings:
    directory: str | None = setting(
        "str", None, "Node: the folder that the map is saved in. Unless given, a new folder "
        "under the ROS home.")
    load: str | None = setting(
        "str", None, "Node: a saved map to continue from.")
    serve_only: bool = setting(
        "bool", False, "Node: only publish the map of storage.load.")
    autosave_period: float = setting(
        "float", 60.0, "Node: time between automatic saves (s). 0 turns them off.",
        bounds=(0.0, 86_400.0))
    overwrite: bool = setting(
        "bool", False, "Node: replace a map in storage.directory that it did not load.")
