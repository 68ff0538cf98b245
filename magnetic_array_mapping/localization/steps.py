"""What the filters see of the robot at one point of its path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..poses.batch import product

_MOST_GROUPS = 8


@dataclass(frozen=True)
class Step:
    """All along the odometry's axes. Neighbouring sensors are averaged, into g groups."""

    position: Floats
    """(3,) of the array's origin."""
    travel: float
    """Metres since the first frame."""
    turning: float
    """Radians since the first frame, in either direction."""
    arms: Floats
    """(g, 3) from the origin to each group."""
    values: Floats
    """(g, c) microtesla."""
    bias_response: Floats
    """(g, c, 3) how a bias along the array's axes shows in the values."""
    counts: Floats
    """(g,) the readings in each average."""
    tilt_variance: float
    sensors: tuple[Floats, Floats] | None = None
    """Of an array: each sensor's (m, 3) arm, and its (g, m) share in each group."""
    follows_leap: bool = False
    """The readings changed faster than travel explains, as they do when the robot is carried."""

    @classmethod
    def mean(cls, steps: Sequence[Step]) -> Step:
        """Of steps that have the same groups."""
        names = ("position", "travel", "turning", "arms", "values", "bias_response")
        means = {name: sum(getattr(s, name) for s in steps) / len(steps) for name in names}
        return replace(
            steps[-1],
            counts=np.sum([step.counts for step in steps], axis=0),
            follows_leap=any(step.follows_leap for step in steps),
            sensors=None,
            **means,
        )


def sensor_groups(offsets: Floats, width: float) -> Floats:
    """(g, m) ones that mark each group's sensors. The widest is halved until none exceeds `width`.

    Sensors much closer than the field's length scale share the map's error, so that their average
    says nearly all that they do.
    """
    groups: list[Ints] = [np.arange(len(offsets))]
    while len(groups) < _MOST_GROUPS:
        extents = np.array([np.ptp(offsets[group], axis=0) for group in groups])
        if extents.max() <= width:
            break
        widest, axis = divmod(int(extents.argmax()), 3)
        group = groups.pop(widest)
        along = offsets[group, axis]
        is_low = along < (along.min() + along.max()) / 2
        groups += [group[is_low], group[~is_low]]
    return np.array([np.isin(np.arange(len(offsets)), group) for group in groups], float)


def about_vertical(angles: Floats | float) -> Floats:
    """(..., 3, 3) rotation matrices."""
    cosine, sine = np.cos(angles), np.sin(angles)
    matrices = np.zeros((*np.shape(angles), 3, 3))
    matrices[..., 0, 0] = matrices[..., 1, 1] = cosine
    matrices[..., 1, 0], matrices[..., 0, 1], matrices[..., 2, 2] = sine, -sine, 1.0
    return matrices


def turned_by(yaws: Floats, quaternions: Floats) -> Floats:
    """(N, 4) orientations, each turned further about the vertical."""
    turns = np.zeros((len(yaws), 4))
    turns[:, 2], turns[:, 3] = np.sin(yaws / 2), np.cos(yaws / 2)
    return product(turns, quaternions)


def heading_of(quaternion: Floats) -> float:
    """The angle of a body's x axis from the frame's, seen from above."""
    x, y, z, w = quaternion.tolist()
    return float(np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z))
