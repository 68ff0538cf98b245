"""The mapper against the paper's equations, written out with Kronecker products."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from magnetic_array_mapping import Frames, Mapper, Settings
from magnetic_array_mapping.simulation import studies

LENGTH, SIGNAL, NOISE = 0.6, 2.0, 0.15
COUNT = 14
POINTS = np.random.default_rng(9).uniform(-1, 1, (25, 3))


def random_frames(sensors):
    """Turned freely in 3-D, each frame with a full position covariance of its own."""
    rng = np.random.default_rng(sensors)
    roots = rng.normal(0.0, 0.03, (COUNT, 3, 3))
    covariances = np.zeros((COUNT, 6, 6))
    covariances[:, :3, :3] = roots @ roots.transpose(0, 2, 1)
    quaternions = rng.normal(size=(COUNT, 4))
    return Frames(
        positions=rng.uniform(-1, 1, (COUNT, 3)),
        readings=rng.normal(50.0, 0.5, (COUNT, sensors)),
        offsets=rng.uniform(-0.25, 0.25, (sensors, 3)),
        quaternions=quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True),
        covariances=covariances,
    )


def build(frames, **changes):
    settings = {
        "refine_poses": False,
        "solver": "exact",
        "keyframe.distance": 0,
        "input.reject_outliers": False,
        "kernel": {"length_scale": LENGTH, "signal_std": SIGNAL, "noise_std": NOISE},
    }
    mapper = Mapper(Settings().updated(settings).updated(changes))
    mapper.add(frames)
    return mapper.finish()


def sensor_locations(frames):
    rotations = Rotation.from_quat(frames.quaternions).as_matrix()
    ones = np.ones((len(frames.offsets), 1))
    pairs = zip(frames.positions, rotations, strict=True)
    return np.vstack([np.kron(ones, x) + frames.offsets @ R.T for x, R in pairs])


def kernel(a, b):
    return SIGNAL**2 * np.exp(-((a[:, None] - b) ** 2).sum(axis=2) / (2 * LENGTH**2))


def literally(frames, method, rounds):
    X, y, m = sensor_locations(frames), frames.readings.ravel(), len(frames.offsets)
    shared = {"array_nigp": np.ones((m, m)), "nigp": np.eye(m), "gp": np.zeros((m, m))}[method]
    input_covariance = block_diag(*[np.kron(shared, c[:3, :3]) for c in frames.covariances])
    gradients = np.zeros(X.shape)
    for _ in range(rounds):
        J = block_diag(*gradients)
        inverse = np.linalg.inv(
            kernel(X, X) + NOISE**2 * np.eye(len(X)) + J @ input_covariance @ J.T
        )
        alpha = inverse @ (y - y.mean())
        gradients = np.einsum("ij,ijk,j->ik", kernel(X, X), X - X[:, None], alpha) / LENGTH**2
    cross = kernel(POINTS, X)
    return cross @ alpha + y.mean(), SIGNAL**2 - np.diag(cross @ inverse @ cross.T)


@pytest.mark.parametrize("method", ["array_nigp", "nigp", "gp"])
@pytest.mark.parametrize("sensors", [1, 5])
def test_the_exact_solver_is_the_papers_equations(method, sensors):
    frames = random_frames(sensors)
    field_map = build(frames, method=method)
    assert field_map.report["converged"]
    expected = literally(frames, method, field_map.report["rounds"])
    np.testing.assert_allclose(field_map.predict(POINTS), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("solver", ["exact", "sparse"])
def test_gradients_agree_with_finite_differences(solver):
    field_map = build(random_frames(5), solver=solver)
    differences = [
        field_map.mean(POINTS + s) - field_map.mean(POINTS - s) for s in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(
        field_map.gradient(POINTS).T, np.divide(differences, 2e-5), atol=1e-6
    )


def test_the_plain_gp_is_scikit_learns():
    frames = random_frames(5)
    values = frames.readings.ravel()
    reference = GaussianProcessRegressor(SIGNAL**2 * RBF(LENGTH), alpha=NOISE**2, optimizer=None)
    reference.fit(sensor_locations(frames), values - values.mean())
    mean, std = reference.predict(POINTS, return_std=True)
    ours = build(frames, method="gp").predict(POINTS)
    np.testing.assert_allclose(ours, [mean + values.mean(), std**2], rtol=0, atol=1e-8)


@pytest.mark.parametrize("refine_poses", [False, True])
def test_zero_pose_noise_gives_the_plain_gp(refine_poses):
    frames = random_frames(5)
    changes = {"pose.position_std": [0, 0, 0], "calibration.estimate_offsets": False}
    ours = build(frames, refine_poses=refine_poses, **changes).predict(POINTS)
    np.testing.assert_allclose(ours, build(frames, method="gp").predict(POINTS), atol=1e-10)


def test_one_sensor_gives_nigp():
    array, nigp, gp = (
        build(random_frames(1), method=method).predict(POINTS)
        for method in ("array_nigp", "nigp", "gp")
    )
    np.testing.assert_allclose(array, nigp, atol=1e-10)
    assert not np.allclose(array, gp, atol=1e-5)


def test_an_oscillating_iteration_gives_a_finite_map_and_a_warning():
    case = studies.line_case(0, 0.5)
    field_map = case.build()
    assert (field_map.report["converged"], field_map.report["rounds"]) == (False, 30)
    assert "did not converge in 30 rounds" in field_map.report["warnings"][0]
    assert np.isfinite(field_map.predict(case.points)).all()
