"""How odometry errs: at random with each step, and steadily through a whole recording."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from .planar import planar, xy
from .travel import turning_along

# Wheels slip in turns, and a gyro creeps while the robot stands. These are the metres of straight
# travel that add as much error as a radian or a second does, for x and y, height, and heading.
_PER_RADIAN = np.array([0.1, 0.1, 0.0, 0.3])
_PER_SECOND = np.array([0.002, 0.002, 0.002, 0.01])
_MEDIAN_SIZE = 0.6745  # of a standard normal variable
_LEAST_TRAVEL = 1e-3  # metres a step

USUAL_HEIGHT_RATE = 0.005  # metres per root metre
HEAVY_TAIL = 4.0  # standard deviations, at which a step counts half


class SteadyError(NamedTuple):
    """The standard deviations of one kind of steady error."""

    usual: float
    """For odometry with the usual random drift."""
    large: float
    """For odometry that shows this error clearly."""
    is_of_heading: bool = False


STEADY_ERRORS = {
    "gyro_bias": SteadyError(0.0003, 0.005, True),  # radians a second: a gyro that was not zeroed
    "veer": SteadyError(0.002, 0.008, True),  # radians a metre, from wheels of unequal size
    "turn_scale_error": SteadyError(0.003, 0.1, True),  # a wrong wheelbase, or skid steering
    "scale_error": SteadyError(0.01, 0.04),
    "velocity_bias": SteadyError(0.001, 0.015),  # metres a second along the odometry's x and y
    "climb": SteadyError(0.0005, 0.01),  # metres of height a metre
}


def exposures(travel: Floats, turning: Floats, seconds: Floats) -> Floats:
    """(n, 4) what the squared rates of x, y, height and heading are multiplied by, for n steps."""
    metres = np.outer(np.abs(turning), _PER_RADIAN) + np.outer(seconds, _PER_SECOND)
    return np.maximum(travel[:, None] + metres, _LEAST_TRAVEL)


def jitter_rates(positions: Floats, recordings: Ints) -> Floats:
    """The rates of position and height at which a random walk would be as rough as this path."""
    steps = np.diff(positions, axis=0)
    is_whole = recordings[3:] == recordings[:-3]
    if not is_whole.any():
        return np.zeros(2)
    # Sideways, since steps are of uneven length. A steady turn has no third difference there.
    jerks, forward = np.diff(steps, 2, axis=0), planar(steps[2:] + steps[1:-1] + steps[:-2])
    sideways = (planar(jerks) * np.exp(-1j * np.angle(forward))).imag
    sizes = np.abs([sideways, jerks[:, 2]]) / np.sqrt(
        np.maximum(2 * np.abs(forward), _LEAST_TRAVEL)
    )
    return np.asarray(np.median(sizes[:, is_whole], axis=1) / _MEDIAN_SIZE)


def dead_reckoned(
    times: Floats, positions: Floats, quaternions: Floats, errors: Mapping[str, float]
) -> tuple[Floats, Floats]:
    """From the first pose on, without the steady errors that the report names."""
    steps = np.diff(positions, axis=0)
    travel = np.linalg.norm(steps, axis=1)
    seconds = np.diff(times).clip(0.0) if np.ptp(times) else travel
    turns = errors["gyro_bias"] * seconds + errors["veer"] * travel
    turns += errors["turn_scale_error"] * np.diff(turning_along(quaternions))
    headings = -np.r_[0.0, np.cumsum(turns)]
    level = planar(steps) - complex(errors["velocity_bias_x"], errors["velocity_bias_y"]) * seconds
    level *= np.exp(0.5j * (headings[:-1] + headings[1:])) / (1 + errors["scale_error"])
    steps = np.column_stack([xy(level), steps[:, 2] - errors["climb"] * travel])
    turned = Rotation.from_rotvec(np.outer(headings, [0, 0, 1])) * Rotation.from_quat(
        np.array(quaternions)
    )
    return positions[0] + np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]), turned.as_quat()
