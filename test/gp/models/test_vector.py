from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.gp import lasting
from magnetic_array_mapping.gp.models import vector_learning
from magnetic_array_mapping.gp.models.levels import Levels
from magnetic_array_mapping.gp.models.potentials import Bumps, Layer
from magnetic_array_mapping.gp.models.trend import Trend
from magnetic_array_mapping.gp.models.vector import VectorModel
from magnetic_array_mapping.gp.models.vector_kernel import VectorKernel
from magnetic_array_mapping.gp.models.vector_patch import VectorPatch
from magnetic_array_mapping.gp.noise import Observations, covariance_roots
from magnetic_array_mapping.poses.travel import travel_along
from magnetic_array_mapping.settings import KernelSettings
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.fields import EARTH_FIELD, DipoleField, KernelField

from ...vector_surveys import FIELD, MODEL, ONE_SENSOR, ROOM, evidence_of, observations_along

RNG = np.random.default_rng(0)
POINTS = RNG.uniform([-1, -1, -0.2], [1, 1, 0.2], (12, 3))
THICK = Levels((0.0,), 0.2)
TREND = Trend(2.0, 1.0, (1.0, 0.0, -3.0))


def model_of(*layers, bumps=None, levels=THICK):
    return VectorModel(VectorKernel(levels, layers, bumps), 0.1)


@pytest.mark.parametrize(
    ("model", "has_sources"),
    [
        (model_of(Layer(-0.8, 3.0)), False),
        (model_of(Layer(-0.8, 3.0), Layer(1.5, 2.0)), False),
        (model_of(bumps=Bumps(0.7, 2.0)), True),
    ],
)
def test_the_field_has_no_curl_and_that_of_layers_no_divergence(model, has_sources):
    gradients = model.slopes(POINTS * 0.9, POINTS, RNG.normal(size=36))[1]
    size = np.abs(gradients).max()
    assert np.abs(gradients - gradients.transpose(0, 2, 1)).max() < 1e-3 * size
    assert (np.abs(np.einsum("nii->n", gradients)).max() > 1e-3 * size) == has_sources


def test_the_gradient_is_that_of_the_covariance_on_floors_and_between_them():
    layers, levels = (Layer(-1.2, 3.0), Layer(1.5, 2.0)), Levels((0.0, 3.0), 0.3)
    model = VectorModel(VectorKernel(levels, layers, Bumps(0.7, 2.0), TREND), 0.1)
    rng = np.random.default_rng(1)
    points, sources = rng.uniform([0, 0, -1], [2, 2, 4], (2, 60, 3))
    weights = rng.normal(size=180)

    def field(shift):
        return (model.covariance(points + shift, sources) @ weights).reshape(-1, 3)

    mean, gradient = model.slopes(points, sources, weights)
    expected = np.stack([field(step) - field(-step) for step in 1e-5 * np.eye(3)], axis=2) / 2e-5
    np.testing.assert_allclose(mean, field(0.0), atol=1e-8)
    np.testing.assert_allclose(gradient, expected, atol=1e-3 * np.abs(expected).max())


def test_a_layers_covariance_is_that_of_random_dipoles_in_a_plane():
    x, y = np.meshgrid(*[np.arange(-12, 12, 0.2)] * 2)
    arms = POINTS[:, None] - np.column_stack([x.ravel(), y.ravel(), np.full(x.size, -0.8)])
    distances = np.linalg.norm(arms, axis=2)[..., None, None]
    by_moment = 3 * arms[..., None] * arms[..., None, :] / distances**5 - np.eye(3) / distances**3
    rows = by_moment.transpose(0, 2, 1, 3).reshape(36, -1)
    summed, ours = rows @ rows.T, model_of(Layer(-0.8, 3.0)).covariance(POINTS, POINTS)
    np.testing.assert_allclose(summed * ours[0, 0] / summed[0, 0], ours, atol=1e-3 * ours.max())
    assert model_of(Layer(-0.8, 3.0)).prior_covariance(np.zeros((1, 3)))[
        0
    ].diagonal() == pytest.approx([9, 9, 18])


