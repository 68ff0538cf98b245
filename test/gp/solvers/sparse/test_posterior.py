from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.gp.evidence import Columns, Evidence
from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.gp.solvers.sparse import SparsePosterior, plan
from magnetic_array_mapping.gp.solvers.sparse.data_window import DataWindow
from magnetic_array_mapping.gp.solvers.sparse.halo import halo_for
from magnetic_array_mapping.gp.solvers.sparse.weight_window import WeightWindow
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets

from ...problems import KERNEL, MODEL, evidence_of, observations_along, points_near

ROOM = paths.lawnmower(2.0, 1.5, 0.5, 80)
FOUR_SENSORS = 4 * board_offsets(2, 2)


def windows_of(posterior):
    return {window.get() for window in posterior._regions.windows}


def assert_faithful(sparse, evidence, points, model=MODEL):
    exact, kernel = ExactPosterior(evidence, model), model.hyperparameters
    (mean, variance), (true_mean, true_variance) = sparse.predict(points), exact.predict(points)
    np.testing.assert_allclose(mean, true_mean, rtol=0, atol=0.01 * kernel.signal_std)
    np.testing.assert_allclose(np.sqrt(variance), np.sqrt(true_variance), rtol=0.03)
    typical_gradient = kernel.signal_std / kernel.length_scale
    gradients = sparse.slopes(points)[1], exact.slopes(points)[1]
    np.testing.assert_allclose(*gradients, rtol=0, atol=0.02 * typical_gradient)


@pytest.mark.parametrize("noise_std", [1.0, 0.1])
@pytest.mark.parametrize("is_tilted", [False, True])
def test_the_basis_keeps_the_frames_block_and_agrees_with_the_exact_solver(
    noise_std, is_tilted, monkeypatch
):
    monkeypatch.setattr(plan, "_KERNEL_ENTRY_COST", 1e9)  # never in data space
    path = paths.hand_held(ROOM, np.random.default_rng(0)) if is_tilted else ROOM
    observations = observations_along(path, pose_std=[0.03] * 6, noise_std=noise_std)
    observations.values[::3, 4] = np.nan
    model = replace(MODEL, hyperparameters=replace(KERNEL, noise_std=noise_std))
    evidence = evidence_of(observations, model)
    sparse = SparsePosterior.fit(evidence, model)
    assert {type(window) for window in windows_of(sparse)} == {WeightWindow}
    assert_faithful(sparse, evidence, points_near(observations), model)


@pytest.fixture(scope="module")
def hall():
    observations = observations_along(paths.lawnmower(3.0, 36.0, 0.75, 800), FOUR_SENSORS)
    evidence = evidence_of(observations)
    return observations, evidence, SparsePosterior.fit(evidence, MODEL)


def test_many_windows_agree_with_the_exact_solver(hall):
    observations, evidence, sparse = hall
    assert len(windows_of(sparse)) > 1
    assert_faithful(sparse, evidence, points_near(observations, 1500))


def test_no_seam_shows_in_the_mean_or_the_variance(hall):
    _, evidence, sparse = hall
    line = np.linspace([1.4, 0.0, 0.0], [1.4, 36.0, 0.0], 3601)
    gaps = np.subtract(sparse.predict(line), ExactPosterior(evidence, MODEL).predict(line))
    assert np.abs(np.diff(gaps, axis=1)).max() < 2e-4 * KERNEL.signal_std


def test_the_variance_holds_all_along_a_long_corridor(monkeypatch):
    monkeypatch.setattr(plan, "_KERNEL_ENTRY_COST", 1e9)
    path = paths.through(np.array([[0.0, 0.0], [150.0, 0.0]]), 600)
    observations = observations_along(path, FOUR_SENSORS)
    evidence = evidence_of(observations)
    assert_faithful(SparsePosterior.fit(evidence, MODEL), evidence, points_near(observations))


def test_far_apart_rooms_and_floors_at_utm_coordinates_cost_only_their_own_cells():
    room = evidence_of(observations_along(ROOM, FOUR_SENSORS))
    shifts = np.array([[0, 0, 0], [0, 0, 3.3], [33_000, 22_000, 0]]) + np.array([5e5, 5.7e6, 80])
    evidence = Evidence.join(
        [replace(room, centres=room.centres + s, points=room.points + s) for s in shifts]
    )
    sparse, alone = SparsePosterior.fit(evidence, MODEL), SparsePosterior.fit(room, MODEL)
    assert len(sparse.cells) == 3 * len(alone.cells)
    assert {type(window) for window in windows_of(sparse)} == {DataWindow}
    points = room.centres + 0.1
    for shift in shifts:
        np.testing.assert_allclose(sparse.predict(points + shift), alone.predict(points), atol=0.01)
    between = sparse.predict(shifts.mean(axis=0)[None])
    np.testing.assert_allclose(between, [[0.0], [KERNEL.signal_std**2]], atol=1e-9)


def test_new_frames_are_solved_only_nearby_and_match_the_exact_solver(hall):
    observations, evidence, _ = hall
    earlier = SparsePosterior.fit(evidence[:-20], MODEL)
    sparse = earlier.extended(evidence[-20:])
    assert sparse.updates.since(earlier.updates)[:, 0, 1].min() > 30
    assert_faithful(sparse, evidence, points_near(observations, 1500))
    np.testing.assert_array_equal(sparse.evidence().targets, evidence.targets)


