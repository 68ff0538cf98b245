"""Horizontal vectors as complex numbers, so that a turn is a product."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats

Planar = NDArray[np.complex128]


def planar(vectors: Floats) -> Planar:
    """The x and y of (..., 2 or more) vectors."""
    return np.asarray(vectors[..., 0] + 1j * vectors[..., 1])


def xy(points: Planar) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def unit(vectors: Planar) -> Planar:
    """Zero becomes the x axis."""
    return np.asarray(np.exp(1j * np.angle(vectors)))


def turned_about_z(vectors: Floats, turns: Planar) -> Floats:
    """(..., 3) vectors, each turned by its unit complex number."""
    return np.concatenate([xy(planar(vectors) * turns), vectors[..., 2:]], axis=-1)
