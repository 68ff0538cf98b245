"""Angles in the plane, and between orientations."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats


def wrapped(angles: Floats) -> Floats:
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)


def angles_between(quaternions: Floats, others: Floats) -> Floats:
    """Of unit quaternions, row by row or against a single one."""
    return np.asarray(2 * np.arccos(np.minimum(np.abs((quaternions * others).sum(axis=-1)), 1)))
