"""Where a growing posterior has changed, so that a viewer draws only that part again."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats

_REMEMBERED = 256  # a viewer that is further behind than this draws the whole map again


class Updates:
    """The (k, 2, 3) boxes, in metres, around the frames of each of the latest extensions."""

    def __init__(self, boxes: list[Floats] | None = None) -> None:
        self._boxes = boxes or [np.zeros((0, 2, 3))]

    def followed_by(self, boxes: Floats) -> Updates:
        return Updates([*self._boxes[-_REMEMBERED:], boxes])

    def since(self, earlier: Updates) -> Floats | None:
        """None if these do not go on from the earlier ones."""
        for index, boxes in enumerate(self._boxes):
            if boxes is earlier._boxes[-1]:
                return np.concatenate([boxes[:0], *self._boxes[index + 1 :]])
        return None
