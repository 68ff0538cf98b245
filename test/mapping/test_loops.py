"""Loop closure in the mapper: offline, while driving, and on a saved map."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, Settings, build_map, load_map
from magnetic_array_mapping.io.store.map_folder import save_map
from magnetic_array_mapping.mapping.live_path import without_jitter
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.bag import START_TIME, write_bag
from magnetic_array_mapping.simulation.odometry import Odometry, from_own_origin
from magnetic_array_mapping.simulation.paths import Path

from ..estimation.drives import FOUR, GOOD, WHEELS, days, drive

QUICK = {
    "kernel": {"length_scale": 0.55, "signal_std": 3.0, "noise_std": 0.2},
    "solver": "sparse",
    "self_calibration": False,
    "iteration.max_rounds": 6,
}
DRIFT = QUICK | {"pose.errors": "drift"}
HALL, BACK = [(0, 0), (8, 0), (8, 4)], [(11, 6), (8, 4), (8, 0), (1, 0), (1, -3)]
ELSEWHERE = [(0, 8), (6, 8)]


@cache
def two_laps():
    odometry = Odometry(0.02, 0.005, gyro_bias=0.004, velocity_bias=(0.02, -0.015))
    return drive(lambda rng: sites.over_steel(sites.ring(6.0, 4.0, 2), rng), odometry)


def batches(frames, size=25):
    for start in range(0, len(frames), size):
        yield replace(frames.part(slice(start, start + size)), starts_recording=start == 0)


def test_drift_that_nothing_states_is_corrected_reported_and_saved(tmp_path):
    survey = two_laps()
    field_map = survey.mapper(**QUICK).finish()
    assert survey.error(field_map.path) < 0.3 * survey.error(field_map.measured_path)
    ends = field_map.path.positions[field_map.loops.pairs]
    assert np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)) < 0.15
    report = field_map.report
    assert report["loops"]["found_from_data"]
    assert report["refinement"]["errors"] == "drift"
    assert any("The poses drift" in warning for warning in report["warnings"])

    save_map(field_map, tmp_path / "map")
    saved, points = load_map(tmp_path / "map"), field_map.path.positions[::50]
    assert np.array_equal(saved.loops.pairs, field_map.loops.pairs)
    assert saved.report["loops"] == report["loops"]
    assert saved.predict(points)[1] == pytest.approx(field_map.predict(points)[1])
    table = np.genfromtxt(tmp_path / "map" / "path.csv", delimiter=",", names=True)
    assert table["x_std"] == pytest.approx(saved.path_stds[:, 0], abs=1e-3)
    stds = np.hypot(table["x_std"], table["y_std"])
    assert stds[0] < 0.3 * stds.max() and 0.3 < survey.error(saved.path) / stds.mean() < 3


@pytest.mark.parametrize("change", [{"loops.close": False}, {"pose.errors": "independent"}])
def test_loop_closure_can_be_turned_off(change):
    field_map = two_laps().mapper(**QUICK | change).finish()
    assert field_map.loops is None
    assert np.abs(field_map.path.positions - field_map.measured_path.positions).max() < 0.2


def test_a_loop_closes_while_driving(monkeypatch):
    monkeypatch.setattr("magnetic_array_mapping.mapping.mapper._YOUNG_READINGS", 0)
    survey, mapper = two_laps(), Mapper(Settings().updated(DRIFT))
    for frames in batches(survey.recordings[0]):
        mapper.add(frames)
        live = mapper.update()
    assert len(live.loops.pairs)
    assert len(live.path) == mapper.keyframe_count
    assert survey.error(live.path) < 0.4 * survey.error(live.measured_path)


def live_errors(survey):
    """The odometry's and the live map's, of the latest pose after each update."""
    mapper, errors = Mapper(Settings().updated(DRIFT)), []
    for frames in batches(survey.recordings[0], 40):
        mapper.add(frames)
        live = mapper.update()
        poses = live.measured_path[-1:], without_jitter(live, len(live.path) - 1)
        errors.append([survey.error(pose) for pose in poses])
    return np.transpose(errors)


def test_the_live_pose_is_corrected_on_lanes_and_left_alone_on_perfect_odometry():
    def lanes(rng):
        return sites.over_steel(sites.lanes(5.0, 6, 0.5), rng)

    before, after = live_errors(drive(lanes, replace(WHEELS, veer=0.01), offsets=FOUR))
    assert after.mean() < 0.4 * before.mean()
    assert live_errors(drive(lanes, Odometry(0.0), offsets=FOUR))[1].max() < 0.01


def test_odometry_that_restarts_within_a_bag_loses_no_keyframes(tmp_path):
    survey = drive(sites.there_and_back, GOOD)
    frames, later = survey.recordings[0], slice(200, None)
    count = len(survey.keyframes())
    restarted = from_own_origin(Path(frames.positions[later], frames.quaternions[later]))
    frames.positions[later], frames.quaternions[later] = restarted.positions, restarted.quaternions
    write_bag(tmp_path / "bag", [frames])
    path = build_map(tmp_path / "bag", DRIFT).path
    assert len(path) > 0.98 * count
    assert survey.error(replace(path, times=path.times - START_TIME - 1e-3)) < 0.5


def test_a_recording_that_cannot_be_joined_is_named_left_out_and_saved(tmp_path):
    survey = days(HALL, ELSEWHERE, BACK)
    field_map = survey.mapper(**DRIFT).finish()
    assert survey.error(field_map.path) < 0.2
    left_out = (field_map.keyframes.recordings() == 1).sum()
    report = field_map.report
    assert report["loops"]["unjoined"] == [2]
    assert report["dropped"]["frames"]["not_joined"] == left_out > 0
    assert any(warning.startswith("Recording 2 could not") for warning in report["warnings"])
    save_map(field_map, tmp_path / "map")
    saved = load_map(tmp_path / "map")
    assert len(saved.keyframes) == len(saved.path) + left_out


def test_a_saved_map_is_continued_from_another_origin(monkeypatch, tmp_path):
    monkeypatch.setattr("magnetic_array_mapping.mapping.mapper._YOUNG_READINGS", 0)
    survey, settings = days(HALL, BACK), Settings().updated(DRIFT)
    first = Mapper(settings)
    first.add(survey.recordings[0])
    save_map(first.finish(), tmp_path / "map")

    mapper, sizes = Mapper(settings, resume=load_map(tmp_path / "map")), []
    for frames in batches(survey.recordings[1]):
        mapper.add(frames)
        live = mapper.update()
        sizes.append(len(live.path))
        assert survey.error(live.path) < 0.25  # never mapped at its own origin
    assert sizes[0] == first.keyframe_count
    assert sizes[-1] == mapper.keyframe_count
