"""Finds stuck and clipped sensors, spikes and pose glitches among keyframes.

Each test compares the data with themselves, so none needs the field model, and none depends on
the unit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Ints
from ..keyframes import Keyframes
from .glitches import find_flips, find_glitches
from .held import Series, clipped, pinned_axes, stuck
from .spikes import find_spikes

CONTEXT = 100  # keyframes before a new one that the tests want to see


@dataclass(frozen=True)
class Screening:
    used: Bools
    """(N, m)"""
    glitches: int
    faults: dict[str, Bools]
    """(N, m) by reason."""


def screen(keyframes: Keyframes) -> Screening:
    is_glitch = find_glitches(keyframes) | find_flips(keyframes)
    used = keyframes.present & ~is_glitch[:, None]
    faults = {reason: np.zeros_like(used) for reason in ("stuck", "spike", "clipped")}
    for sensor in range(used.shape[1]):
        rows = np.flatnonzero(used[:, sensor])
        faults["stuck"][rows, sensor] = stuck(_series(keyframes, rows, sensor))
    if (faults["stuck"] == used).all():
        faults["stuck"][:] = False  # with nothing to compare with, this is a uniform field
    used &= ~faults["stuck"]
    faults["spike"] = find_spikes(keyframes, used)
    used &= ~faults["spike"]  # before the search for clipping: a spike would hide a range's end
    for sensor in range(used.shape[1]):
        rows = np.flatnonzero(used[:, sensor])
        faults["clipped"][rows, sensor] = clipped(_series(keyframes, rows, sensor))
    faults["clipped"] |= used & pinned_axes(keyframes.raw, used & ~faults["clipped"])
    return Screening(used & ~faults["clipped"], int(is_glitch.sum()), faults)


def _series(keyframes: Keyframes, rows: Ints, sensor: int) -> Series:
    poses = keyframes.positions[rows], keyframes.quaternions[rows]
    return Series(keyframes.raw[rows, sensor], *poses)
