"""Fits the path to the field between its passes, once the loops have brought them together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from . import scales
from .graph import PoseGraph
from .layout import Layout
from .least_squares import Rows
from .local_field import USUAL_SIZES, Prediction, likelier_sizes, strengths_of
from .neighbourhoods import Neighbourhoods, neighbourhoods
from .planar import planar

_LOOSE = 3.0  # times their errors: the loops now only keep the passes within the field's reach
_ROUNDS, _LEARNING_ROUNDS = 6, 4
_FIRST_STEPS = 2  # of the sizes, before the path follows them
# Times the predicted errors, by channels. No real field follows the model, and one channel alone
# has no other to check it.
_MISFIT = {1: 2.0, 3: 1.4}


def fit_to_field(graph: PoseGraph, heights: Floats, rows: Ints) -> None:
    """Moves the stations `rows`, and leaves the field's costs in the graph."""
    stations, loops = graph.stations, graph.loops
    # What the model misses would pass for drift, so the rates may only fall from here.
    graph.most_drift = graph.scales[scales.DRIFT]
    graph.loops = replace(loops, roots=loops.roots / _LOOSE, play=loops.play * _LOOSE)
    graph.solve(_LEARNING_ROUNDS, learns=True)

    strengths, sizes = strengths_of(stations), USUAL_SIZES
    for index in range(_FIRST_STEPS + _ROUNDS):
        layout = _as_read(graph, graph.layout(heights))
        batches = neighbourhoods(stations, layout, rows)
        predictions = [Prediction(stations, layout, near, strengths, sizes) for near in batches]
        sizes = likelier_sizes(predictions, sizes)
        if index >= _FIRST_STEPS:
            graph.hold(
                [_rows(graph, layout, *pair) for pair in zip(batches, predictions, strict=True)]
            )
            graph.step(learns=True)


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
