import numpy as np
import pytest

from magnetic_array_mapping import FieldMap, build_map, load_map, save_map
from magnetic_array_mapping.io.config import load_settings

from ..vector_surveys import FIELD, mapper_of, survey


@pytest.mark.parametrize("model", ["magnitude", "vector"])
def test_towards_the_steel_the_map_is_unknown_or_its_band_holds(model, tmp_path):
    frames = survey().part(slice(150))
    save_map(mapper_of(frames, model=model).finish(), tmp_path, picture=False)
    field_map = load_map(tmp_path)
    for depth, is_known in [(0.0, True), (0.03, True), (0.3, False)]:
        points = frames.positions - [0.0, 0.0, depth]
        mean, variance, information = field_map.layers(points)
        assert ((information >= FieldMap.KNOWN) == is_known).all()
    assert np.mean((mean - FIELD.magnitudes(points)) ** 2 < 1.96**2 * variance) > 0.8


def test_a_peak_that_no_reading_backs_is_unknown_and_as_uncertain_as_it_is_high(real_data):
    settings = load_settings(real_data / "array" / "square.yaml").updated({"model": "magnitude"})
    field_map = build_map(real_data / "array" / "square.csv", settings)
    points = np.random.default_rng(0).uniform(-4, 4, (2000, 2))
    mean, variance, information = field_map.layers(points)
    strongest = field_map.keyframes.magnitudes.max()
    assert mean.max() > strongest + 15 and (mean - strongest < np.sqrt(variance)).all()
    assert mean[information >= FieldMap.KNOWN].max() < strongest + 6
