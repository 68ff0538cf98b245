from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.survey.screening.outliers import screen

from .spoiled import ARRAYS, POINTS, SIZES, Floor

KERNEL = {"kernel": {"length_scale": 0.4, "signal_std": 2.5, "noise_std": 0.1}}


def keyframes_of(*batches):
    mapper = Mapper()
    for frames in batches:
        mapper.add(frames)
    return mapper.snapshot().keyframes


def lost(*batches):
    keyframes = keyframes_of(*batches)
    return np.count_nonzero(keyframes.present & ~screen(keyframes).used)


def changed(frames, name, where, value):
    array = getattr(frames, name).copy()
    array[where] = value
    return replace(frames, **{name: array})


@pytest.mark.parametrize("sensors", ARRAYS)
@pytest.mark.parametrize("pose_std", [0.0, 0.03])
@pytest.mark.parametrize("noise_std", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("path", [paths.lawnmower(3, 2, 0.3, 600), paths.square_laps(2, 8, 900)])
def test_clean_data_lose_nothing(sensors, pose_std, noise_std, path):
    rng = np.random.default_rng(1)
    field = DipoleField.under_floor(rng, (-2, -2), (4, 3))
    reported = paths.with_independent_errors(path, rng, (pose_std, pose_std, 0.0))
    assert lost(record(field, path, rng, reported, ARRAYS[sensors], noise_std)) == 0


def test_the_steep_start_of_the_demo_is_no_spike():
    rng = np.random.default_rng(1)
    field, path = DipoleField.under_floor(rng, (-1, -1), (6, 4)), paths.lawnmower(5, 3, 0.3, 2400)
    assert (
        lost(record(field, path, rng, paths.with_independent_errors(path, rng, (0.03,) * 3))) == 0
    )


@pytest.mark.parametrize("sensors", ARRAYS)
def test_coarse_offset_and_missing_sensors_lose_nothing(sensors):
    floor = Floor(sensors)
    readings = floor.frames.readings
    offset = readings + floor.rng.normal(0.0, 3.0, readings.shape[1:])
    missing = np.where(floor.rng.random((*readings.shape[:2], 1)) < 0.1, np.nan, offset)
    for values in (np.round(readings / 0.6) * 0.6, offset, missing, np.full_like(readings, 30.0)):
        assert lost(replace(floor.frames, readings=values)) == 0


@pytest.mark.parametrize("name", ["floor/run1.csv", "floor/run2.csv", "building/train.csv"])
def test_real_recordings_lose_nothing(real_data, name):
    mapper = Mapper()
    assert lost(*read_inputs(real_data / name, mapper.settings, mapper.tally)) == 0


def test_clean_data_give_the_same_map_without_the_tests():
    floor = Floor(6, 0.01)
    on, off = (floor.mapper(**KERNEL, input={"reject_outliers": b}).finish() for b in (True, False))
    np.testing.assert_array_equal(on.predict(POINTS), off.predict(POINTS))


@pytest.mark.parametrize("sensors", ARRAYS)
@pytest.mark.parametrize("pose_std", [0.0, 0.03])
def test_spikes_do_not_bend_the_map(sensors, pose_std):
    floor = Floor(sensors, pose_std)
    clean = floor.rmse(floor.mapper(**KERNEL).finish())
    frames = floor.spiked([-40, -10, -3, -1, 1, 3, 10, 100, 5000])
    spiked = floor.mapper(frames, **KERNEL).finish()
    assert floor.rmse(spiked) < 1.1 * clean
    counted = spiked.report["dropped"]["readings"]["spike"]
    assert counted == spiked.used.size - spiked.report["readings"]
    assert counted == pytest.approx(0.01 * spiked.used.size, rel=0.4)


@pytest.mark.parametrize(("sensors", "seed"), [(1, 3), (30, 4), (30, 26), (30, 29)])
def test_spikes_that_fall_next_to_each_other_are_found(sensors, seed):
    floor = Floor(sensors, seed=seed)
    clean = keyframes_of(floor.frames).magnitudes
    draws = [floor.spiked(sizes) for sizes in SIZES]
    for keyframes in map(keyframes_of, draws[3:]):  # of 5 uT and more
        assert not screen(keyframes).used[np.abs(keyframes.magnitudes - clean) > 1].any()


@pytest.mark.parametrize("sensors", [1, 6])
def test_a_spike_that_leaves_the_magnitude_alone_is_found(sensors):
    keyframes, rows = keyframes_of(Floor(sensors).frames), [40, 90, 140]
    turned = keyframes.vectors[rows, 0][:, [2, 0, 1]]
    used = screen(changed(keyframes, "vectors", (rows, 0), turned)).used
    assert np.argwhere(~used).tolist() == [[row, 0] for row in rows]


def test_spikes_do_bend_a_map_made_without_the_tests():
    floor = Floor(6)
    mapper = floor.mapper(floor.spiked([-10, 10]), **KERNEL, input={"reject_outliers": False})
    assert floor.rmse(mapper.finish()) > 3 * floor.rmse(floor.mapper(**KERNEL).finish())


@pytest.mark.parametrize("sensors", ARRAYS)
@pytest.mark.parametrize(
    "rows", [[0], [1], [-1], [0, 2], [-4, -1], [50, 51], [50, 52], list(range(50, 58))]
)
@pytest.mark.parametrize("hit", [0, slice(None)], ids=["one sensor", "whole frame"])
def test_spikes_at_the_ends_and_in_bursts_are_found(sensors, rows, hit):
    keyframes = keyframes_of(Floor(sensors).frames)
    spiked = changed(keyframes, "magnitudes", (rows, hit), keyframes.magnitudes[rows, hit] + 100)
    used, is_hit = screen(spiked).used, spiked.magnitudes > 100
    assert not used[is_hit].any() and used[~is_hit].mean() > 0.995


@pytest.mark.parametrize(
    ("reason", "where", "value"),
    [
        ("stuck", np.s_[:, 2], [10.0, 5.0, -40.0]),
        ("stuck", np.s_[100:160, 2], [10.0, 5.0, -40.0]),
        ("clipped", np.s_[:, 2, 2], -30.0),
        ("clipped", np.s_[200:, 2, 2], -30.0),
        ("clipped", np.s_[100:200, 2, 0], 800.0),
    ],
    ids=["stuck", "stuck for a while", "pinned axis", "axis pinned later", "saturated"],
)
def test_a_faulty_sensor_is_named_and_does_not_bend_the_map(reason, where, value):
    floor = Floor(6)
    faulty = floor.mapper(changed(floor.frames, "readings", where, value), **KERNEL).finish()
    absent = floor.mapper(changed(floor.frames, "readings", where, np.nan), **KERNEL).finish()
    np.testing.assert_array_equal(faulty.used, absent.used)
    np.testing.assert_allclose(faulty.mean(POINTS), absent.mean(POINTS))
    assert faulty.report["dropped"]["readings"] == {reason: np.count_nonzero(~faulty.used)}
    assert f"Sensor 2 is often {reason}" in faulty.report["warnings"][0]


@pytest.mark.parametrize("sensors", [1, 6])
def test_readings_at_the_end_of_the_range_are_clipped(sensors):
    frames = Floor(sensors).frames
    keyframes = keyframes_of(replace(frames, readings=np.clip(frames.readings, -48.0, 48.0)))
    is_clipped = (np.abs(keyframes.raw) == 48.0).any(axis=2)
    assert is_clipped.any()
    np.testing.assert_array_equal(screen(keyframes).faults["clipped"], is_clipped)


@pytest.mark.parametrize("has_times", [True, False])
@pytest.mark.parametrize("rows", [np.s_[:1], np.s_[:10], np.s_[99:100], np.s_[99:120], np.s_[-10:]])
@pytest.mark.parametrize("distance", [500.0, 5e6])
def test_a_far_pose_is_a_glitch(has_times, rows, distance):
    frames = Floor(6).frames
    frames = changed(frames, "positions", rows, frames.positions[rows] + distance)
    keyframes = keyframes_of(frames if has_times else replace(frames, times=None))
    screening, is_far = screen(keyframes), keyframes.positions[:, 0] > 100
    np.testing.assert_array_equal(~screening.used.any(axis=1), is_far)
    assert screening.glitches == is_far.sum() > 0


@pytest.mark.parametrize("distance", [2.0, 5e6])
def test_a_glitch_neither_bends_nor_widens_the_map(distance):
    floor = Floor(6)
    rows = np.s_[100:115, 1]
    frames = changed(floor.frames, "positions", rows, floor.frames.positions[rows] - distance)
    clean, glitched = (floor.mapper(f, **KERNEL).finish() for f in (floor.frames, frames))
    np.testing.assert_allclose(glitched.bounds, clean.bounds, atol=0.05)
    assert floor.rmse(glitched) < 1.1 * floor.rmse(clean)
    report = glitched.report
    assert report["dropped"]["frames"]["pose_glitch"] > 0
    assert report["keyframes"] + sum(report["dropped"]["frames"].values()) == report["frames"]


def test_a_dead_end_beyond_mapped_floor_is_no_glitch():
    """The corridor is full, so the keyframes jump to its far end and back."""
    corners = [(0, 0), *[(4, 0), (0, 0)] * 6, (4.5, 0), (0, 0), (0, 15)]
    rng, path = np.random.default_rng(0), paths.through(np.array(corners, float), 1400)
    keyframes = keyframes_of(record(Floor(1).field, path, rng, offsets=ARRAYS[1]))
    assert np.abs(np.diff(keyframes.positions[:, 0])).max() > 3
    assert screen(keyframes).glitches == 0


def test_a_short_recording_elsewhere_is_no_glitch():
    frames = replace(Floor(1).frames, times=None, starts_recording=True)
    short = replace(frames.part(slice(20)), positions=frames.positions[:20] + 300)
    assert lost(frames, short) == lost(frames, short, frames) == 0


def flipped(rows):
    """A survey whose orientation is turned over in these rows."""
    path = paths.square_laps(3.0, 4, 900)
    field = DipoleField.under_floor(np.random.default_rng(0), (-2, -2), (5, 5))
    frames = record(field, path, np.random.default_rng(1), offsets=np.zeros((1, 3)))
    turned = Rotation.from_quat(frames.quaternions[rows]) * Rotation.from_rotvec([2.0, 0.0, 1.0])
    return keyframes_of(changed(frames, "quaternions", rows, turned.as_quat()))


def test_orientations_that_flip_and_come_back_are_left_out_and_counted():
    rows = np.r_[100, 400:408, 412:415]
    screening = screen(flipped(rows))
    assert screening.glitches == len(rows) == np.count_nonzero(~screening.used)


def test_orientations_that_are_often_wrong_are_no_glitches():
    assert screen(flipped(np.arange(0, 900, 5))).used.all()
