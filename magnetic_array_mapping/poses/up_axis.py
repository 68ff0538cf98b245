"""Turns poses whose up axis is y or -z into the map's, whose up axis is z."""

from __future__ import annotations

import math

Quaternion = tuple[float, float, float, float]

NOT_TURNED: Quaternion = (0.0, 0.0, 0.0, 1.0)
Z_UP_SUFFIX = "_z_up"
_HALF = math.sqrt(0.5)

TO_Z_UP: dict[str, Quaternion] = {
    "z": NOT_TURNED,
    "y": (_HALF, 0.0, 0.0, _HALF),  # (x, y, z) becomes (x, -z, y)
    "-z": (1.0, 0.0, 0.0, 0.0),  # (x, y, z) becomes (x, -y, -z)
}
"""The turn about x from the pose source's fixed frame to the map's."""

USUAL_ORIENTATION: dict[str, Quaternion] = {
    "z": NOT_TURNED,
    # Motion capture gives a body the room's axes, so a board that lies level on it is turned.
    "y": (-_HALF, 0.0, 0.0, _HALF),
    # An autopilot gives its readings along the same axes as its pose.
    "-z": NOT_TURNED,
}
"""The array's rotation on the tracked body, where neither tf nor array.orientation gives it."""


def z_up_name(frame: str, up_axis: str) -> str:
    """A turned frame needs a name of its own, or tf would draw the map on its side."""
    return frame if up_axis == "z" else frame + Z_UP_SUFFIX
