from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.refinement.self_calibration.errors import SteadyErrors, timeline_of
from magnetic_array_mapping.refinement.self_calibration.responses import Readings, response
from magnetic_array_mapping.simulation import board, paths
from magnetic_array_mapping.survey.readings import turned

from ...miscalibrated import FIELD, FOUR, mapper_of

NAMES = list(SteadyErrors.none(1, 1, 1).by_name())


@pytest.fixture(scope="module")
def keyframes():
    rng = np.random.default_rng(0)
    path = paths.hand_held(paths.through(np.array([[0.0, 0.0], [2.0, 1.0]]), 40), rng)
    frames = replace(board.record(FIELD, path, rng, offsets=FOUR), starts_recording=True)
    return mapper_of(frames, frames).snapshot().keyframes


def seen(keyframes, channels):
    points = keyframes.positions[:, None] + turned(keyframes.offsets, keyframes.quaternions)
    vectors = turned(keyframes.vectors.astype(float), keyframes.quaternions)
    values = vectors if channels == 3 else keyframes.magnitudes
    return np.hstack([values.reshape(-1, channels), points.reshape(-1, 3)])


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", NAMES)
def test_a_response_is_the_derivative_of_the_correction(keyframes, name, channels):
    none = SteadyErrors.none(4, 2, channels)
    step = np.random.default_rng(1).normal(0.0, 1e-3, getattr(none, name).shape)
    after, before = (replace(none, **{name: k * step}).corrected(keyframes) for k in (1, -1))
    change = (seen(after, channels) - seen(before, channels)) / 2

    frames, sensors = np.nonzero(keyframes.present)
    rotations = Rotation.from_quat(keyframes.quaternions[frames]).as_matrix()
    own = keyframes.offsets[frames, sensors], keyframes.vectors[frames, sensors].astype(float)
    rates = timeline_of(keyframes).rates(frames, 0.0)
    found = response(name, Readings(sensors, frames // 40, rotations, *own, *rates), none)
    moves = np.zeros((len(frames), 3)) if found.points is None else found.points @ step.ravel()
    assert np.abs(change).max() > 1e-4
    np.testing.assert_allclose(moves, change[:, channels:], atol=1e-6)
    np.testing.assert_allclose(found.values @ step.ravel(), change[:, :channels], 0.01, 2e-5)