def test_the_covariance_is_valid_and_bounded_through_floors_and_their_steel():
    model = model_of(Layer(-1.2, 3.0), Layer(1.5, 2.0), levels=Levels((0.0, 3.0), 0.3))
    points = np.column_stack([RNG.uniform(0, 0.5, (150, 2)), np.linspace(-2.0, 5.0, 150)])
    covariance = model.covariance(points, points)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9 * covariance.max()
    assert covariance.diagonal().min() > 5 and covariance.max() < 3000
    np.testing.assert_allclose(
        covariance.diagonal(), np.einsum("nii->ni", model.prior_covariance(points)).ravel()
    )


def test_floors_are_told_from_stairs_and_a_room_is_one_level():
    floors = np.repeat([1.2, 4.4], 2000) + RNG.normal(0.0, 0.05, 4000)
    levels = Levels.of(np.r_[floors, np.linspace(1.2, 4.4, 300)])
    assert levels.middles == pytest.approx((1.2, 4.4), abs=0.02)
    room = Levels.of(np.r_[RNG.uniform(0.2, 1.8, 5000), 9.0])
    assert (*room.middles, room.half_thickness) == pytest.approx((1.0, 0.8), abs=0.02)


def test_the_noise_block_of_a_turned_and_shifted_frame_matches_monte_carlo():
    root = RNG.normal(0.0, 0.004, (6, 6))
    centre, arms = np.array([1.0, 1.0, 0.0]), RNG.uniform(-0.3, 0.3, (3, 3)) * [1, 1, 0]
    errors = RNG.normal(size=(6000, 6)) @ root.T
    turns = Rotation.from_rotvec(errors[:, 3:]).as_matrix()
    true = FIELD.vectors(centre + errors[:, None, :3] + arms @ turns.transpose(0, 2, 1))
    sampled = np.cov((true @ turns).reshape(6000, -1).T)  # as read, and turned by the wrong pose

    values = (FIELD.vectors(centre + arms) - EARTH_FIELD).reshape(1, -1)
    frame = Observations(centre[None], arms[None], values, covariance_roots((root @ root.T)[None]))
    factors = evidence_of(frame).factors[0]
    assert np.linalg.norm(factors @ factors.T - sampled) < 0.06 * np.linalg.norm(sampled)


def learned(observations):
    return VectorModel.learn(observations, EARTH_FIELD, KernelSettings()).model


def test_learning_finds_the_steels_side_and_depth_and_nothing_else():
    model = learned(observations_along(ROOM, pose_std=0.0))
    depth = np.average(
        [-k.height for k in model.kernel.layers], weights=[k.variance for k in model.kernel.layers]
    )
    assert 0.7 < depth < 1.2 and model.noise_std == pytest.approx(0.1, rel=0.15)
    assert all(layer.height < 0 for layer in model.kernel.layers)
    assert model.kernel.bumps is model.kernel.trend is model.lasting is None


def test_bumps_take_over_where_the_steel_is_beside_the_path():
    rng = np.random.default_rng(3)
    wall = DipoleField(
        rng.uniform([-2, 0.7, -2], [14, 1.0, 2], (150, 3)), rng.normal(size=(150, 3))
    )
    flat = observations_along(paths.lawnmower(12.0, 0.3, 0.15, 500), pose_std=0.0)
    flat = replace(flat, arms=flat.arms[..., [0, 2, 1]])  # an upright board
    values = wall.vectors(flat.points) - EARTH_FIELD + rng.normal(0.0, 0.1, flat.points.shape)
    kernel = learned(replace(flat, values=values.reshape(500, -1))).kernel
    assert kernel.bumps.std > 0.2 * kernel.signal_std


