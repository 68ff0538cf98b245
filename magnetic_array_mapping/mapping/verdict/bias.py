"""A magnet on the robot, which adds to the field by the direction in which the robot faces."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from .crossings import Crossings
from .finding import Finding
from .tracks import Tracks

_SEEN = 0.1  # of the best seen direction: an axis that turns less shows no bias


def from_crossings(tracks: Tracks, crossings: Crossings) -> tuple[Finding, Floats] | None:
    """The bias at which the passes agree best, with the differences that it leaves."""
    if not tracks.has_directions:
        return None
    vectors = crossings.vectors(tracks)
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=2, keepdims=True), 1e-9)
    design, weights = directions[:, 0] - directions[:, 1], 1 / crossings.tolerances
    bias = np.linalg.lstsq(design * weights[:, None], crossings.differences * weights, _SEEN)[0]
    finding = Finding(
        "bias",
        f"The readings depend on the direction in which the robot faces, as a bias of about "
        f"{np.linalg.norm(bias):.0f} uT would make them. Calibrate the sensors on the robot with "
        "magmap calibrate, or set self_calibration to true.",
        details={"microtesla": float(np.linalg.norm(bias))},
    )
    return finding, crossings.differences - design @ bias
