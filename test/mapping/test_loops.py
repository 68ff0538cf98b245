"""Loop closure in the mapper: offline, while driving, and on a saved map."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, Settings, load_map
from magnetic_array_mapping.io.store.map_folder import save_map
from magnetic_array_mapping.mapping import path_step
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.board import board_offsets
from magnetic_array_mapping.simulation.odometry import Odometry

from ..refinement.loops.drives import days, drive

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


def one_pass_of_the_board():
    return drive(partial(sites.over_steel, sites.lanes(5.0, 1, 0.0)), offsets=board_offsets(3, 3))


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


@pytest.mark.parametrize("change", [{"loops.close": False}, {"pose.errors": "independent"}])
def test_loop_closure_can_be_turned_off(change):
    field_map = two_laps().mapper(**QUICK | change).finish()
    assert field_map.loops is None
    assert np.abs(field_map.path.positions - field_map.measured_path.positions).max() < 0.2


def test_a_refinement_that_makes_passes_agree_less_is_not_kept(monkeypatch):
    place = path_step.place

    def bent(observations, solver, plan, rule, drift, given):
        placed = place(observations, solver, plan, rule, drift, given)
        if drift is not None:
            placed.estimate.moves[:, 0] += np.linspace(0.0, 2.0, len(observations))
        return placed

    monkeypatch.setattr(path_step, "place", bent)
    laps = partial(sites.over_steel, sites.ring(4.0, 3.0, 2))
    survey = drive(laps, offsets=2 * board_offsets(2, 2))
    assert survey.error(survey.mapper(**DRIFT).finish().path) < 0.2


@pytest.mark.parametrize("survey", [two_laps, one_pass_of_the_board])
def test_one_sensor_and_a_lone_pass_are_not_refined_again(survey, monkeypatch):
    place, drifts = path_step.place, []

    def noted(observations, solver, plan, rule, drift, given):
        drifts.append(drift)
        return place(observations, solver, plan, rule, drift, given)

    monkeypatch.setattr(path_step, "place", noted)
    survey().mapper(**DRIFT).finish()
    assert drifts == [None]


def test_a_loop_closes_while_driving(monkeypatch):
    monkeypatch.setattr("magnetic_array_mapping.mapping.mapper._YOUNG_READINGS", 0)
    survey, mapper = two_laps(), Mapper(Settings().updated(DRIFT))
    for frames in batches(survey.recordings[0]):
        mapper.add(frames)
        live = mapper.update()
    assert len(live.loops.pairs)
    assert len(live.path) == mapper.keyframe_count
    assert survey.error(live.path) < 0.4 * survey.error(live.measured_path)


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
