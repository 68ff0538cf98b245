"""The live map against the offline one."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, MappingError, Settings
from magnetic_array_mapping.mapping import full_solve, mapper
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record

from ..small_maps import FIELD, SETTINGS, survey

PATH = paths.lawnmower(3.0, 2.0, 0.5, 200)
POINTS = np.random.default_rng(0).uniform(0.0, [3.0, 2.0, 0.0], (300, 3))
POSES = {
    "tiny": {"position_std": [0.005, 0.005, 0.0]},
    "independent": {"position_std": [0.06, 0.06, 0.0]},
    "drift": {"position_std": [0.0, 0.0, 0.0], "position_drift": 0.03, "heading_drift": 0.01},
}


def recording(errors):
    rng = np.random.default_rng(0)
    if errors == "drift":
        reported = paths.with_drift(PATH, rng, 0.03, 0.01)
    else:
        reported = paths.with_independent_errors(PATH, rng, POSES[errors]["position_std"])
    return record(FIELD, PATH, rng, reported)


def live(frames, settings, batch=10):
    running = Mapper(settings)
    for start in range(0, len(frames), batch):
        running.add(frames.part(slice(start, start + batch)))
        field_map = running.update()
    assert not running.is_settled and not running.unsolved_count
    return running, field_map


def offline(frames, settings):
    whole = Mapper(settings)
    whole.add(frames)
    return whole.finish()


def rmse(field_map):
    return np.sqrt(np.mean((field_map.mean(POINTS) - FIELD.magnitudes(POINTS)) ** 2))


@pytest.fixture(autouse=True)
def short_youth(monkeypatch):
    monkeypatch.setattr(mapper, "_YOUNG_READINGS", 2500)


@pytest.mark.parametrize("refine_poses", [False, True])
def test_the_live_map_is_near_the_offline_one_and_equal_once_settled(refine_poses):
    frames = recording("tiny")
    settings = SETTINGS.updated({"pose": POSES["tiny"], "refine_poses": refine_poses})
    (running, field_map), expected = live(frames, settings), offline(frames, settings)
    (mean, variance), (true_mean, true_variance) = (
        m.predict(POINTS) for m in (field_map, expected)
    )
    np.testing.assert_allclose(mean, true_mean, rtol=0, atol=0.01 * 3.5)
    np.testing.assert_allclose(np.sqrt(variance), np.sqrt(true_variance), rtol=0.03)
    assert len(field_map.path) == len(expected.path)
    np.testing.assert_allclose(running.finish().predict(POINTS), (true_mean, true_variance))


@pytest.mark.parametrize("errors", ["independent", "drift"])
def test_the_live_map_is_refined_as_it_grows(errors):
    frames = recording(errors)
    settings = SETTINGS.updated({"pose": POSES[errors], "keyframe.distance": 0})
    field_map = live(frames, settings.updated({"refine_poses": True}))[1]
    assert rmse(field_map) < 0.7 * rmse(offline(frames, settings))
    before, after = (
        np.linalg.norm(path.positions - PATH.positions)
        for path in (field_map.measured_path, field_map.path)
    )
    assert after < 0.8 * before


def test_a_fault_in_the_solver_loses_no_keyframes(monkeypatch):
    running = Mapper(SETTINGS)
    running.add(survey())
    with monkeypatch.context() as patch:
        patch.setattr(full_solve, "solve", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            running.update()
    assert len(running.snapshot().keyframes) == running.finish().report["keyframes"] == 60


def test_no_frames_is_a_clear_error():
    assert Mapper(Settings()).update() is None
    with pytest.raises(MappingError, match="no reading with a pose"):
        Mapper().finish()


@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("pose", POSES.values(), ids=POSES)
def test_a_handful_of_frames_give_a_finite_map(count, pose):
    field_map = offline(recording("tiny").part(slice(count)), Settings().updated({"pose": pose}))
    assert np.isfinite(field_map.predict(POINTS)).all()
    assert field_map.mean(PATH.positions[:1]) == pytest.approx(
        FIELD.magnitudes(PATH.positions[:1]), abs=1.0
    )


MODES = {
    "gp": (0.05, {"method": "gp"}),
    "nigp": (0.05, {"method": "nigp"}),
    "as_measured": (0.05, {"refine_poses": False}),
    "first_order": (0.005, {}),
    "refined": (0.08, {}),
    "cautious": (0.7, {}),
}


@pytest.mark.parametrize("mode", MODES)
def test_with_a_learned_kernel_the_live_map_is_close_to_the_offline_one(mode):
    (std, changes), rng = MODES[mode], np.random.default_rng(0)
    reported = paths.with_independent_errors(PATH, rng, [std, std, 0.0])
    frames = record(FIELD, PATH, rng, reported)
    changes = changes | {"model": "magnitude"}
    settings = Settings().updated({"pose.position_std": [std, std, 0.0], "keyframe.distance": 0})
    field_map = live(frames, settings.updated(changes))[1]
    expected = offline(frames, settings.updated(changes))
    treatment = "as_measured" if "gp" in mode else mode
    assert field_map.solution.plan.treatment == expected.solution.plan.treatment == treatment
    # Algorithm 1 rests on gradients, which are poor at the edge of a growing map.
    assert rmse(field_map) < (3.0 if mode == "as_measured" else 1.5) * rmse(expected)
    live_std, std = (
        np.median(m.solution.posterior.predict(POINTS)[1]) ** 0.5 for m in (field_map, expected)
    )
    assert live_std == pytest.approx(std, rel=0.3)


def test_a_sensor_that_is_first_heard_late_stretches_no_part_of_the_map():
    frames = recording("tiny")
    frames = replace(frames, positions=frames.positions + np.array([20.0, 20.0, 0.0]))
    early = frames.part(slice(0, 150))
    running = Mapper(SETTINGS)
    running.add(replace(early, readings=early.readings[:, :29], offsets=early.offsets[:29]))
    running.update()
    running.add(frames.part(slice(150, 160)))
    field_map = running.update()
    assert not running.is_settled and field_map.bounds[0, :2].min() > 19
    assert field_map.solution.posterior.evidence().points[..., :2].min() > 19


def test_a_reading_that_a_live_update_rejects_is_counted():
    frames = recording("tiny")
    frames.readings[185, 3] = 400.0
    assert live(frames, SETTINGS)[1].report["dropped"]["readings"] == {"spike": 1}


def error_of_latest_frames(reported, rate, new=6):
    """After a full solve of most of three laps, and one live update."""
    true = paths.square_laps(2.0, 3, len(reported))
    frames = record(FIELD, true, np.random.default_rng(0), reported, 2 * board_offsets(3, 3))
    pose = {"position_std": [0.0] * 3, "position_drift": rate, "heading_drift": 0.0}
    changes = {"pose": pose, "refine_poses": True, "keyframe.distance": 0, "loops.close": False}
    running = Mapper(SETTINGS.updated(changes))
    running.add(frames.part(slice(0, -new)))
    running.finish()
    running.add(frames.part(slice(-new, None)))
    errors = running.update().path.positions - true.positions
    assert not running.is_settled
    return np.linalg.norm(errors[-6:] - errors[-new - 10 : -new].mean(axis=0), axis=1).max()


def test_new_odometry_carries_on_from_the_last_corrected_pose():
    true = paths.square_laps(2.0, 3, 240)
    creep = np.outer(np.linspace(0.0, 1.0, 240), [0.5, 0.5, 0.0])
    assert error_of_latest_frames(replace(true, positions=true.positions + creep), 0.03) < 0.05


def test_a_slip_between_two_updates_is_corrected():
    true = paths.square_laps(2.0, 3, 240)
    slip = np.outer(np.arange(240) >= 220, [0.06, 0.06, 0.0])
    assert error_of_latest_frames(replace(true, positions=true.positions + slip), 0.03, 20) < 0.04
