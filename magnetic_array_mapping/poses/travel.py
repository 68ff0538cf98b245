"""Distance along a path."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats


def travel_along(positions: Floats) -> Floats:
    """From the first position to each."""
    return np.cumsum(np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1))
