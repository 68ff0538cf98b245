"""An array's own motion: two frames that overlap must read one smooth field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Bools, Floats, Ints
from ...common.frame_table import FrameTable
from ...survey.keyframes import Keyframes
from .planar import Planar, planar, unit, xy
from .relative import Relative
from .sensor_pattern import without_pattern
from .track import Track

_POWERS = np.array([(x, y) for x in range(4) for y in range(4 - x)])  # a cubic
_LEAST_SENSORS = 9  # two frames must have clearly more readings than the cubic has terms
_STEP = 0.7  # of the array's RMS radius, between the frames that are compared
_LONGEST_STEP = 2.5  # radii: frames further apart do not overlap
_LEVEL = 0.15  # radii of height between the sensors; the cubic is of x and y alone
_LEAST_INFORMATION = 1e-3  # keeps a step in a flat field finite
_WORST_STD = 1.0  # radii or radians: what is vaguer is not linear in the step
_USEFUL_SCALE_STD = 0.01
_CLEAR = 1.1  # times its noise that a term must have, to count as part of the field
_BATCH = 500


@dataclass(frozen=True)
class Motion(FrameTable):
    nodes: Ints
    arms: Planar
    turns: Floats
    roots: Floats
    """(k, 3, 3) that whiten its error."""
    leaks: Floats
    """(k, 3, 2) what the robot's own field adds to it, for each microtesla along two axes."""

    def relative(self) -> Relative:
        return Relative(self.nodes, self.arms, self.turns)

    def sees_scale(self) -> bool:
        """Whether it measures the distance travelled better than odometry does."""
        along = self.roots[..., :2] @ xy(unit(self.arms[:, 0]))[..., None]
        return len(self) > 0 and bool(
            (along**2).sum() * np.median(np.abs(self.arms[:, 0])) ** 2 > _USEFUL_SCALE_STD**-2
        )

    @classmethod
    def none(cls) -> Motion:
        pairs = np.zeros((0, 2), np.int64)
        arms, roots = np.zeros((0, 2), complex), np.zeros((0, 3, 3))
        return cls(pairs, arms, np.zeros(0), roots, roots[..., :2])


def motion_step(keyframes: Keyframes, track: Track) -> float | None:
    """The travel between frames that suits the array. None if it cannot measure its motion."""
    if track.gradients is None or np.median(keyframes.present.sum(axis=1)) < _LEAST_SENSORS:
        return None
    return _STEP * _radius(keyframes)


def measure_motion(keyframes: Keyframes, track: Track, nodes: Ints) -> Motion:
    """From each node to the next, where the array is level and the two overlap."""
    frames, radius = keyframes[nodes], _radius(keyframes)
    rotations = Rotation.from_quat(np.array(frames.quaternions)).as_matrix()
    sensors = frames.positions[:, None] + frames.offsets @ rotations.transpose(0, 2, 1)
    points = track.points[nodes]
    arms = (planar(sensors) - points[:, None]) / radius

    first = np.flatnonzero(np.diff(track.recordings[nodes]) == 0)
    pairs = np.column_stack([first, first + 1])
    steps = (points[first + 1] - points[first]) / radius
    present = frames.present[pairs]
    heights = (sensors[pairs, :, 2] - track.heights[nodes[first], None, None]) * present
    is_usable = (np.abs(steps) < _LONGEST_STEP) & (heights.std(axis=(1, 2)) < _LEVEL * radius)
    is_usable &= present.sum(axis=2).min(axis=1) >= _LEAST_SENSORS
    pairs, steps = pairs[is_usable], steps[is_usable]

    readings = frames.vectors if track.turns_with_path else frames.magnitudes[..., None]
    readings = without_pattern(frames, readings.astype(float), rotations, track, pairs, nodes)
    if track.turns_with_path:
        readings = readings @ rotations.transpose(0, 2, 1)

    parts = [Motion.none()]
    for at in range(0, len(pairs), _BATCH):
        some = pairs[at : at + _BATCH]
        moves, turns, roots, responses = _aligned(
            arms[some], readings[some], frames.present[some], steps[at : at + _BATCH]
        )
        roots[..., :2] /= radius
        responses[:, :2] *= radius
        swings = xy(np.diff(np.exp(1j * track.yaws[nodes[some]])) * [1, 1j]).transpose(0, 2, 1)
        leaks = responses @ swings[:, : responses.shape[2]]
        parts.append(
            Motion(some, np.column_stack([moves * radius, 0 * moves]), turns, roots, leaks)
        )
    return Motion.join(parts)


