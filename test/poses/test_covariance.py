import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.poses.covariance import at_lever_arm, usable_covariances

DEFAULT = [1e-4] * 3 + [0.0] * 3
ROOT = np.random.default_rng(0).normal(0.0, 0.01, (6, 6))
FULL = ROOT @ ROOT.T


@pytest.mark.parametrize(
    ("stated", "meant"),
    [
        ([0.0] * 6, DEFAULT),
        ([-1.0] * 6, DEFAULT),
        ([np.nan] * 6, DEFAULT),
        ([-1.0, 0, 0, 0, 0, 0], [1e-4, 0, 0, 0, 0, 0]),
        ([0.2, 0.2, 0, 0, 0, 0.1], [0.2, 0.2, 0, 0, 0, 0.1]),
        ([0.2, 0.2, 1e6, 1e6, 1e6, 0.1], [0.2, 0.2, 0, 0, 0, 0.1]),
        ([np.inf] * 6, [1e-4, 1e-4, 0, 0, 0, 0]),
        ([500.0, 500.0, 0, 0, 0, 20.0], [500.0, 500.0, 0, 0, 0, 20.0]),
    ],
    ids=["zero", "negative", "nan", "one marked", "planar", "unused", "infinite", "long odometry"],
)
def test_the_meaning_of_variances(stated, meant):
    np.testing.assert_array_equal(usable_covariances(1, np.diag(stated)[None])[0], np.diag(meant))


def test_no_covariance_gets_the_default():
    np.testing.assert_array_equal(usable_covariances(2), [np.diag(DEFAULT)] * 2)


def test_correlations_are_kept_unless_they_are_impossible():
    impossible = FULL.copy()
    impossible[0, 1] = impossible[1, 0] = 1.0
    usable = usable_covariances(2, np.array([FULL, impossible]))
    np.testing.assert_allclose(usable, [FULL, np.diag(np.diag(FULL))])


def test_a_setting_overrides_only_its_own_axes():
    expected = np.diag([1.0, 4.0, 0.0, 0.0, 0.0, 0.0])
    expected[3:, 3:] = FULL[3:, 3:]
    np.testing.assert_allclose(usable_covariances(1, FULL[None], (1, 2, 0))[0], expected)


@given(arrays(float, (2, 6, 6), elements=st.floats() | st.floats(0, 1)))
def test_any_numbers_give_a_covariance(reported):
    usable = usable_covariances(2, reported)
    np.testing.assert_array_equal(usable, usable.transpose(0, 2, 1))
    assert np.linalg.eigvalsh(usable).min() >= -1e-8 * usable.max()


def test_the_lever_arm_agrees_with_monte_carlo():
    arm = np.array([0.8, -0.3, 0.5])
    errors = np.random.default_rng(1).normal(size=(100_000, 6)) @ ROOT.T
    errors[:, :3] += Rotation.from_rotvec(errors[:, 3:]).apply(arm) - arm
    sampled = np.cov(errors.T)
    tolerance = 0.02 * sampled.max()
    np.testing.assert_allclose(at_lever_arm(FULL[None], arm[None])[0], sampled, atol=tolerance)
    assert np.abs(at_lever_arm(FULL[None], -arm[None])[0] - sampled).max() > 10 * tolerance