def test_errors_that_last_along_the_path_are_not_taken_for_the_field():
    observations = observations_along(ROOM, ONE_SENSOR, pose_std=0.0)
    travel = travel_along(ROOM.positions)
    errors = np.linalg.cholesky(lasting.correlation(travel, travel)) @ RNG.normal(size=(300, 3))
    model = learned(replace(observations, values=observations.values + 0.5 * errors))
    assert model.noise_std == pytest.approx(0.5, rel=0.35) and model.lasting is not None
    assert model.hyperparameters.length_scale > 0.4


def walked(path, field):
    """One noisy sensor, in a field of one's choice."""
    values = field + np.random.default_rng(1).normal(0.0, 0.3, field.shape)
    return Observations(
        path.positions, np.zeros((len(path), 1, 3)), values, np.zeros((len(path), 6, 0))
    )


def slow_errors(path, length, std):
    travel, rng = travel_along(path.positions), np.random.default_rng(2)
    root = np.linalg.cholesky(lasting.correlation(travel, travel, length))
    return std * root @ rng.normal(size=(len(path), 3))


def test_a_strength_that_varies_across_a_building_is_learned_as_a_trend():
    path = paths.lawnmower(60.0, 60.0, 6.0, 1300)
    strength = KernelField(np.random.default_rng(0), mean=0.0).magnitudes(path.positions / 20)
    trend = learned(walked(path, np.outer(strength, EARTH_FIELD) / 50)).kernel.trend
    assert np.linalg.norm(trend.strength) > 2 and trend.std < 0.5 and trend.length > 5


def test_learning_looks_at_patches_that_grow_until_they_span_the_survey(monkeypatch):
    spans = []

    def patch_of(observations, prior_mean, frames, *rest):
        spans.append(np.ptp(observations.centres[frames, 0]))
        return VectorPatch(observations, prior_mean, frames, *rest)

    monkeypatch.setattr(vector_learning, "VectorPatch", patch_of)
    path = paths.through(np.array([[0, 0], [100, 0]]), 2000)
    learned(walked(path, np.sin(path.positions[:, :1] / 3 + [0, 1, 2])))
    assert min(spans) < 15 and max(spans) > 60


def test_errors_are_found_to_last_long_only_where_passes_meet():
    laps, line = paths.square_laps(20.0, 8, 1300), paths.through(np.array([[0, 0], [640, 0]]), 1300)
    on_laps, on_a_line = (learned(walked(p, slow_errors(p, 15.0, 3.0))) for p in (laps, line))
    assert 7 < on_laps.lasting.length < 30
    assert on_a_line.lasting is None or on_a_line.lasting.length == lasting.LENGTH


def test_the_likelihoods_gradient_agrees_with_finite_differences():
    frames, sensors = np.divmod(np.arange(0, 300, 7), 4)
    patch = VectorPatch(
        observations_along(ROOM), EARTH_FIELD, frames, sensors, 0.08 * frames, THICK
    )
    values = np.array([0.6, 2.0, 1.5, 1.0, 1.2, 0.5, 0.7, 0.3, 0.2])
    values = np.r_[
        values, 0.1, 0.004, 0.01, 0.02, 2.0, 0.5, 0.02, 1.5
    ]  # lasting errors, and the trend
    differences = [
        patch.cost(values * step) - patch.cost(values / step) for step in np.exp(1e-5 * np.eye(17))
    ]
    gradient = patch.terms(values)[1]
    np.testing.assert_allclose(gradient, np.divide(differences, 2e-5), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("change", [{"noise_std": 0.0}, {"mean": [1.0]}, {"noise_std": np.nan}])
def test_a_stored_model_comes_back_the_same_and_a_damaged_one_is_refused(change):
    errors = lasting.LastingErrors(((0.1, 0, 0), (0, 0.1, 0), (0, 0, 0.05)), 5.0, 0.0025, 7.0)
    model = replace(MODEL, kernel=replace(MODEL.kernel, trend=TREND), lasting=errors)
    header = model.to_header()
    assert VectorModel.from_header(header) == model
    with pytest.raises(ValueError):
        VectorModel.from_header({"vector": header["vector"] | change})
