"""Localizes a whole recording, and says how that went."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Ints
from ..errors import MappingError
from ..poses.frames import Frames
from ..poses.jumps import LEAST_SIZE
from .estimates import FOUND, LOST, SEARCHING, Estimates
from .hypotheses import POSE, POSITION, YAW, Hypotheses
from .localizer import Localizer
from .motion import Motion
from .steps import turned_by

_NEVER_FOUND = (
    "The robot was never found. It needs a few metres of travel over mapped floor, and readings "
    "in the map's unit, calibrated as the map's were. If the array's axes or orientation may be "
    "wrong, set model to magnitude."
)


@dataclass(frozen=True)
class Run:
    estimates: Estimates
    recordings: Ints
    """(N,) which recording each estimate is from, counted from 0."""
    report: dict[str, Any]


def localize_frames(localizer: Localizer, batches: Iterable[Frames]) -> Run:
    """Poses from before the robot is found are filled in backwards from there, by the odometry."""
    recordings: list[list[Estimates]] = []
    for frames in batches:
        if frames.starts_recording or not recordings:
            recordings.append([])
        recordings[-1].append(localizer.add(frames))
    motion = Motion.of(localizer.settings.pose)
    parts = [_traced_back(Estimates.join(each), motion) for each in recordings]
    if not sum(map(len, parts)):
        raise MappingError("There is no frame with a pose. Check the input and the pose settings.")
    estimates = Estimates.join(parts)
    if not estimates.is_found.any():
        localizer.tally.warn(_NEVER_FOUND)
    numbers = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return Run(estimates, numbers, _report(localizer, estimates))


def _traced_back(estimates: Estimates, motion: Motion) -> Estimates:
    if not (first := int(estimates.is_found.argmax()) if len(estimates) else 0):
        return estimates
    steps = np.linalg.norm(np.diff(estimates.odometry[: first + 1, :3], axis=0), axis=1)
    jumps = np.flatnonzero(steps > np.diff(estimates.travel[: first + 1]) + LEAST_SIZE)
    start = int(jumps.max(initial=-1)) + 1  # the odometry does not lead back across its own jump
    before, found = estimates[start:first], estimates[first : first + 1]
    if not len(before):
        return estimates
    turn = Rotation.from_quat(found.quaternions[0].copy())
    turn *= Rotation.from_quat(found.odometry[0, 3:].copy()).inv()
    pose = np.column_stack([found.positions, turn.as_rotvec()[2:]])
    state = Hypotheses.around(pose, found.covariances[0], np.zeros(3), 0.0, np.eye(1))
    shifts, travel = before.odometry[:, :3] - found.odometry[:, :3], found.travel - before.travel
    means, covariances = motion.carried(
        state.means, state.covariances, shifts, abs(travel), 0 * travel
    )
    before = replace(
        before,
        positions=means[:, POSITION],
        quaternions=turned_by(means[:, YAW], before.odometry[:, 3:]),
        covariances=covariances[:, POSE, POSE],
        has_pose=np.ones(len(before), bool),
    )
    return Estimates.join([estimates[:start], before, estimates[first:]])


def _report(localizer: Localizer, estimates: Estimates) -> dict[str, Any]:
    status, is_found = estimates.status, estimates.is_found
    return {
        "frame_id": localizer.atlas.field_map.frame_id,
        "compared": "vectors" if localizer.uses_vectors else "magnitudes",
        "poses": len(estimates),
        "travel": float(estimates.travel[-1]),
        "travel_until_found": float(estimates.travel[is_found.argmax()])
        if is_found.any()
        else None,
        "status": {name: int(np.sum(status == name)) for name in (SEARCHING, FOUND, LOST)},
        "lost_at": estimates.times[1:][is_found[:-1] & (status[1:] == LOST)].tolist(),
        "changes": [asdict(change) for change in localizer.changes],
        "bias": localizer.bias.tolist(),
        "self_calibration": localizer.self_calibration,
        "dropped": localizer.tally.dropped(),
        "warnings": localizer.tally.warnings(),
        "settings": localizer.settings.as_dict(),
    }
