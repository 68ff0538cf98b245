"""The costs that hold without loops: priors, odometry, bearings and the array's motion."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ..drift import FIRST_START_STD, LATER_START_STD
from . import odometry, scales
from .compass import Bearings
from .least_squares import Rows, cauchy_weights
from .matches import roots_along
from .motion import Motion
from .planar import unit, xy
from .unknowns import Unknowns, as_effects

_LEAD_STD = 0.1  # metres that late stamps or a wrong mount put the readings ahead of the pose
_MOTION_SCALE_STD = 0.005  # the array's own scale error, from the field's finest detail
_OF_COMPASS = [odometry.NORTH, *odometry.DEVIATION]
_STEADY_SCALES = {
    scales.TURNING: [odometry.GYRO_BIAS, odometry.VEER, odometry.TURN_SCALE],
    scales.SLIDING: [odometry.VELOCITY_X, odometry.VELOCITY_Y],
    scales.STRETCHING: [odometry.SCALE],
}


class PathCosts:
    def __init__(
        self, unknowns: Unknowns, bearings: Bearings, motion: Motion, rates: scales.Rates
    ) -> None:
        self._unknowns, self._bearings, self._motion = unknowns, bearings, motion
        track = unknowns.track
        self._steps = odometry.steps_between(track, unknowns.nodes)
        # Along and across each step, so that the draws do not depend on the map's axes.
        stds = np.sqrt(self._steps.lengths)
        self._step_roots = roots_along(unit(self._steps.relative.arms[:, 0]), stds, stds, stds)
        self._steady_stds = odometry.steady_stds(
            track, motion.sees_scale(), rates.turns, rates.slides
        )
        self._firsts = np.searchsorted(unknowns.nodes, [rows.start for rows in track.spans()])
        self._starts = unknowns.poses[self._firsts]
        self._start_stds = np.vstack(
            [FIRST_START_STD, *[LATER_START_STD] * (len(self._firsts) - 1)]
        )
        if not rates.turns:  # a heading that never drifts was right at the start, too
            self._start_stds[:, 2] = FIRST_START_STD[2]

    def restart(self, recording: int, stds: Floats) -> None:
        """Expect a recording to start where it does now."""
        self._starts[recording] = self._unknowns.poses[self._firsts[recording]]
        self._start_stds[recording] = stds

    def strain(self) -> float:
        """The largest of the odometry's steady errors, over its usual size."""
        return float(np.abs(self._unknowns.steady / self._steady_stds)[:, : odometry.NORTH].max())

    def rows(self, learned: Floats) -> Iterator[Rows]:
        yield from self._priors()
        yield self._odometry()
        yield self._compass()
        yield self._array_motion(learned[scales.MOTION])

    def _priors(self) -> Iterator[Rows]:
        unknowns, vector = self._unknowns, self._unknowns.vector
        starts = 3 * self._firsts[:, None] + np.arange(3)
        yield Rows.prior(starts, vector[starts] - self._starts, self._start_stds, scales.FIXED)
        others = np.array([unknowns.lead_column, unknowns.motion_scale_column])
        stds = np.array([_LEAD_STD, _MOTION_SCALE_STD])
        yield Rows.prior(others, vector[others], stds, scales.FIXED)
        for scale, kinds in {
            **_STEADY_SCALES,
            scales.FIXED: _OF_COMPASS + odometry.OWN_FIELD,
        }.items():
            columns = unknowns.steady_columns[:, kinds]
            yield Rows.prior(columns, vector[columns], self._steady_stds[:, kinds], scale)

    def _odometry(self) -> Rows:
        steps, unknowns = self._steps, self._unknowns
        errors, jacobians, columns = unknowns.linearised(
            steps.relative, steps.effects, unknowns.steady_columns[steps.recordings]
        )
        roots = self._step_roots
        return Rows(
            (roots @ errors[..., None])[..., 0], roots @ jacobians, columns, scales.ODOMETRY
        )

    def _compass(self) -> Rows:
        bearings, unknowns = self._bearings, self._unknowns
        steady = unknowns.steady_columns[unknowns.track.recordings[bearings.keyframes]]
        headings = 3 * unknowns.node_of(bearings.keyframes) + 2
        columns = np.column_stack([headings, steady[:, _OF_COMPASS]])
        slopes = np.hstack([np.tile([1.0, -1.0], (len(bearings), 1)), xy(bearings.facings)])
        errors = (bearings.angles + (unknowns.vector[columns] * slopes).sum(axis=1)) / bearings.stds
        jacobians = slopes / bearings.stds[:, None]
        return Rows(errors[:, None], jacobians[:, None], columns, [scales.COMPASS])

    def _array_motion(self, scale: float) -> Rows:
        motion, unknowns = self._motion, self._unknowns
        steps = np.diff(unknowns.track.points[unknowns.nodes[motion.nodes]])[:, 0]
        recordings = unknowns.track.recordings[unknowns.nodes[motion.nodes[:, 0]]]
        own_field = unknowns.steady_columns[recordings][:, odometry.OWN_FIELD]
        errors, jacobians, columns = unknowns.linearised(
            motion.relative(),
            np.concatenate([as_effects(steps), motion.leaks], axis=2),
            np.column_stack([np.full(len(motion), unknowns.motion_scale_column), own_field]),
        )
        whitened = (motion.roots @ errors[..., None])[..., 0]
        weights = cauchy_weights((whitened**2).sum(axis=1) / scale**2)[:, None]
        jacobians = motion.roots @ jacobians * weights[..., None]
        return Rows(whitened * weights, jacobians, columns, [scales.MOTION] * 3)
