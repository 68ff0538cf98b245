import numpy as np

from magnetic_array_mapping.localization.sampling import MapSampler
from magnetic_array_mapping.localization.sketch import Sketch

from .floor import FIELD, atlas, survey

POINTS = np.random.default_rng(0).uniform([0.5, 0.5, -0.02], [4.5, 3.5, 0.02], (200, 3))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_lookup_gives_the_maps_mean_gradient_and_variance():
    field_map, sample = atlas().field_map, atlas().chart(True).exact.at(POINTS)
    mean, variance = field_map.predict_vector(POINTS)
    gradient = field_map.solution.posterior.slopes(POINTS)[1]
    assert rms(sample.mean - mean) < 0.01 * field_map.hyperparameters.signal_std
    assert rms(sample.gradient - gradient) < 0.1 * rms(gradient)
    assert 0.8 < np.median(sample.variance / variance) < 1.25


def test_far_from_the_survey_nothing_is_known():
    sample = atlas().chart(True).exact.at(np.array([[50.0, 0, 0], [2, 2, 9], [1e9, -1e9, 0]]))
    assert not sample.information.any() and not sample.gradient.any()


def test_the_sketch_is_near_the_field_and_knows_its_error():
    points = survey().positions
    sketch = Sketch(points, FIELD.vectors(points), atlas().field_map.hyperparameters)
    nodes = np.column_stack([np.indices((20, 20)).reshape(2, -1).T / 10 + 1, np.zeros(400)])
    sample, true = sketch(nodes[None]), FIELD.vectors(nodes)
    slope = (FIELD.vectors(nodes + 1e-4 * np.eye(3)[0]) - true) / 1e-4
    assert rms(sample.mean[0] - true) < 0.1 * true.std(axis=0).mean()
    assert rms(sample.gradient[0, ..., 0] - slope) < 0.2 * rms(slope)
    assert 0.3 < rms((sample.mean[0] - true) / np.sqrt(sample.variance[0])) < 2


def test_a_tile_solved_from_its_own_readings_is_nearly_the_maps():
    solution = atlas().field_map.solution
    nodes = np.column_stack([np.indices((5, 5)).reshape(2, -1).T / 4 + 1.5, np.zeros(25)])
    thin, whole = (MapSampler(solution, 3, may_thin)(nodes[None]) for may_thin in (True, False))
    assert 0 < rms(thin.mean - whole.mean) < 0.03 * solution.hyperparameters.signal_std