def test_new_frames_amid_filled_floor_match_a_whole_solve():
    floor = evidence_of(observations_along(paths.lawnmower(10.0, 10.0, 0.5, 2200)))
    crossing = observations_along(paths.through(np.array([[4.8, 4.8], [5.2, 5.2]]), 10))
    new = evidence_of(crossing)
    live = SparsePosterior.fit(floor, MODEL).extended(new)
    points = np.random.default_rng(0).uniform(0.0, [10.0, 10.0, 0.0], (1000, 3))
    mean, variance = live.predict(points)
    true_mean, true_variance = SparsePosterior.fit(Evidence.join([floor, new]), MODEL).predict(
        points
    )
    np.testing.assert_allclose(mean, true_mean, rtol=0, atol=0.01 * KERNEL.signal_std)
    np.testing.assert_allclose(np.sqrt(variance), np.sqrt(true_variance), rtol=0.03)


def solved_count(posterior):
    return len({window for window in posterior._regions.windows if window.solved is not None})


def test_a_query_solves_only_the_windows_at_its_place_and_their_size_is_bounded():
    path = paths.through(np.array([[0.0, 0.0], [300.0, 0.0]]), 3000)
    evidence = evidence_of(observations_along(path, board_offsets(4, 3)))
    sparse = SparsePosterior.fit(evidence, MODEL)
    assert solved_count(sparse) == 0
    first = sparse.predict(path.positions[100:101])
    assert solved_count(sparse) == 1
    assert max(len(window.job.cells) for window in sparse._regions.windows) <= 32
    everywhere = np.array(sparse.predict(path.positions[::100]))
    np.testing.assert_allclose(np.ravel(first), everywhere[:, 1], rtol=1e-6)


@pytest.mark.parametrize("kind", [DataWindow, WeightWindow])
def test_a_window_has_the_exact_likelihood_and_gram_matrix(kind):
    observations = observations_along(ROOM, board_offsets(3, 2))
    observations.values[::3, 4] = np.nan
    evidence, rng = evidence_of(observations), np.random.default_rng(0)
    cells = list(SparsePosterior.fit(evidence, MODEL).cells.values())
    columns = Columns(rng.normal(size=(len(ROOM), 6, 2)), rng.integers(0, 9, (len(ROOM), 2)))
    window, exact = kind(cells), ExactPosterior(evidence, MODEL)
    assert window.log_likelihood() == pytest.approx(exact.log_likelihood(), abs=0.5)
    gram, expected = window.gram([columns[c.frames] for c in cells], 9), exact.gram(columns, 9)
    np.testing.assert_allclose(gram, expected, atol=1e-3 * expected.max())


def test_a_track_is_condensed_to_a_fraction_of_its_readings_without_loss():
    path = paths.hand_held(paths.lawnmower(4.0, 3.0, 1.0, 800), np.random.default_rng(0))
    observations = observations_along(path, np.zeros((1, 3)))
    evidence = evidence_of(observations)
    sparse = SparsePosterior.fit(evidence, MODEL)
    assert sum(len(cell.skeleton().points) for cell in sparse.cells.values()) < 0.4 * len(path)
    assert_faithful(sparse, evidence, points_near(observations))


def test_the_halo_reaches_the_frames_of_an_array_that_is_many_cells_wide():
    boom = np.outer([-1.0, 0.0, 1.0], [0.0, 7.0, 0.0])
    facing_x = np.tile([0.0, 0.0, 0.0, 1.0], (400, 1))
    path = paths.Path(paths.lawnmower(1.0, 40.0, 1.0, 400).positions, facing_x)
    observations = observations_along(path, boom, pose_std=(0.005,) * 3 + (0.0,) * 3)
    evidence = evidence_of(observations)
    assert_faithful(SparsePosterior.fit(evidence, MODEL), evidence, points_near(observations))


@pytest.mark.parametrize(
    ("lane", "noise_std", "halo"), [(0.25, 0.2, 2), (1.5, 3.0, 3), (1.5, 0.2, 4)]
)
def test_the_halo_is_widest_for_precise_readings_with_gaps(lane, noise_std, halo):
    path = paths.lawnmower(6.0, 6.0, lane, round(300 / lane))
    model = replace(MODEL, hyperparameters=replace(KERNEL, noise_std=noise_std))
    evidence = evidence_of(observations_along(path, board_offsets(2, 2)), model)
    assert halo_for(list(SparsePosterior.fit(evidence, model).cells.values())) == halo


def test_a_blocks_gram_matrix_stays_positive_for_a_column_that_the_field_can_explain():
    """Such as a bias that all sensors share. It is a small difference of two large terms."""
    observations = observations_along(paths.square_laps(3.0, 3, 400), pose_std=(0.0,) * 6)
    evidence = evidence_of(observations)
    (block,) = MODEL.blocks(evidence)
    ones = Columns(np.ones((400, 30, 1)), np.zeros((400, 1), dtype=int))
    expected = ExactPosterior(evidence[::10], MODEL).gram(ones[::10], 1)
    assert block.gram(ones, 1) == pytest.approx(expected, rel=0.3)
