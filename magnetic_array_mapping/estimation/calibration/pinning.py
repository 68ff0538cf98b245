"""Takes the one bias that a ground robot cannot show from a known strength of the field."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...survey.keyframes import Keyframes
from .result import SelfCalibration
from .terms import turning_axes

_SAMPLE = 2000  # keyframes
_LEAST_SHARE = 0.3  # of the field along the axis: near the magnetic equator, no bias there shows
_NEWTON_STEPS = 8


def pinned(calibration: SelfCalibration, keyframes: Keyframes, strength: float) -> SelfCalibration:
    """With the bias along the axis of turning at which the survey's mean magnitude is `strength`.

    It is the same object if there is no such axis, or no sign of a bias.
    """
    axes, errors = turning_axes(keyframes), calibration.errors
    if axes.shape[1] != 2 or "bias" not in calibration.stds:
        return calibration
    steady = np.cross(*axes.T)
    sample = errors.corrected(keyframes[:: 1 + len(keyframes) // _SAMPLE])
    vectors = sample.vectors[sample.present].astype(float)
    magnitudes = np.linalg.norm(vectors, axis=1)
    # Steel moves a site's mean from the Earth's field by about as much as it varies across it.
    doubt = float(magnitudes.std())
    if not errors.bias.any() and abs(magnitudes.mean() - strength) < doubt:
        return calibration

    effect, amount = errors.sensor_corrections()[0].mean(axis=0) @ steady, 0.0
    for _ in range(_NEWTON_STEPS):
        magnitudes = np.linalg.norm(vectors - amount * effect, axis=1)
        share = float(np.mean((vectors - amount * effect) @ effect / magnitudes))
        if abs(share) < _LEAST_SHARE:
            return calibration
        amount += (magnitudes.mean() - strength) / share
    known = np.nan_to_num(calibration.stds["bias"])
    note = (
        f"The bias along {'xyz'[np.abs(steady).argmax()]} is not from the motion: it makes the "
        f"mean field {strength:g} uT, as calibration.field_strength says."
    )
    return SelfCalibration(
        replace(errors, bias=errors.bias + amount * steady),
        calibration.stds | {"bias": np.hypot(known, doubt / share * steady)},
        calibration.notes | {"bias": note},
    )
