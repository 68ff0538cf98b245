from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import MappingError
from magnetic_array_mapping.gp.evidence import Columns, Evidence
from magnetic_array_mapping.gp.lasting import LastingErrors
from magnetic_array_mapping.gp.models.levels import Levels
from magnetic_array_mapping.gp.models.potentials import Bumps
from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.simulation import paths

from ....vector_surveys import MODEL, ONE_SENSOR, ROOM, evidence_of, observations_along

SIGNAL = MODEL.hyperparameters.signal_std


def with_kernel(**changes):
    return replace(MODEL, kernel=replace(MODEL.kernel, **changes))


def near(evidence, count=150):
    rng = np.random.default_rng(2)
    points = rng.choice(evidence.points.reshape(-1, 3), count)
    return points + rng.uniform(-0.3, 0.3, points.shape) * [1, 1, 0]


def assert_faithful(sparse, exact, points):
    (mean, covariance), (true_mean, true_covariance) = sparse.predict(points), exact.predict(points)
    spread = np.sqrt(np.einsum("nii->n", exact._model.prior_covariance(points)) / 3)
    assert (np.abs(mean - true_mean).max(axis=1) / spread).max() < 0.015
    ratios = np.einsum("nii->ni", covariance) / np.einsum("nii->ni", true_covariance)
    np.testing.assert_allclose(np.sqrt(ratios), 1, rtol=0.05)


def in_tiles(evidence, model=MODEL):
    """As a large site is solved, though this one is small enough to compare."""
    posterior = model.sparse_posterior(evidence)
    posterior.tiling._whole = None
    return posterior


def windows_of(posterior):
    return {w for by_band in posterior.tiling._windows.values() for w in by_band.values() if w}


@pytest.fixture(scope="module")
def hall():
    observations = observations_along(paths.lawnmower(1.5, 11.0, 0.5, 220))
    observations.values[::3, 3:6] = np.nan
    evidence = evidence_of(observations)
    return evidence, in_tiles(evidence), ExactPosterior(evidence, MODEL)


def test_many_windows_agree_with_the_exact_solver(hall):
    evidence, sparse, exact = hall
    assert_faithful(sparse, exact, near(evidence))
    assert len(windows_of(sparse)) > 3


def test_a_room_is_one_window_because_one_precise_sensor_informs_the_field_from_afar():
    model = replace(MODEL, noise_std=0.03)
    path = paths.lawnmower(8.0, 8.0, 1.0, 600)
    evidence = evidence_of(observations_along(path, ONE_SENSOR, pose_std=1e-4), model)
    sparse = model.sparse_posterior(evidence)
    assert_faithful(sparse, ExactPosterior(evidence, model), near(evidence, 40))
    assert len(windows_of(sparse)) == 1


def test_no_seam_shows_and_the_gradient_is_the_means(hall):
    _, sparse, _ = hall
    line = np.linspace([0.7, 0.0, 0.0], [0.7, 11.0, 0.0], 5501)
    mean, gradient = sparse.slopes(line)
    np.testing.assert_allclose(
        np.diff(mean, axis=0) / 0.002, (gradient[1:] + gradient[:-1])[..., 1] / 2, atol=0.01
    )
    std = np.sqrt(sparse.predict(line)[1][:, 2, 2])
    assert np.abs(np.diff(np.log(std), 2)).max() < 1e-3


def test_new_frames_are_solved_only_nearby_and_match_the_exact_solver(hall):
    evidence, _, exact = hall
    earlier = in_tiles(evidence[:-12])
    earlier.slopes(evidence.centres)
    sparse = earlier.extended(evidence[-12:])
    assert sparse.updates.since(earlier.updates)[:, 0, 1].min() > 8
    assert sparse.tiling._windows[0, 0, 0] == earlier.tiling._windows[0, 0, 0] != {}
    assert_faithful(sparse, exact, near(evidence))
    np.testing.assert_array_equal(sparse.evidence().targets, evidence.targets)


def test_far_from_the_readings_and_at_utm_coordinates_nothing_is_lost(hall):
    evidence, sparse, _ = hall
    shift, points = np.array([5e5, 5.7e6, 0.0]), near(evidence[:40], 20)
    moved = replace(evidence, centres=evidence.centres + shift, points=evidence.points + shift)
    far = in_tiles(moved)
    np.testing.assert_allclose(far.slopes(points + shift)[0], sparse.slopes(points)[0], atol=1e-3)
    mean, covariance = far.predict(points)
    assert not mean.any() and (covariance == MODEL.prior_covariance(points)).all()


