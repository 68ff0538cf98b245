"""Decides where the keyframes from before a jump of the pose belong.

The jumps cut a recording into stretches, and the last stretch is trusted. An earlier one may have
been wrong, as before a "2D Pose Estimate", or right, as before a loop closure or before the robot
was carried off. Where it crosses trusted ground, its readings tell which.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..common.tally import Tally
from ..poses.batch import SECOND, Poses, rotate_covariances
from ..poses.jumps import LEAST_SIZE, LEAST_TURN, Jump
from .ground import Ground, carried
from .keyframes import Keyframes

Fate = Literal["kept", "moved", "left_out"]

_DRIFT = 0.03  # metres a metre: a smaller jump only takes out the drift of the stretch before it
_MOST_TIMES = 5  # that a warning lists
_WORDS: dict[Fate, str] = {
    "moved": "are moved, so that their odometry joins the poses after it",
    "left_out": "are left out, as neither odometry nor their readings show where they belong",
}


@dataclass(frozen=True)
class Stretch:
    start: int
    stop: int
    jump: Jump
    """The one that ends it."""
    fate: Fate
    correction: Poses


class Stretches:
    """Keeps the jumps of a growing table of keyframes, which itself stays as it was measured."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._jumps: dict[int, list[Jump]] = {}
        self._changes: list[tuple[int, int, Fate, bytes]] = []
        self.revision = 0
        """Grows whenever `placed` gives earlier keyframes another place than it did before."""

    def add(self, row: int, jumps: Sequence[Jump]) -> None:
        """`row` is the number of keyframes that came before these jumps."""
        for jump in jumps if row else ():
            # A batch that is cut into parts repeats its jumps with each.
            if not any(jump is known for each in self._jumps.values() for known in each):
                self._jumps.setdefault(row, []).append(jump)

    def placed(self, keyframes: Keyframes) -> Keyframes:
        """The same rows. Those that are left out have no reading present."""
        if not self._jumps:
            return keyframes
        stretches = _judge(keyframes, self._jumps)
        changed = [each for each in stretches if each.fate != "kept"]
        changes = [(s.start, s.stop, s.fate, s.correction.positions.tobytes()) for s in changed]
        self.revision += changes != self._changes
        self._changes = changes
        self._report(changed)
        return _applied(keyframes, stretches)

    def _report(self, stretches: list[Stretch]) -> None:
        for fate, words in _WORDS.items():
            own = [each for each in reversed(stretches) if each.fate == fate]
            count = sum(each.stop - each.start for each in own)
            times = ", ".join(f"{each.jump.stop / SECOND:.2f}" for each in own[:_MOST_TIMES])
            if fate == "left_out":
                self._tally.recount("frames", "before_pose_jump", count)
            if own:
                text = f"The {count} keyframes before the pose's jump at {times} s {words}."
                self._tally.warn(text, f"stretches {fate}")
            else:
                self._tally.withdraw(f"stretches {fate}")


def _judge(keyframes: Keyframes, jumps: dict[int, list[Jump]]) -> list[Stretch]:
    """From the last to the first, as each stretch hangs on the one after it."""
    edges = np.unique([0, *np.flatnonzero(keyframes.starts), *jumps])
    spans = [(int(edges[np.searchsorted(edges, row) - 1]), row) for row in sorted(jumps)]
    ground = Ground(keyframes, spans)
    stretches: list[Stretch] = []
    onward, has_odometry = Poses.identity(1), True
    for start, stop in reversed(spans):
        if not stretches or stretches[-1].start != stop or stretches[-1].fate == "kept":
            onward, has_odometry = Poses.identity(1), True
        for jump in reversed(jumps[stop]):
            onward, has_odometry = onward @ jump.correction, has_odometry and jump.has_odometry
        fate = _fate(ground, slice(start, stop), onward, has_odometry)
        stretches.append(Stretch(start, stop, jumps[stop][0], fate, onward))
        if fate != "left_out":
            ground.trust(slice(start, stop), onward if fate == "moved" else None)
    return stretches


def _fate(ground: Ground, rows: slice, correction: Poses, has_odometry: bool) -> Fate:
    places = ground.places[rows]
    moved = carried(places, correction)
    size = float(np.linalg.norm(moved[-1] - places[-1]))
    is_turned = Rotation.from_quat(correction.quaternions).magnitude()[0] > LEAST_TURN
    if size < LEAST_SIZE and not is_turned:
        return "kept"  # a later jump has undone this one
    options: dict[Fate, Floats] = {"moved": moved} if has_odometry else {}
    options["kept"] = places
    verdicts = {fate: ground.compare(rows, each) for fate, each in options.items()}
    if confirmed := {fate: each.misfit for fate, each in verdicts.items() if each.confirms}:
        return min(confirmed, key=confirmed.__getitem__)

    travel = float(np.linalg.norm(np.diff(places, axis=0), axis=1).sum())
    order: list[Fate] = list(options)
    if size < _DRIFT * travel and not is_turned:
        order.reverse()
    elif len(places) < ground.count:
        order.remove("kept")  # it is in doubt, and the smaller part of the map
    return next((fate for fate in order if not verdicts[fate].contradicts), "left_out")


def _applied(keyframes: Keyframes, stretches: list[Stretch]) -> Keyframes:
    names = ("positions", "quaternions", "covariances", "present", "starts")
    new = {name: getattr(keyframes, name).copy() for name in names}
    for stretch in stretches:
        rows, count = slice(stretch.start, stretch.stop), stretch.stop - stretch.start
        if stretch.fate == "moved":
            turns = np.repeat(stretch.correction.quaternions, count, axis=0)
            turned = Rotation.from_quat(turns) * Rotation.from_quat(new["quaternions"][rows])
            new["positions"][rows] = carried(new["positions"][rows], stretch.correction)
            new["quaternions"][rows] = turned.as_quat()
            new["covariances"][rows] = rotate_covariances(new["covariances"][rows], turns)
        else:
            new["starts"][stretch.stop : stretch.stop + 1] = True  # the path is broken here
            new["present"][rows] &= stretch.fate == "kept"
    return replace(keyframes, **new)
