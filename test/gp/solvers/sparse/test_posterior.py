from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.gp.evidence import Evidence
from magnetic_array_mapping.gp.lasting import LastingErrors
from magnetic_array_mapping.gp.models.levels import Levels
from magnetic_array_mapping.gp.models.potentials import Bumps
from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.gp.solvers.sparse import SparsePosterior
from magnetic_array_mapping.gp.solvers.sparse.frames import Compression
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets

from ....vector_surveys import MODEL, ONE_SENSOR, evidence_of, observations_along
from ... import problems
from .comparing import assert_faithful, gaps, in_windows, near, shifted

SIGNAL = MODEL.hyperparameters.signal_std


def with_kernel(**changes):
    return replace(MODEL, kernel=replace(MODEL.kernel, **changes))


@pytest.fixture(scope="module")
def hall():
    observations = observations_along(paths.lawnmower(1.5, 11.0, 0.5, 220))
    observations.values[::3, 3:6] = np.nan
    evidence = evidence_of(observations)
    return evidence, in_windows(evidence, MODEL), ExactPosterior(evidence, MODEL)


def test_many_windows_agree_with_the_exact_solver(hall):
    evidence, sparse, exact = hall
    assert_faithful(sparse, exact, near(evidence))
    assert len(sparse._windows) > 3


def test_no_seam_shows_and_the_gradient_is_the_means(hall):
    _, sparse, _ = hall
    line = np.linspace([0.7, 0.0, 0.0], [0.7, 11.0, 0.0], 5501)
    mean, gradient = sparse.slopes(line)
    np.testing.assert_allclose(
        np.diff(mean, axis=0) / 0.002, (gradient[1:] + gradient[:-1])[..., 1] / 2, atol=0.1
    )
    std = np.sqrt(sparse.predict(line)[1][:, 2, 2])
    assert np.abs(np.diff(np.log(std), 2)).max() < 1e-3


def test_an_answer_does_not_depend_on_what_else_is_asked(hall):
    evidence, sparse, _ = hall
    points = near(evidence)
    for alone, among in zip(sparse.predict(points[7:8]), sparse.predict(points), strict=True):
        np.testing.assert_allclose(alone[0], among[7], atol=1e-9)


def test_new_frames_are_solved_only_nearby_and_match_the_exact_solver(hall):
    evidence, _, exact = hall
    earlier = in_windows(evidence[:-12], MODEL)
    earlier.slopes(evidence.centres)
    sparse = earlier.extended(evidence[-12:])
    assert sparse.updates.since(earlier.updates)[:, 0, 1].min() > 8
    assert sparse._windows[0] is earlier._windows[0] and len(sparse._windows) < len(sparse.cells)
    sparse.whole = None
    assert_faithful(sparse, exact, near(evidence))
    np.testing.assert_array_equal(sparse.evidence().targets, evidence.targets)


def test_a_map_that_grows_from_a_few_frames_splits_its_cells_and_holds_all(hall):
    evidence, at_once, exact = hall
    sparse = SparsePosterior.fit(evidence[:10], MODEL)
    for start in range(10, len(evidence), 15):
        sparse = sparse.extended(evidence[start : start + 15])
    assert len(sparse.cells) >= len(at_once.cells)
    assert_faithful(sparse, exact, near(evidence))


def test_far_from_the_readings_and_at_utm_coordinates_nothing_is_lost(hall):
    evidence, sparse, _ = hall
    shift, points = np.array([5e5, 5.7e6, 0.0]), near(evidence[:40], 20)
    far = in_windows(shifted(evidence, shift), MODEL)
    np.testing.assert_allclose(far.slopes(points + shift)[0], sparse.slopes(points)[0], atol=0.01)
    mean, covariance = far.predict(points)
    np.testing.assert_allclose(mean, 0.0, atol=1e-9)
    np.testing.assert_allclose(covariance, MODEL.prior_covariance(points), atol=1e-9)


def test_a_query_summarises_only_the_cells_around_it():
    path = paths.through(np.array([[0.0, 0.0], [600.0, 0.0]]), 6000)
    sparse = SparsePosterior.fit(evidence_of(observations_along(path, ONE_SENSOR)), MODEL)
    sparse.predict(path.positions[100:101])
    assert 1 < sum(cell._summary is not None for cell in sparse.cells) < len(sparse.cells) / 2


