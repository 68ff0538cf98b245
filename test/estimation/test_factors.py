"""Every factor's derivatives against finite differences, and the field's against the exact GP."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.estimation.calibration.errors import OF_TIMING
from magnetic_array_mapping.estimation.calibration.terms import USUAL, offsets_term, terms_of
from magnetic_array_mapping.estimation.factors.ties import Ties, tie_rows
from magnetic_array_mapping.estimation.field_prior import Bell, FieldPrior
from magnetic_array_mapping.estimation.local_field import LocalField
from magnetic_array_mapping.estimation.measured_source import MeasuredSource
from magnetic_array_mapping.estimation.odometry_source import OdometrySource
from magnetic_array_mapping.estimation.problem import Problem
from magnetic_array_mapping.gp.models.potentials import Bumps, Layer
from magnetic_array_mapping.poses.drift_rates import USUAL_RATES
from magnetic_array_mapping.poses.travel import smooth_travel
from magnetic_array_mapping.simulation import board, paths, sites

from ..miscalibrated import FIELD, FOUR, mapper_of

PRIORS = {
    1: FieldPrior((Bell(0.6, 3.0),), 0.1, (0.5, 0.02, 0.05)),
    3: FieldPrior((Layer(-0.9, 2.5), Bumps(0.8, 0.5)), 0.1, (0.5, 0.02, 0.05, 0.0, 0.0)),
}


@cache
def tumbling(sensors):
    """Two recordings of an array that turns about every axis."""
    rng, offsets = np.random.default_rng(0), FOUR if sensors == 4 else board.board_offsets(3, 3)
    ring = sites.ring(1.0, 0.6, 1)
    path = paths.hand_held(paths.through(ring, 40), rng, sway=0.1, tilt=0.6)
    frames = replace(
        board.record(FIELD, path, rng, offsets=offsets, rate=1.0), starts_recording=True
    )
    return mapper_of(frames, frames, **{"input.reject_outliers": False}).snapshot().keyframes


def problem_of(channels, sensors=4, stride=1, is_measured=False):
    keyframes = tumbling(sensors)
    rows, pieces = np.arange(len(keyframes)), keyframes.recordings()
    travel = smooth_travel(keyframes.positions, pieces)
    if is_measured:
        covariances = np.tile(np.diag([0.03, 0.02, 0.01, 0.01, 0.02, 0.03]) ** 2, (len(rows), 1, 1))
        source = MeasuredSource(covariances, rows, pieces, travel)
        source.length = 0.4
    else:
        ends = np.flatnonzero(keyframes.starts | np.roll(keyframes.starts, -1))
        source = OdometrySource(keyframes, np.union1d(rows[::stride], ends), travel, USUAL_RATES)
    terms = terms_of(keyframes, channels, True, True) + offsets_term(keyframes) * (channels == 1)
    problem = Problem(keyframes, source, rows, PRIORS[channels], terms)
    problem.widths = dict.fromkeys(problem.terms.slots, 1.0)
    problem.ties = Ties(
        np.array([-1, 0]),
        np.array([0, len(source.nodes) - 1]),
        np.zeros((2, 4)),
        np.full((2, 4), 0.1),
    )
    problem.begin()
    problem.connect()
    return problem


def difference(problem, errors, direction, step):
    at, sides = problem.unknowns, []
    for sign in (1, -1):
        problem.go_to(at + sign * step * direction)
        sides.append(errors())
    problem.go_to(at)
    return (sides[0] - sides[1]) / (2 * step)


def along(rows, direction):
    return np.einsum("kqw,kw->kq", rows.jacobians, direction[rows.columns])


def direction_of(problem, name):
    direction = np.zeros(len(problem.unknowns))
    columns = np.arange(problem.nodes.size) if name == "poses" else problem.terms.columns(name)
    direction[columns] = np.random.default_rng(1).normal(size=len(columns))
    return direction


@pytest.mark.parametrize("factor", ["odometry", "measured poses", "ties"])
def test_a_factor_of_the_poses_has_its_derivatives(factor, monkeypatch):
    monkeypatch.setattr("magnetic_array_mapping.estimation.factors.odometry.HEAVY_TAIL", np.inf)
    problem, rng = problem_of(3, is_measured=factor == "measured poses"), np.random.default_rng(0)
    problem.go_to(rng.normal(0.0, 0.3, len(problem.unknowns)))

    def rows():
        if factor == "ties":
            return tie_rows(problem.ties, problem.nodes, problem.moves)
        return problem.source.rows(problem.poses, problem.terms)

    direction = rng.normal(size=len(problem.unknowns))
    expected = difference(problem, lambda: rows().errors, direction, 1e-6)
    assert np.abs(expected).max() > 1
    np.testing.assert_allclose(along(rows(), direction), expected, rtol=1e-5, atol=1e-4)


def field_errors(problem):
    """The function that the field's factor linearises: the misses along each sample's own axes,
    whitened as they are now."""
    whole = problem.neighbourhoods[(problem.neighbourhoods.members[:, -1] >= 0)]
    members, block = whole.members, whole.block

    def predicted():
        readings = problem.readings()
        field = LocalField(readings, members, problem.terms.values("earth"))
        turns = Rotation.from_matrix(readings.rotations[members[:, -block:]].reshape(-1, 3, 3))
        return field.predict(problem.prior, block, True), turns

    first, turned = predicted()
    whitener = first.by_values.reshape(*first.errors.shape, -1)[..., -first.errors.shape[1] :]

    def errors():
        found, turns = predicted()
        misses = found.misses
        if problem.prior.channels == 3:
            back = (turned * turns.inv()).as_matrix()
            misses = misses.reshape(len(back), -1, 3) @ back.transpose(0, 2, 1)
        return np.einsum("bqp,bp->bq", whitener, misses.reshape(first.misses.shape))

    return whole, errors


CASES = [
    (name, channels, sensors)
    for channels, sensors in ((1, 4), (3, 4), (3, 9))
    for name in ("poses", "poses between nodes", "measured poses", "earth", *USUAL)
    if (name, channels) != ("sensor_offsets", 3)
]


@pytest.mark.parametrize(("name", "channels", "sensors"), CASES)
def test_the_fields_factor_has_its_derivatives(name, channels, sensors):
    problem = problem_of(channels, sensors, 1 + 2 * ("between" in name), "measured" in name)
    direction, (whole, errors) = (
        direction_of(problem, "poses" if "poses" in name else name),
        field_errors(problem),
    )
    factor = problem.field_factor(problem.readings(), problem.calibrating)
    rows = replace(factor, is_scale_open=False).rows(whole)[0]
    step = 1e-4 if "poses" in name else 0.002
    expected, found = difference(problem, errors, direction, step), along(rows, direction)
    if name in ("levels", "recording_gains", "bias_drifts"):
        # What a whole neighbourhood shares of these is no evidence, so that part is left out.
        level = rows.jacobians[..., np.isin(rows.columns[0], problem.terms.columns("earth"))]
        beside = np.eye(level.shape[1]) - level @ np.linalg.pinv(level)
        expected, found = ((beside @ v[..., None])[..., 0] for v in (expected, found))
        errors_now = (beside @ rows.errors[..., None])[..., 0]
    else:
        errors_now = rows.errors
    if name in ("distortion", "sensor_distortions", "recording_gains"):
        # These also change the volume of the values' space, which lies along the errors.
        unit = errors_now / np.linalg.norm(errors_now, axis=1, keepdims=True)
        expected, found = (
            v - unit * (unit * v).sum(axis=1, keepdims=True) for v in (expected, found)
        )
    # A lag follows the mean velocity of two steps, and a gain's volume moves with its level.
    most = 0.06 if name in (*OF_TIMING, "recording_gains") else 0.02
    np.testing.assert_allclose(rows.errors, errors(), atol=1e-6)
    assert np.linalg.norm(found - expected) < most * np.linalg.norm(expected)


def test_a_rigid_motion_changes_no_error_of_the_field():
    problem = problem_of(3)
    factor = problem.field_factor(problem.readings(), [])
    rows = factor.rows(problem.neighbourhoods)[0]
    x, y, _ = problem.places.T
    turn = np.zeros(len(problem.unknowns))
    turn[: problem.nodes.size] = np.column_stack([0.3 - y, x, 0 * x + 0.2, 0 * x + 1]).ravel()
    wrong = along(rows, turn)
    earth = np.cross([0.0, 0.0, 1.0], problem.terms.values("earth"))
    turn[problem.terms.columns("earth")] = np.linalg.solve(problem.terms.bases["earth"], earth)
    assert np.abs(along(rows, turn)).max() < 1e-3 * np.abs(wrong).max()


def test_the_sensors_factor_has_the_curvature_of_its_pull():
    problem = problem_of(3, 9)
    column = problem.terms.columns("sensor_biases")
    before = problem.sensor_costs(problem.readings())[0].clique
    step = direction_of(problem, "sensor_biases") * 1e-3
    problem.go_to(problem.unknowns + step)
    after = problem.sensor_costs(problem.readings())[0].clique
    own = np.isin(before.unknowns, column)
    expected = -(before.hessian @ step[before.unknowns])[own]
    assert np.linalg.norm((after.pull - before.pull)[own] - expected) < 0.05 * np.linalg.norm(
        expected
    )


@pytest.mark.parametrize("channels", [1, 3])
def test_the_sparse_likelihood_is_near_the_exact_one(channels):
    rng = np.random.default_rng(0)
    path = paths.through(sites.lanes(2.0, 3, 0.4), 48)
    keyframes = mapper_of(board.record(FIELD, path, rng, offsets=FOUR)).snapshot().keyframes
    rows, travel = (
        np.arange(len(keyframes)),
        smooth_travel(keyframes.positions, keyframes.recordings()),
    )
    source = MeasuredSource(keyframes.covariances, rows, 0 * rows, travel)
    problem = Problem(keyframes, source, rows, PRIORS[channels])
    problem.begin()
    problem.connect()
    earth, block = problem.terms.values("earth"), problem.neighbourhoods.block

    def costs(readings):
        whole = LocalField(readings, rows[None], earth)
        root = np.linalg.cholesky(
            whole.covariance(problem.prior, problem.prior.parts(whole.pairs))[0]
        )
        exact = (
            np.sum(solve_triangular(root, whole.values[0], lower=True) ** 2) / 2
            + np.log(root.diagonal()).sum()
        )
        found = LocalField(readings, problem.neighbourhoods.members, earth).predict(
            problem.prior, block, False
        )
        q = found.errors.shape[1]
        scales = np.einsum("bii->bi", found.by_values.reshape(len(found.errors), q, -1)[..., -q:])
        return np.array([exact, np.sum(found.errors**2) / 2 - np.log(scales).sum()])

    readings = problem.readings()
    exact, sparse = at_truth = costs(readings)
    assert abs(sparse - exact) < 0.05 * readings.values.size
    shift = np.outer(rows > 30, [0.06, 0.04, 0.0])[:, None]
    exact, sparse = costs(replace(readings, points=readings.points + shift)) - at_truth
    assert exact > 10 and sparse == pytest.approx(exact, rel=0.3)
