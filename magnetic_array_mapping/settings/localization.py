"""Settings of the localizer."""

from __future__ import annotations

from dataclasses import dataclass

from .spec import setting


# fmt: off
@dataclass(frozen=True)
class LocalizationSettings:
    map: str | None = setting(
        "str", None, "Node: the saved map to localize in. Unless given, storage.load, else "
        "storage.directory.")
    step: float | None = setting(
        "float", None, "Travel between two corrections of the pose (m). Unless given, 0.05 for "
        "one sensor and 0.02 for an array.", bounds=(0.005, 1.0))
    patience: float = setting(
        "float", 3.0, "How far the field may contradict the map before the robot counts as lost "
        "(m).", bounds=(0.1, 1000.0))
    tf_broadcast: bool = setting(
        "bool", True, "Node: publish the transform from the map to the odometry's frame.")
    transform_tolerance: float = setting(
        "float", 1.0, "Node: how far ahead that transform is dated (s).", bounds=(0.0, 60.0))
