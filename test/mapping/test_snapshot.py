from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, load_map, save_map

from ..small_maps import SETTINGS, survey


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_query_changes_nothing_and_a_rejected_reading_is_counted(is_stored, tmp_path):
    frames = survey()
    frames.readings[30, 2] = 400.0
    errors = np.random.default_rng(0).normal(size=(60, 3)) * [0.03, 0.03, 0.0]
    pose = {"position_std": [0.03, 0.03, 0.0]}
    mapper = Mapper(SETTINGS.updated({"refine_poses": True, "pose": pose}))
    mapper.add(replace(frames, positions=frames.positions + errors))
    snapshot = mapper.snapshot()
    if is_stored:
        save_map(snapshot, tmp_path, picture=False)
        snapshot = load_map(tmp_path)

    report, positions, used = snapshot.report, snapshot.path.positions.copy(), snapshot.used.copy()
    answer, finished = snapshot.predict(frames.positions), mapper.finish()
    np.testing.assert_array_equal(answer, finished.predict(frames.positions))
    assert snapshot.report == report and (snapshot.used == used).all()
    np.testing.assert_array_equal(snapshot.path.positions, positions)
    assert report["dropped"] == finished.report["dropped"]
    assert report["dropped"]["readings"] == {"spike": 1}
    np.testing.assert_array_equal(snapshot.solved().path.positions, finished.path.positions)
