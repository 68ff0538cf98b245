"""The bounded queue in which frames wait for their poses."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Ints
from ..common.tally import Tally
from ..settings import Settings
from .batch import SECOND, Status


class RawFrame(NamedTuple):
    stamp: int
    receipt: int
    is_stamped: bool
    """False if `stamp` is only the receipt time."""
    content: Any


class Deadlines(NamedTuple):
    """For each frame in the queue, whether it has waited too long, or must make room."""

    overdue: Bools
    crowded: Bools
    is_end: bool

    @property
    def passed(self) -> Bools:
        return self.overdue | self.crowded


class WaitQueue:
    """Live, a frame leaves as soon as its pose is there, and at the latest after pose.max_wait.

    A `recorded` input is in no hurry: each frame stays pose.max_wait, for poses that come out of
    order, and after that for as long as it lacks a pose and the queue has room.
    """

    def __init__(self, settings: Settings, tally: Tally, recorded: bool) -> None:
        self.frames: list[RawFrame] = []
        self.departed = 0
        self._settings = settings
        self._tally = tally
        self._recorded = recorded

    def deadlines(self, now: int | None) -> Deadlines:
        receipts = np.array([frame.receipt for frame in self.frames], np.int64)
        crowded = np.zeros(len(receipts), bool)
        crowded[np.argsort(receipts, kind="stable")[: -self._settings.input.queue_size]] = True
        if now is None:
            return Deadlines(np.ones(len(receipts), bool), crowded, True)
        return Deadlines(now - receipts > self._settings.pose.max_wait * SECOND, crowded, False)

    def release(
        self, stamps: Ints, status: Ints, deadlines: Deadlines
    ) -> tuple[Ints, list[RawFrame]]:
        """Take out the posed frames, in order of stamps, and drop those that never will be.

        Returns the rows that they had, and the frames.
        """
        pending = status == Status.PENDING
        is_patient = self._recorded and not deadlines.is_end
        given_up = pending & (deadlines.crowded if is_patient else deadlines.passed)
        waits = (pending & ~given_up) | (~deadlines.passed & is_patient)
        order = np.argsort(stamps, kind="stable")
        stays = np.zeros(len(stamps), bool)
        stays[order] = np.logical_or.accumulate(waits[order])  # none overtakes one that waits
        leaves = ~stays | deadlines.crowded | given_up

        rows = order[(leaves & (status == Status.FOUND))[order]]
        posed = [self.frames[row] for row in rows.tolist()]
        reasons = {
            "queue_full": pending & ~deadlines.overdue,
            "no_pose": pending & deadlines.overdue,
            "before_first_pose": status == Status.TOO_OLD,
            "tracking_gap": status == Status.GAP,
            "pose_jump": status == Status.JUMP,
        }
        for reason, applies in reasons.items():
            self._tally.drop("frames", reason, int((leaves & applies).sum()))
        if (leaves & reasons["tracking_gap"]).any():
            self._tally.warn(
                f"Frames between poses more than {self._settings.pose.max_gap:g} s apart are "
                "dropped. If the pose source is only slow, raise pose.max_gap."
            )
        self.remove(leaves)
        return rows, posed

    def remove(self, leaves: Bools) -> None:
        self.departed += int(leaves.sum())
        self.frames[:] = [self.frames[row] for row in np.flatnonzero(~leaves).tolist()]