def _aligned(
    arms: Planar, readings: Floats, present: Bools, steps: Planar
) -> tuple[Planar, Floats, Floats, Floats]:
    """The second frame's shift and turn, and their whitening, with the cubic eliminated.

    Last comes how they follow a rise of that frame's horizontal readings, or of its magnitudes.
    One step from the odometry. Iterating would chase the noise where the field is flat.
    """
    count, _, sensors, channels = readings.shape
    mask = present.reshape(count, -1, 1)
    points = (arms + steps[:, None, None] * np.array([[-0.5], [0.5]])).reshape(count, -1)
    values, terms = readings.reshape(count, -1, channels) * mask, _terms(points) * mask
    # The slopes come from a cautious fit, and the misfit from a free one. A cautious fit's misfit
    # holds some of the field, which would read as a longer step.
    fit = _fitter(terms)
    fitted = terms @ (fit @ values)
    variance, ridge = _noise_and_ridge(fit, values, values - fitted, mask)
    weights = _fitter(terms, ridge) @ values

    # How the terms, and so the second frame's readings, follow its shift and turn.
    x, y = (_terms(points, axis) * mask for axis in (0, 1))
    x[:, :sensors] = y[:, :sensors] = 0.0
    arm = arms.reshape(count, -1, 1)
    changes = np.stack([x, y, arm.real * y - arm.imag * x], axis=1)
    slopes = (changes @ weights[:, None]).transpose(0, 2, 3, 1)
    if channels == 3:  # a turn also turns the readings
        slopes[:, sensors:, :2, 2] += fitted[:, sensors:, [1, 0]] * [1.0, -1.0]
    flat = slopes.reshape(count, 2 * sensors, -1)
    free = (flat - terms @ (fit @ flat)).reshape(count, -1, 3)
    across = flat.reshape(count, -1, 3).transpose(0, 2, 1) / variance
    information = across @ free + _LEAST_INFORMATION * np.eye(3)
    pull = across @ (values - fitted).reshape(count, -1, 1)
    change = np.asarray(np.linalg.solve(information, pull)[..., 0], float)
    rises = free.reshape(count, 2, sensors, channels, 3)[:, 1, :, :2].sum(axis=1) / variance
    responses = np.linalg.solve(information, rises.transpose(0, 2, 1))
    strengths, directions = np.linalg.eigh(information)
    roots = np.sqrt(strengths * (strengths > _WORST_STD**-2))[..., None] * directions.transpose(
        0, 2, 1
    )
    return steps + planar(change), change[:, 2], roots, responses


def _noise_and_ridge(
    fit: Floats, values: Floats, misfit: Floats, mask: Bools
) -> tuple[float, Floats]:
    """A reading's noise variance, and what holds each term to the size that the field gives it."""
    weights = fit @ values
    spare = values.shape[2] * (mask.sum(axis=(1, 2)) - len(_POWERS))
    variance = float(np.median((misfit**2).sum(axis=(1, 2)) / spare)) + 1e-8
    noise = variance * (fit**2).sum(axis=2).mean(axis=0)
    signal = np.maximum((weights**2).mean(axis=(0, 2)) - _CLEAR * noise, 1e-6 * variance)
    return variance, np.where(_POWERS.any(axis=1), variance / signal, 0.0)


def _terms(points: Planar, axis: int | None = None) -> Floats:
    """The cubic's terms, or their derivatives along an axis."""
    powers, factors = _POWERS, np.ones(len(_POWERS))
    if axis is not None:
        powers, factors = np.maximum(_POWERS - np.eye(2, dtype=int)[axis], 0), _POWERS[:, axis]
    x, y = (np.stack([np.ones_like(v), v, v * v, v**2 * v], -1) for v in (points.real, points.imag))
    return np.asarray(x[..., powers[:, 0]] * y[..., powers[:, 1]] * factors)


def _fitter(terms: Floats, ridge: Floats | float = 0.0) -> Floats:
    """What gives the terms' weights from values. An array may have too few rows to fix all."""
    across = np.swapaxes(terms, -1, -2)
    return np.linalg.inv(across @ terms + (ridge + 1e-8) * np.eye(terms.shape[-1])) @ across


def _radius(keyframes: Keyframes) -> float:
    fullest = int(keyframes.present.sum(axis=1).argmax())
    return float(np.sqrt(keyframes.offsets[fullest, keyframes.present[fullest]].var(axis=0).sum()))
