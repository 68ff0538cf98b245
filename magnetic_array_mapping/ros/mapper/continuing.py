"""Checks that new readings are calibrated as those of the map that they continue."""

from __future__ import annotations

import numpy as np

from ...calibration.correction import Calibration
from ...maps.field_map import FieldMap

_SAMPLE = 1000  # keyframes
_ALIKE = 1e-4  # of the field; the raw readings are stored as float32


def calibration_advice(loaded: FieldMap, calibration: Calibration | None) -> str | None:
    """What to tell the user if `calibration` does not give the map's magnitudes from its readings.

    The file's name would not tell: a file is moved, or written again under the same name.
    """
    keyframes = loaded.keyframes[:: 1 + len(loaded.keyframes) // _SAMPLE]
    vectors = keyframes.raw.astype(float)
    if calibration is not None and len(calibration) != vectors.shape[1]:
        effect = f"is for {len(calibration)} sensors, where the map has {vectors.shape[1]}"
    else:
        vectors = vectors if calibration is None else calibration.corrected(vectors)
        stored = np.abs(keyframes.magnitudes[keyframes.present])
        changes = np.abs(np.linalg.norm(vectors[keyframes.present], axis=1) - stored)
        changes = changes[changes > _ALIKE * stored]  # also leaves out a disabled sensor's NaN
        if not changes.size:
            return None
        effect = f"would change its readings by up to {changes.max():.2g} uT"
    return (
        "The loaded map was built with another calibration "
        f"(calibration_file was {loaded.settings.calibration_file or 'not set'}). The present "
        f"setting {effect}, so old and new readings may disagree. Use the calibration that the "
        "map was built with, or begin a new map."
    )
