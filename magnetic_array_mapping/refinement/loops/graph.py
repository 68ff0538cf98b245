"""The pose graph: odometry, bearings, the array's own motion and loops, solved together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ..drift import LATER_START_STD
from . import scales
from .compass import bearings_of
from .costs import PathCosts
from .layout import Layout
from .least_squares import LeastSquares, Rows
from .loop_costs import LoopCosts, loop_errors, pairs_of_passes
from .matches import Matches
from .motion import Motion
from .odometry import NORTH
from .planar import planar, xy
from .stations import Stations
from .track import Track
from .unknowns import Unknowns

_FREE = np.array([10.0, 10.0, 1.0])  # a recording that loops have placed is held by them alone
_DRAWS = 40  # give a standard deviation to a tenth
_LEARNING_ROUNDS = 5
_STILL = 0.1  # stations that a node may move in the last round
_SETTLED = 0.05  # share that a scale may change by in it


class PoseGraph:
    def __init__(
        self, track: Track, stations: Stations, nodes: Ints, motion: Motion, rates: scales.Rates
    ) -> None:
        self.stations, self.motion, self.rates = stations, motion, rates
        self.unknowns = Unknowns(track, nodes)
        self.scales = scales.generous(rates)
        self.loops = Matches.none()
        self._costs = PathCosts(self.unknowns, bearings_of(stations, track.yaws), motion, rates)
        self.most_drift = np.full(2, np.inf)
        self._trusted = 0
        self.hold([])

    @property
    def loops(self) -> Matches:
        return self._loops

    @loops.setter
    def loops(self, loops: Matches) -> None:
        self._loops, self._passes = loops, pairs_of_passes(self.stations, loops)

    def add(self, loops: Matches) -> None:
        """They count in full for one round, since the path has yet to bend to them."""
        self.loops, self._trusted = Matches.join([self.loops, loops]), len(loops)

    def place(self, recording: int, turn: float, shift: complex, has_loops: bool) -> None:
        """Turn a recording about the map's origin, and shift it."""
        unknowns, poses = self.unknowns, self.unknowns.poses
        is_moved = unknowns.track.recordings[unknowns.nodes] == recording
        poses[is_moved, :2] = xy(planar(poses[is_moved]) * np.exp(1j * turn) + shift)
        poses[is_moved, 2] += turn
        unknowns.steady[recording, NORTH] += turn
        self._costs.restart(recording, _FREE if has_loops else 2 * LATER_START_STD)

    def hold(self, costs: list[Rows]) -> None:
        """Further costs in place of the last ones, which are taken as linear about this path."""
        self._held, self._held_at = costs, self.unknowns.vector.copy()

    def solve(self, rounds: int) -> None:
        """Gauss-Newton."""
        for _ in range(rounds):
            if self.step(learns=False):
                break

    def learn(self, rounds: int = _LEARNING_ROUNDS) -> None:
        """The same, with a step of the errors' sizes after each round but the last."""
        if not any(self.step(learns=True) for _ in range(rounds - 1)):
            self.solve(1)

    def step(self, learns: bool) -> bool:
        """One round. Returns whether all has settled."""
        unknowns, system, before = self.unknowns, self._system(), self.scales
        step = system.step()[-len(unknowns.vector) :]
        unknowns.vector += step
        self._trusted = 0
        if learns:
            self.scales = scales.learned(system, self.scales, self.rates)
            self.scales[scales.DRIFT] = np.minimum(self.scales[scales.DRIFT], self.most_drift)
        is_still = np.abs(step[: unknowns.poses.size]).max() < _STILL * self.stations.spacing
        return bool(is_still and np.allclose(before, self.scales, rtol=_SETTLED, atol=0.0))

    def next_step(self, *more: Rows) -> Floats:
        """How the unknowns would move, with these further costs."""
        return self._system(*more).step()[-len(self.unknowns.vector) :]

    def layout(self, heights: Floats) -> Layout:
        points, turns = self.unknowns.corrected(self.stations.keyframes, self.stations.points)
        return Layout(points, heights, turns)

    def draws(self, count: int = _DRAWS) -> Floats:
        """(unknowns, count) errors that the solution may still have."""
        return self._system().draws(count)[-len(self.unknowns.vector) :]

    def errors(self, matches: Matches) -> Floats:
        """(k, 3) metres and radians by which the path misses each match."""
        return loop_errors(self.unknowns, self.stations, matches)[0]

    def doubts(self, matches: Matches, draws: Floats) -> Floats:
        """(k, 3, 3) the covariance of `errors`, from the graph's own uncertainty."""
        _, jacobians, columns = loop_errors(self.unknowns, self.stations, matches)
        moves = np.zeros((len(matches), 3, draws.shape[1]))
        for jacobian, column in zip(jacobians.transpose(2, 0, 1), columns.T, strict=True):
            moves += jacobian[..., None] * draws[column, None]
        return np.asarray(moves @ moves.transpose(0, 2, 1) / draws.shape[1])

    def strain(self) -> float:
        return self._costs.strain()

    def misfits(self) -> Floats:
        """Each loop's squared error, in its own standard deviations."""
        return self._loop_costs().misfits

    def _loop_costs(self) -> LoopCosts:
        return LoopCosts(self.unknowns, self.stations, self.loops, self._passes, self.scales)

    def _system(self, *more: Rows) -> LeastSquares:
        loops, size = self._loop_costs(), len(self.unknowns.vector)
        rows = [*self._costs.rows(self.scales), *loops.rows(self._trusted), *more]
        rows += [part.after(self.unknowns.vector - self._held_at) for part in self._held]
        rows = [replace(part, columns=part.columns + loops.offsets.size) for part in rows]
        shared = size - self.unknowns.poses.size
        return LeastSquares(rows, self.scales, size + loops.offsets.size, shared)
