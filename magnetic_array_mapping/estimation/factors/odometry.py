"""Odometry's steps from each node to the next, with its steady errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...poses.odometry_model import HEAVY_TAIL, STEADY_ERRORS, exposures
from ...poses.planar import planar, xy
from ...poses.travel import turning_along
from ...survey.keyframes import Trajectory
from ..nodes import Nodes
from ..unknowns import Term, Terms
from .linearised import Rows, cauchy_weights

AXES = [0, 1, 2, 5]
"""Of a move: x, y, height and heading. Gravity holds the roll and the pitch."""
RATE_OF_AXIS = np.array([0, 0, 1, 2])
"""Rates are those of position, height and heading."""


@dataclass(frozen=True)
class Steps:
    firsts: Ints
    """(k,) each step is from this node to the next."""
    shifts: Floats
    """(k, 3) as measured."""
    travel: Floats
    turning: Floats
    seconds: Floats

    @classmethod
    def of(cls, path: Trajectory, nodes: Nodes) -> Steps:
        firsts = np.flatnonzero(np.diff(nodes.pieces) == 0)
        rows = nodes.rows

        def changes(values: Floats) -> Floats:
            return np.diff(values, axis=0)[firsts]

        travel = changes(nodes.travel)
        seconds = changes(path.times[rows]).clip(0.0) if np.ptp(path.times) else travel
        turning = changes(turning_along(path.quaternions)[rows])
        return cls(firsts, changes(path.positions[rows]), travel, turning, seconds)


def steady_terms(pieces: int, names: list[str]) -> list[Term]:
    """Each piece has its own."""
    return [
        Term(name, STEADY_ERRORS[name].large * np.eye(pieces * (1 + (name == "velocity_bias"))))
        for name in names
    ]


def odometry_rows(steps: Steps, nodes: Nodes, moves: Floats, terms: Terms, rates: Floats) -> Rows:
    """Four errors a step, along AXES. The scale multiplies the true step, which has no noise."""
    ends = np.column_stack([steps.firsts, steps.firsts + 1])
    pieces, count = nodes.pieces[steps.firsts], len(ends)
    change = moves[ends[:, 1]] - moves[ends[:, 0]]
    back = np.exp(-1j * moves[ends, 5].mean(axis=1))
    true = planar(steps.shifts + change[:, :3]) * back
    errors = np.column_stack([xy(true - planar(steps.shifts)), change[:, 2], change[:, 5]])

    effects = {name: np.zeros((count, 4, 1 + (name == "velocity_bias"))) for name in STEADY_ERRORS}
    effects["gyro_bias"][:, 3, 0], effects["veer"][:, 3, 0] = steps.seconds, steps.travel
    effects["turn_scale_error"][:, 3, 0], effects["climb"][:, 2, 0] = steps.turning, steps.travel
    effects["scale_error"][:, :2, 0] = xy(true)
    effects["velocity_bias"][:, [0, 1], [0, 1]] = steps.seconds[:, None]
    by_terms, columns = [], []
    for name in filter(terms.__contains__, effects):
        width = effects[name].shape[2]
        errors += np.einsum(
            "kaw,kw->ka", effects[name], terms.values(name).reshape(-1, width)[pieces]
        )
        by_terms.append(effects[name] * STEADY_ERRORS[name].large)
        columns.append(terms.columns(name).reshape(-1, width)[pieces])

    scale = 1 + (terms.values("scale_error")[pieces] if "scale_error" in terms else 0.0)
    by_move = np.zeros((count, 2, 4, 6))
    by_move[:, 1, :2, 0], by_move[:, 1, :2, 1] = xy(scale * back), xy(1j * scale * back)
    by_move[:, 1, 2, 2] = by_move[:, 1, 3, 5] = 1.0
    by_move[:, 0] = -by_move[:, 1]
    by_move[:, :, :2, 5] = xy(-0.5j * scale * true)[:, None]
    by_poses = by_move @ nodes.directions[ends]

    stds = rates[RATE_OF_AXIS] * np.sqrt(exposures(steps.travel, steps.turning, steps.seconds))
    jacobians = np.concatenate([by_poses[:, 0], by_poses[:, 1], *by_terms], axis=2)
    columns = [nodes.columns(ends[:, 0]), nodes.columns(ends[:, 1]), *columns]
    log_scale = -float(np.log(stds).sum())
    return Rows(
        errors / stds, jacobians / stds[..., None], np.hstack(columns), ends[:, 0], log_scale
    )


def slip_weights(rows: Rows) -> Floats:
    """(k, 4) the heavy tail. A slip in position says nothing against the heading."""
    squares = rows.errors**2
    squares[:, :2] = squares[:, :2].sum(axis=1, keepdims=True)
    return cauchy_weights(squares, HEAVY_TAIL)
