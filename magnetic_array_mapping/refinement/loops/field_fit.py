"""Fits the path to the field between its passes, once they lie within its reach."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from . import scales
from .graph import PoseGraph
from .layout import Layout
from .least_squares import Rows
from .local_field import USUAL_SIZES, Prediction, likelier_sizes, strengths_of
from .matches import Matches
from .neighbourhoods import Neighbourhoods, neighbourhoods
from .planar import planar

# Times the loops' errors. At first they let the odometry say on which side of each other two passes
# lie, and then they only keep the passes within the field's reach.
_LOOSE, _LOOSER = 3.0, 10.0
_ROUNDS, _LEARNING_ROUNDS = 6, 4
_FIRST_LOOKS = 3  # at a new layout, for the sizes to follow it
_CLEAR_GAIN = 0.12  # log odds a reading; bending a path that was right gains less
# Times the predicted errors, by channels. No real field follows the model, and one channel alone
# has no other to check it.
_MISFIT = {1: 2.0, 3: 1.4}


class FieldFit:
    """Moves the stations `rows`, and leaves the field's costs in the graph."""

    def __init__(self, graph: PoseGraph, heights: Floats, rows: Ints) -> None:
        self._graph, self._rows = graph, rows
        self._strengths, self._sizes = strengths_of(graph.stations), USUAL_SIZES
        self._start = graph.unknowns.vector.copy(), graph.scales
        # What the model misses would pass for drift, so the rates may only fall from here.
        graph.most_drift = graph.scales[scales.DRIFT]
        if len(loops := graph.loops):
            graph.loops = _loosened(loops, _LOOSE)
            graph.learn(_LEARNING_ROUNDS)
            graph.loops = _loosened(loops, _LOOSER)

        for index in range(_ROUNDS):
            layout = _as_read(graph, graph.layout(heights))
            self.seen = self._look(layout, 1 if index else _FIRST_LOOKS)
            graph.hold([_rows(graph, layout, *pair) for pair in self.seen])
            if not self.seen or graph.step(learns=True):
                break

    def is_idle(self) -> bool:
        """Whether passes lie close, and yet fit little better than they did as measured."""
        if not self.seen:
            return False
        stations = self._graph.stations
        as_measured = self._look(_as_read(self._graph, Layout.measured(stations)), _FIRST_LOOKS)
        after, before = (sum(p.log_odds() for _, p in pairs) for pairs in (self.seen, as_measured))
        readings = stations.values.shape[1] * sum(len(near.samples) for near, _ in self.seen)
        return bool(after < before + _CLEAR_GAIN * readings)

    def undo(self) -> None:
        self._graph.unknowns.vector[:], self._graph.scales = self._start
        self._graph.hold([])
        self.seen = []

    def _look(self, layout: Layout, times: int) -> list[tuple[Neighbourhoods, Prediction]]:
        """Each time, the model's sizes take a step."""
        stations = self._graph.stations
        batches = neighbourhoods(stations, layout, self._rows)
        for _ in range(times):
            found = [Prediction(stations, layout, b, self._strengths, self._sizes) for b in batches]
            self._sizes = likelier_sizes(found, self._sizes)
        return list(zip(batches, found, strict=True))


def _loosened(loops: Matches, factor: float) -> Matches:
    return replace(loops, roots=loops.roots / factor, play=loops.play * factor)


def _as_read(graph: PoseGraph, layout: Layout) -> Layout:
    """Where the readings were taken, which is ahead of the poses if their stamps are late."""
    lead = graph.unknowns.vector[graph.unknowns.lead_column]
    return replace(layout, points=layout.points + lead * layout.tangents(graph.stations))


def _rows(graph: PoseGraph, layout: Layout, near: Neighbourhoods, prediction: Prediction) -> Rows:
    """Each piece moves as a whole. Stretching one would only even out the field's roughness."""
    stations, unknowns = graph.stations, graph.unknowns
    nodes = unknowns.node_of(stations.keyframes[near.middles])
    arms = layout.points[near.samples] - planar(unknowns.poses[nodes])[:, near.pieces]
    shifts = prediction.by_shift()
    turns = (shifts * arms.conj()[..., None]).imag
    if stations.turns_with_path:
        turns[..., :2] += prediction.by_turn()
    by_sample = np.stack([shifts.real, shifts.imag, turns], axis=2)
    by_piece = np.add.reduceat(by_sample, np.flatnonzero(np.diff(near.pieces, prepend=-1)), axis=1)
    by_lead = (layout.tangents(stations)[near.samples].conj()[:, None] @ shifts).real
    jacobians = np.hstack([by_piece.reshape(len(nodes), -1, shifts.shape[2]), by_lead])
    columns = (3 * nodes[..., None] + np.arange(3)).reshape(len(nodes), -1)
    misfit = _MISFIT[stations.values.shape[1]]
    return Rows(
        prediction.costs / misfit,
        jacobians.transpose(0, 2, 1) / misfit,
        np.column_stack([columns, np.full(len(nodes), unknowns.lead_column)]),
        [scales.FIXED] * shifts.shape[2],
    )
