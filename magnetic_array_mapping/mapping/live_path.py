"""Carries the corrected path on through new keyframes of odometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..estimation.calibration.errors import timeline_of
from ..estimation.field_prior import FieldPrior
from ..estimation.nodes import moved
from ..estimation.posing import sample_rows
from ..estimation.window import follow_window
from ..maps.field_map import FieldMap
from ..poses.odometry_model import dead_reckoned
from ..poses.travel import travel_along
from ..survey.keyframes import Keyframes, Trajectory
from ..survey.origins import in_pieces
from .steps import without_biases

_OVERLAP = 5.0  # length scales of the mapped path that are solved again, to steady the heading
_REACH = 2.5  # length scales around the window
_MOST_OLDER = 400  # keyframes, which bound an update's cost


def followed(field_map: FieldMap, measured: Keyframes) -> tuple[Keyframes, Floats]:
    """`measured` are the map's keyframes in use, and then new ones. Returns them all at corrected
    poses, and the (n, 6, 6) covariances of the new ones."""
    solution, known = field_map.solution, len(field_map.path)
    assert solution.plan.drift is not None
    prior = solution.local_prior or FieldPrior.of(solution.model)
    if prior.channels == 3 and not measured[known:].has_vectors:
        prior = FieldPrior.of(solution.model)
    travel = travel_along(measured.positions)
    starts = np.flatnonzero(in_pieces(measured).starts)
    first = int(np.searchsorted(travel, travel[known - 1] - _OVERLAP * prior.length_scale))
    first = int(max(first, starts[starts < known].max(initial=0)))
    stop = int(starts[starts >= known].min(initial=len(measured)))

    positions = np.vstack([field_map.path.positions, measured.positions[known:]])
    quaternions = np.vstack([field_map.path.quaternions, measured.quaternions[known:]])
    positions[first:stop], quaternions[first:stop] = _carried_on(field_map, measured, first, stop)
    whole, rows = (
        replace(measured, positions=positions, quaternions=quaternions),
        np.arange(first, stop),
    )
    older = _calibrated(field_map, whole, _beside(whole, rows, travel, prior))
    moves, covariances = np.zeros((len(whole), 6)), np.zeros((len(whole), 6, 6))
    if stop > known:
        window = _calibrated(field_map, whole, rows)
        moves[rows], covariances[rows] = follow_window(older, window, solution.plan.drift, prior)
    if solution.corrections and solution.corrections.stds is not None:
        covariances[:, [0, 1, 2, 5], [0, 1, 2, 5]] += solution.corrections.stds[first] ** 2
    new = moved(whole[known:], moves[known:])
    positions[known:], quaternions[known:] = new.positions, new.quaternions
    positions[:known], quaternions[:known] = field_map.path.positions, field_map.path.quaternions
    return whole, covariances[known:]


def without_jitter(field_map: FieldMap, row: int) -> Trajectory:
    """One corrected pose, less the correction of its own error: later poses do not share that."""
    pose, corrections = field_map.path[row : row + 1], field_map.solution.corrections
    return moved(pose, -corrections.own[row : row + 1]) if corrections else pose


def _carried_on(
    field_map: FieldMap, measured: Keyframes, first: int, stop: int
) -> tuple[Floats, Floats]:
    """Odometry's steps from a corrected pose, without the errors that the last full solve found."""
    own, anchor = measured[first:stop], without_jitter(field_map, first)
    positions, quaternions = own.positions, own.quaternions
    if field_map.loops and (steady := field_map.loops.summary["odometry"]):
        positions, quaternions = dead_reckoned(own.times, positions, quaternions, steady[-1])
    turn = (
        Rotation.from_quat(anchor.quaternions[0].copy())
        * Rotation.from_quat(quaternions[0].copy()).inv()
    )
    turned = turn * Rotation.from_quat(np.array(quaternions))
    return anchor.positions + turn.apply(positions - positions[0]), turned.as_quat()


def _beside(whole: Keyframes, window: Ints, travel: Floats, prior: FieldPrior) -> Ints:
    """Earlier rows within the field's reach of the window."""
    first, reach = window[0], _REACH * prior.length_scale
    rows = sample_rows(whole[:first], travel[:first], prior) if first else window[:0]
    distances = cKDTree(whole.positions[window]).query(
        whole.positions[rows], distance_upper_bound=reach
    )[0]
    nearest = np.argsort(distances)[:_MOST_OLDER]
    return np.sort(rows[nearest[np.isfinite(distances[nearest])]])


def _calibrated(field_map: FieldMap, whole: Keyframes, rows: Ints) -> Keyframes:
    recordings, sensors = whole.recordings(), whole.present.shape[1]
    part, errors = whole[rows], field_map.steady_errors.widened(sensors, recordings[-1] + 1)
    if errors.present() and len(rows):
        part = errors.corrected_rows(whole, rows, recordings[rows], timeline_of(whole))
    corrections = field_map.solution.corrections
    return without_biases(part, corrections.biases_of(sensors) if corrections else 0.0)
