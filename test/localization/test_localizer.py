from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping import FieldMap, Localizer, MappingError, load_map
from magnetic_array_mapping.estimation.calibration.errors import SteadyErrors
from magnetic_array_mapping.estimation.calibration.result import SelfCalibration
from magnetic_array_mapping.localization import atlas as atlas_module
from magnetic_array_mapping.localization.accuracy import accuracy_of
from magnetic_array_mapping.localization.atlas import Atlas
from magnetic_array_mapping.localization.estimates import Estimates
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.simulation.driving import with_odometry
from magnetic_array_mapping.simulation.paths import hand_held, through

from .floor import (
    BOARD,
    LAP,
    OTHER_FIELD,
    along,
    atlas,
    drive,
    errors,
    localized,
    map_of,
    odometry,
    survey,
)


def test_one_sensor_is_found_without_a_start_and_then_held():
    true = drive()
    _, estimates, accuracy = localized(true)
    first = estimates.is_found.argmax()
    assert accuracy.travel_until_found < 2
    assert accuracy.rms_error < 0.04
    assert accuracy.coverage > 0.85
    assert set(estimates.status[:first]) == {"searching"} and estimates.is_found[first:].all()
    assert not estimates.has_pose[:first].any()
    turns = Rotation.from_quat(estimates.quaternions) * Rotation.from_quat(true.quaternions).inv()
    assert turns.magnitude()[first:].max() < 0.05


def test_an_array_is_held_more_closely_than_one_sensor():
    assert localized(drive(offsets=BOARD))[2].rms_error < 0.85 * localized(drive())[2].rms_error


def test_frames_one_at_a_time_give_what_one_batch_gives():
    frames, localizer = odometry(drive()).part(slice(150)), Localizer(atlas())
    singly = Estimates.join([localizer.add(frames.part([row])) for row in range(len(frames))])
    at_once = Localizer(atlas()).add(frames)
    assert at_once.is_found[-1] and (singly.status == at_once.status).all()
    np.testing.assert_allclose(singly.positions, at_once.positions, atol=1e-6)


@pytest.mark.parametrize("model", ["magnitude", "vector"])
def test_magnitudes_are_enough_in_either_map(model):
    true = drive()
    true = replace(true, readings=np.linalg.norm(true.readings, axis=2))
    localizer, _, accuracy = localized(true, atlas(model))
    assert not localizer.uses_vectors
    assert accuracy.travel_until_found < 7 and accuracy.rms_error < 0.1


@pytest.mark.parametrize("seed", [4, 12, 14])
def test_one_magnitude_is_not_found_at_a_place_that_only_looks_alike(seed):
    true = drive()
    true = replace(true, readings=np.linalg.norm(true.readings, axis=2))
    estimates = Localizer(atlas()).add(with_odometry(true, np.random.default_rng(seed)))
    assert errors(estimates, true)[estimates.is_found].max() < 0.25


def test_vectors_without_an_orientation_count_as_magnitudes():
    true, localizer = drive(), Localizer(atlas())
    estimates = localizer.add(replace(odometry(true), quaternions=None))
    assert not localizer.uses_vectors and errors(estimates, true)[-1] < 0.15


def test_a_version_1_map_corrects_a_given_pose():
    field_map = load_map(Path(__file__).parents[1] / "fixtures" / "map_v1.npz")
    path, offsets = field_map.path, field_map.keyframes.offsets[0]
    readings = field_map.keyframes.magnitudes
    localizer = Localizer(field_map)
    heading = Rotation.from_quat(path.quaternions[0].copy()).as_euler("zyx")[0]
    localizer.set_pose(path.positions[0] + [0.1, -0.1, 0], heading, np.diag([0.02, 0.02, 0.001]))
    estimates = localizer.add(Frames(path.positions + 7.0, readings, offsets, path.quaternions))
    assert estimates.is_found[-1] and errors(estimates, path)[-1] < 0.05