def test_a_tilted_board_agrees_with_the_exact_solver():
    path = paths.hand_held(paths.lawnmower(2.0, 2.0, 0.5, 100), np.random.default_rng(0))
    observations = observations_along(path)
    model = with_kernel(levels=Levels.of(observations.points[..., 2].ravel()))
    evidence = evidence_of(observations, model)
    assert_faithful(
        model.sparse_posterior(evidence), ExactPosterior(evidence, model), near(evidence)
    )


def test_errors_that_last_from_cell_to_cell_agree_with_the_exact_solver():
    errors = LastingErrors(((0.8, 0, 0), (0.3, 0.6, 0), (0, 0, 0.3)), 6.0, 0.09)
    model = replace(MODEL, noise_std=0.32, lasting=errors)
    evidence = evidence_of(observations_along(ROOM, ONE_SENSOR, pose_std=0.002), model)
    exact, points = ExactPosterior(evidence, model), near(evidence)
    assert_faithful(model.sparse_posterior(evidence[:200]).extended(evidence[200:]), exact, points)
    as_white = ExactPosterior(evidence, replace(model, lasting=None))
    assert np.abs(as_white.slopes(points)[0] - exact.slopes(points)[0]).max() > 0.05 * SIGNAL


def test_two_floors_and_their_stairs_agree_with_the_exact_solver():
    model = with_kernel(levels=Levels((0.0, 3.0), 0.1), bumps=Bumps(0.8, 0.5))
    model = replace(model, noise_std=0.5)
    floor = evidence_of(observations_along(paths.lawnmower(2.0, 2.0, 0.5, 150), ONE_SENSOR), model)
    stairs = np.linspace(floor.centres[-1], floor.centres[-1] + [3.0, 0.0, 3.0], 42)[1:-1]
    steps = replace(floor[-40:][::-1], centres=stairs, points=stairs[:, None])
    shift = np.array([5.0, 2.0, 3.0])
    upper = replace(floor, centres=floor.centres + shift, points=floor.points + shift)
    evidence = Evidence.join([floor, steps, upper])
    sparse, points = in_tiles(evidence, model), np.vstack([near(evidence), stairs])
    assert_faithful(sparse, ExactPosterior(evidence, model), points)
    alone = sparse.predict(stairs[20:21])
    np.testing.assert_allclose(alone[0][0], sparse.predict(stairs)[0][20], atol=1e-9)


def test_only_a_flat_room_with_a_cheap_basis_gets_the_finest_one():
    evidence = evidence_of(observations_along(ROOM, ONE_SENSOR))
    noisy = replace(evidence, weights=evidence.weights / 30)
    rough = with_kernel(bumps=Bumps(0.22, 0.5))
    fine, coarse = (m.sparse_posterior(noisy).space.effort.of_signal for m in (MODEL, rough))
    assert fine < coarse


def test_a_floors_window_leaves_the_other_floors_out():
    model = replace(with_kernel(levels=Levels((0.0, 3.0), 0.1)), noise_std=0.5)
    floor = evidence_of(observations_along(paths.lawnmower(2.0, 2.0, 0.5, 50), ONE_SENSOR), model)
    rise = np.array([0.0, 0.0, 3.0])
    upper = replace(floor, centres=floor.centres + rise, points=floor.points + rise)
    sparse = in_tiles(Evidence.join([floor, upper]), model)
    sparse.slopes(floor.centres)
    assert max(c.evidence.centres[:, 2].max() for w in windows_of(sparse) for c in w.cells) < 1


def test_a_cell_that_grows_again_and_again_holds_all_its_frames():
    evidence = evidence_of(observations_along(paths.lawnmower(0.5, 0.5, 0.25, 40)))
    sparse = MODEL.sparse_posterior(evidence[:16])
    for start in range(16, 40, 6):
        sparse = sparse.extended(evidence[start : start + 6])
        sparse.slopes(evidence.centres[:1])
    assert_faithful(sparse, ExactPosterior(evidence, MODEL), near(evidence))


def test_a_block_integrates_the_field_out_as_the_exact_solver_does():
    evidence = evidence_of(observations_along(paths.lawnmower(2.0, 2.0, 0.5, 100)))
    (block,) = MODEL.blocks(evidence)
    values = np.concatenate([evidence.factors[..., :2] * 100, evidence.targets[..., None]], axis=2)
    columns = Columns(values, np.column_stack([np.arange(100) // 25, np.full((100, 2), [4, 5])]))
    expected = ExactPosterior(evidence, MODEL).gram(columns, 6)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(
        block.gram(columns[block.frames], 6) / scale, expected / scale, atol=0.15
    )


def test_an_array_in_millimetres_is_refused():
    evidence = evidence_of(observations_along(ROOM))
    with pytest.raises(MappingError, match=r"Check array\.offsets"):
        MODEL.sparse_posterior(replace(evidence, points=1000 * evidence.points))