def test_errors_that_last_from_cell_to_cell_agree_with_the_exact_solver():
    """On laps, passes disagree by those errors, and so say what they are in the next cell."""
    errors = LastingErrors(((1.6, 0, 0), (0.6, 1.2, 0), (0, 0, 0.6)), 6.0, 0.36, length=4.0)
    model = replace(MODEL, noise_std=0.62, lasting=errors)
    observations = observations_along(paths.square_laps(7.0, 3, 600), ONE_SENSOR, pose_std=0.002)
    observations.values[:] += 2 * np.sin(np.arange(600)[:, None] / 15 + [0, 1, 2])
    evidence = evidence_of(observations, model)
    exact, points, sparse = (
        ExactPosterior(evidence, model),
        near(evidence),
        in_windows(evidence, model),
    )
    assert len(sparse.cells) > 1 and gaps(sparse, exact, points)[0] < 0.01
    grown = SparsePosterior.fit(evidence[:200], model).extended(evidence[200:])
    assert_faithful(grown, exact, points)
    as_white = ExactPosterior(evidence, replace(model, lasting=None))
    assert np.abs(as_white.slopes(points)[0] - exact.slopes(points)[0]).max() > 0.05 * SIGNAL


def test_two_floors_and_their_stairs_agree_with_the_exact_solver():
    model = with_kernel(levels=Levels((0.0, 3.0), 0.1), bumps=Bumps(0.8, 0.5))
    model = replace(model, noise_std=0.5)
    floor = evidence_of(observations_along(paths.lawnmower(2.0, 2.0, 0.5, 150), ONE_SENSOR), model)
    stairs = np.linspace(floor.centres[-1], floor.centres[-1] + [3.0, 0.0, 3.0], 42)[1:-1]
    steps = replace(floor[-40:][::-1], centres=stairs, points=stairs[:, None])
    evidence = Evidence.join([floor, steps, shifted(floor, np.array([5.0, 2.0, 3.0]))])
    points = np.vstack([near(evidence), stairs])
    assert_faithful(in_windows(evidence, model), ExactPosterior(evidence, model), points)


def test_a_floors_window_spends_its_halo_on_its_own_floor():
    model = replace(with_kernel(levels=Levels((0.0, 2.5), 0.1)), noise_std=0.5)
    floor = evidence_of(observations_along(paths.lawnmower(1.0, 30.0, 0.5, 900), ONE_SENSOR), model)
    sparse = in_windows(Evidence.join([floor, shifted(floor, np.array([0.0, 0.0, 2.5]))]), model)
    assert np.mean(sparse.window_of(0, 200).pivots[:, 2] > 1) < 0.2


@pytest.mark.parametrize("are_moved", [False, True])
def test_the_slopes_at_a_boards_frames_are_the_exact_ones(are_moved):
    observations = problems.observations_along(paths.lawnmower(2.0, 1.5, 0.5, 80))
    evidence, model = problems.evidence_of(observations), problems.MODEL
    asked = shifted(evidence, are_moved * np.array([0.1, -0.08, 0.0]))
    (mean, gradient), (true_mean, true_gradient) = (
        solved.slopes_at_frames(asked.centres, asked.points, are_moved)
        for solved in (SparsePosterior.fit(evidence, model), ExactPosterior(evidence, model))
    )
    assert np.std(mean - true_mean) < 0.005 * np.std(true_mean)
    assert np.std(gradient - true_gradient) < 0.02 * np.std(true_gradient)


def test_a_boards_frames_are_compressed_unless_its_sensors_move_against_each_other():
    points = paths.lawnmower(2.0, 1.5, 0.5, 20).sensor_positions(board_offsets())
    compression = Compression.of(problems.MODEL, points, 1e-4)
    values = problems.FIELD.magnitudes(points)[..., None]
    assert len(compression.sensors) < 15
    assert np.std(compression.spread(values[:, compression.sensors]) - values) < 0.02
    points[10:, 4] += 0.02
    assert len(Compression.of(problems.MODEL, points, 1e-4).sensors) == 30


def test_a_track_is_condensed_to_a_fraction_of_its_readings_without_loss():
    path = paths.hand_held(paths.lawnmower(4.0, 3.0, 1.0, 800), np.random.default_rng(0))
    evidence = problems.evidence_of(problems.observations_along(path, ONE_SENSOR))
    sparse = SparsePosterior.fit(evidence, problems.MODEL)
    assert len(sparse.whole.pivots) < 0.4 * len(path)
    assert_faithful(sparse, ExactPosterior(evidence, problems.MODEL), near(evidence))


def test_the_halo_reaches_the_frames_of_an_array_that_is_many_cells_wide():
    boom = np.outer([-1.0, 0.0, 1.0], [0.0, 7.0, 0.0])
    facing_x = np.tile([0.0, 0.0, 0.0, 1.0], (400, 1))
    path = paths.Path(paths.lawnmower(1.0, 40.0, 1.0, 400).positions, facing_x)
    observations = problems.observations_along(path, boom, pose_std=(0.005,) * 3 + (0.0,) * 3)
    evidence = problems.evidence_of(observations)
    exact = ExactPosterior(evidence, problems.MODEL)
    assert_faithful(in_windows(evidence, problems.MODEL), exact, near(evidence))
