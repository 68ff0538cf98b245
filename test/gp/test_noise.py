import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.gp.noise import (
    Observations,
    covariance_roots,
    curvature_variance,
    linearise,
)
from magnetic_array_mapping.simulation.fields import KernelField

from .problems import FIELD, MODEL, evidence_of


@pytest.mark.parametrize("scales", [[0, 0, 0, 1, 1, 1], [0.3, 0.3, 0.3, 1, 1, 1]])
def test_the_noise_block_of_a_full_pose_covariance_matches_monte_carlo(scales):
    rng = np.random.default_rng(0)
    root = np.diag(scales) @ rng.normal(0.0, 0.01, (6, 6))
    centre, arms = np.array([0.3, -0.2, 0.1]), rng.uniform(-0.4, 0.4, (6, 3))
    errors = rng.normal(size=(6000, 6)) @ root.T
    turned = arms @ Rotation.from_rotvec(errors[:, 3:]).as_matrix().transpose(0, 2, 1)
    sampled = np.cov(FIELD.magnitudes(centre + errors[:, None, :3] + turned).T)

    roots = covariance_roots((root @ root.T)[None])
    factors = evidence_of(Observations(centre[None], arms[None], np.zeros((1, 6)), roots)).factors[
        0
    ]
    assert np.linalg.norm(factors @ factors.T - sampled) < 0.06 * np.linalg.norm(sampled)


def test_the_curvature_variance_matches_monte_carlo():
    rng, std, terms = np.random.default_rng(0), np.array([0.1, 0.05, 0.0]), []
    for _ in range(100):
        field = KernelField(rng, 1.0, 1.0, 0.0, features=200)
        points, errors = rng.uniform(-50, 50, (500, 3)), rng.normal(size=(500, 3)) * std
        ends = field.magnitudes(points + errors) + field.magnitudes(points - errors)
        terms.append(ends / 2 - field.magnitudes(points))
    expected = curvature_variance(np.diag(std**2)[None])[0]
    assert np.mean(np.square(terms)) == pytest.approx(expected, rel=0.15)


def test_a_missing_reading_has_no_weight_and_no_share_in_the_block():
    values = np.array([[1.0, np.nan, 2.0]])
    observations = Observations(np.zeros((1, 3)), np.eye(3)[None], values, np.eye(6)[None])
    evidence = linearise(observations, np.ones((1, 3, 3)), "array_nigp", MODEL)
    assert evidence.reading_count == 2
    assert not evidence.factors[0, 1].any() and evidence.targets[0, 1] == 0