def test_the_floor_is_found_too():
    two = Atlas(map_of(survey(), survey(OTHER_FIELD, height=3.0), model="magnitude"))
    true = drive(LAP[:3], BOARD, OTHER_FIELD)
    true = replace(true, positions=true.positions + 3 * np.eye(3)[2])
    _, estimates, _ = localized(true, two)
    assert estimates.is_found[-1] and errors(estimates, true)[-1] < 0.1


def test_two_floors_that_read_alike_keep_it_searching():
    alike = Atlas(map_of(survey(), survey(height=3.0), model="magnitude"))
    localizer, estimates, _ = localized(drive(LAP[:2], BOARD), alike)
    assert not estimates.is_found.any()
    assert set(localizer.particles(200).positions[:, 2].round()) == {0.0, 3.0}


def test_a_large_map_is_searched_on_its_sketch(monkeypatch):
    monkeypatch.setattr(atlas_module, "_FEW_TILES", 0)
    localizer, _, accuracy = localized(drive(LAP[:3]), Atlas(atlas().field_map))
    assert localizer.chart.rough is not localizer.chart.exact
    assert accuracy.travel_until_found < 2.5 and accuracy.rms_error < 0.05


def test_a_tilting_sensor_is_held():
    path = hand_held(through(np.array(LAP), 600), np.random.default_rng(0), sway=0.03)
    assert localized(along(path))[2].rms_error < 0.06


def test_the_maps_self_calibration_is_applied_and_the_pose_is_of_now():
    plain, lag, bias = atlas().field_map, 10, np.array([4.0, -3.0, 0.0])
    steady = replace(SteadyErrors.none(1, 1, 3), lag=np.array([lag / 50]), bias=bias)
    solution = replace(plain.solution, self_calibration=SelfCalibration(steady, {}))
    calibrated = FieldMap(plain.keyframes, plain.used, solution, plain.settings, "map")
    true = drive(LAP[:3])
    true = replace(true.part(slice(lag, None)), readings=true.readings[:-lag] + bias)
    localizer, _, accuracy = localized(true, calibrated)
    assert accuracy.rms_error < 0.05 and np.abs(localizer.bias).max() < 0.5
    assert localizer.self_calibration == ["lag", "bias"]
    assert localized(true, calibrated, self_calibration=False)[2].rms_error > 0.1


@pytest.mark.parametrize("std, status", [(0.05, "found"), (1.0, "searching")])
def test_a_given_pose_counts_at_once_and_is_then_corrected(std, status):
    true, localizer = drive(LAP[:2]), Localizer(atlas())
    localizer.set_pose(true.positions[0, :2] + std, 0.1, np.diag([std, std, 0.1]) ** 2)
    estimates = localizer.add(odometry(true))
    assert estimates.has_pose.all() and estimates.status[0] == status
    assert accuracy_of(estimates[-50:], true.positions[-50:]).rms_error < 0.05


def test_a_wrong_given_pose_is_given_up():
    true, localizer = drive(), Localizer(atlas())
    localizer.set_pose([3.0, 3.0], 2.0, np.zeros((3, 3)))
    assert errors(localizer.add(odometry(true)), true)[300:].max() < 0.15


@pytest.mark.parametrize(
    "pose",
    [
        ([0, np.nan], 0),
        ([0], 0),
        ([0, 0], np.inf),
        ("ab", 0),
        ([0, 0], 0, -np.eye(3)),
        ([0, 0], 0, 1),
    ],
)
def test_a_pose_that_makes_no_sense_is_refused(pose):
    with pytest.raises(MappingError, match="Give"):
        Localizer(atlas()).set_pose(*pose)


def test_searching_again_forgets_the_pose_and_the_particles_follow():
    true, localizer = drive(LAP[:3]), Localizer(atlas())
    frames = odometry(true)
    assert localizer.add(frames.part(slice(150))).is_found[-1]
    assert np.abs(localizer.particles(50).positions - true.positions[149]).max() < 0.2
    localizer.search_again()
    assert not len(localizer.particles(50).positions)
    later = localizer.add(frames.part(slice(150, None)))
    assert not later.has_pose[0] and later.is_found[-1]
