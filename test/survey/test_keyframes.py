import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.survey.keyframes import KeyframeSelector

from ..small_maps import FIELD, SETTINGS, map_of, survey

STILL = np.array([0.0, 0.0, 0.0, 1.0])


def select(x, distance=0.05, max_per_place=0, quaternions=STILL, radius=0.0):
    positions = np.outer(x, [1.0, 0.0, 0.0])
    selector = KeyframeSelector(distance, max_per_place, tally := Tally())
    kept = selector.select(positions, np.broadcast_to(quaternions, (len(x), 4)), radius)
    assert len(kept) + sum(tally.dropped().get("frames", {}).values()) == len(x)
    return kept.tolist()


def standing(jitter, seconds):
    """One batch a second at 500 Hz."""
    rng = np.random.default_rng(0)
    path = paths.Path(np.zeros((500, 3)), np.tile(STILL, (500, 1)))
    exact = record(FIELD, path, rng, offsets=board_offsets(2, 3), noise_std=0.0, rate=500.0)
    for second in range(seconds):
        yield replace(
            exact,
            positions=rng.normal(0.0, jitter, (500, 3)) * [1, 1, 0],
            readings=rng.normal(exact.readings, 0.1),
            times=exact.times + second,
        )


def test_a_frame_is_kept_for_each_distance_travelled():
    assert select(np.arange(21) * 0.01) == [0, 5, 10, 15, 20]


def test_distance_zero_keeps_every_frame():
    assert select(np.zeros(50), distance=0.0, max_per_place=3) == list(range(50))


def test_turning_on_the_spot_is_travel_only_for_sensors_off_the_centre():
    turns = Rotation.from_rotvec(np.outer(np.arange(31) * 0.01, [0, 0, 1])).as_quat()
    assert select(np.zeros(31), quaternions=turns, radius=0.51) == [0, 10, 20, 30]
    assert select(np.zeros(31), quaternions=turns) == [0]


def test_a_quaternion_that_flips_its_sign_has_not_turned():
    assert select(np.zeros(2), quaternions=np.array([STILL, -STILL]), radius=1.0) == [0]


def test_a_full_place_takes_no_more_but_new_floor_does():
    x = [*[0.0, 0.06] * 10, 1.0]
    assert select(x, max_per_place=3) == [0, 1, 2, 20]
    assert len(select(x)) == len(x)


def test_a_continued_map_remembers_its_full_places():
    first = map_of(survey(), keyframe={"max_per_place": 1})
    mapper = Mapper(first.settings, resume=first)
    mapper.add(survey())
    assert mapper.keyframe_count == len(first.keyframes)


@pytest.mark.parametrize(("jitter", "most"), [(0.0, 1), (0.002, 1), (0.02, 120)])
def test_standing_still_does_not_fill_memory(jitter, most):
    mapper, batches = Mapper(SETTINGS), list(standing(jitter, 40))
    for frames in batches[:30]:
        mapper.add(frames)
    tracemalloc.start()
    for frames in batches[30:]:
        mapper.add(frames)
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert mapper.keyframe_count <= most
    assert grown < 100_000  # the readings of those ten seconds take 720,000 bytes


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("jitter", [0.0, 0.002, 0.02])
def test_standing_still_does_not_make_the_map_overconfident(jitter, refine):
    pose = {"position_std": [jitter, jitter, 0.0]}
    field_map = map_of(*standing(jitter, 20), pose=pose, refine_poses=refine)
    points = board_offsets(2, 3)
    mean, variance = field_map.predict(points)
    assert np.sqrt(variance.min()) > 0.1 / 15  # all 10,000 frames would give 0.1 / 100
    assert np.abs((mean - FIELD.magnitudes(points)) / np.sqrt(variance)).max() < 3.5


@given(cuts=st.lists(st.integers(0, 600), max_size=20))
def test_batching_does_not_change_the_keyframes(cuts):
    rng, path = np.random.default_rng(0), paths.square_laps(1.0, 4, 600)
    reported = paths.with_independent_errors(path, rng, (0.01, 0.01, 0.0))
    frames = record(FIELD, path, rng, reported, board_offsets(2, 1))
    frames.readings[rng.random((600, 2)) < 0.2] = np.nan
    whole, batched = (Mapper(SETTINGS.updated({"keyframe.max_per_place": 8})) for _ in range(2))
    whole.add(frames)
    for rows in np.split(np.arange(600), sorted(cuts)):
        batched.add(frames.part(rows))
    np.testing.assert_equal(*(m.snapshot().keyframes.arrays() for m in (whole, batched)))
    assert batched.tally.dropped() == whole.tally.dropped()
    assert whole.tally.dropped()["frames"]["place_full"] > 0
