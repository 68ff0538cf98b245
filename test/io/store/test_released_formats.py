"""A map that version 0.1.0 stored, of simulated data. Never write the fixture again: migrate it."""

from pathlib import Path

import numpy as np

from magnetic_array_mapping import Mapper, load_map, save_map

from ...small_maps import survey

FIXTURE = Path(__file__).parents[2] / "fixtures" / "map_v1.npz"
POINTS = [[0.2, 0.1, 0.0], [1.5, 0.4, 0.05], [0.8, 0.7, 0.0], [30.0, 0.0, 0.0]]
MEAN = [50.91801, 47.11453, 49.02982, 49.17229]
VARIANCE = [0.055716, 0.164703, 2.084341, 12.260026]


def test_a_version_1_map_opens_whole():
    field_map = load_map(FIXTURE)
    mean, variance = field_map.predict(POINTS)
    np.testing.assert_allclose(mean, MEAN, rtol=0, atol=0.01)
    np.testing.assert_allclose(variance, VARIANCE, rtol=0.01)
    np.testing.assert_allclose(field_map.path.positions[-1], [1.50331, 0.62335, 0.0], atol=1e-5)
    assert field_map.report["readings"] == 144
    assert field_map.report["refinement"]["errors"] == "drift"


def test_a_version_1_map_is_continued_live_and_stored_again(tmp_path):
    stored = load_map(FIXTURE)
    mapper = Mapper(stored.settings, resume=stored)
    mapper.add(survey(((1.5, 0.6), (1.5, 1.5)), frames=10))
    live = mapper.update()
    save_map(live, tmp_path, picture=False)
    again = load_map(tmp_path)
    assert len(again.path) == 34
    np.testing.assert_allclose(again.predict(POINTS), live.predict(POINTS), atol=0.01)
