"""How far a reading must stand off to be a spike, along the path or across the array."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools

NEIGHBOURS = 10  # on each side, that tell how rough the field is
MOST_PASSES = 5
# In standard deviations. Noise reaches the low bar now and then, so that bar holds only once more
# readings pass the middle one than noise and corners explain. Clean data then lose nothing.
HIGH_BAR, MIDDLE_BAR, LOW_BAR = 7.0, 4.5, 3.5


def are_common(is_suspect: Bools, is_tested: Bools) -> bool:
    return bool(np.count_nonzero(is_suspect) > 2 + np.count_nonzero(is_tested) / 1000)
