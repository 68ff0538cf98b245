import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from magnetic_array_mapping.survey.grouping import Grouper, Reading

MS = 1_000_000


@given(seed=st.integers(0, 1000), every=st.integers(1, 200), loss=st.floats(0.0, 0.3))
def test_jitter_loss_and_batching_leave_each_cycle_one_frame(seed, every, loss):
    rng = np.random.default_rng(seed)
    delays = rng.integers(0, 300 * MS, 5)
    readings = []
    for cycle, sensor in np.argwhere(rng.random((150, 5)) >= loss).tolist():
        stamp = 20 * MS * cycle + int(rng.integers(0, 6 * MS))
        readings.append(Reading(stamp, stamp + delays[sensor], True, f"m{sensor}", (cycle, 0, 0)))
    grouper, popped = Grouper(None, None), []
    for count, reading in enumerate(sorted(readings, key=lambda each: each.receipt), 1):
        grouper.add(reading)
        if count % every == 0:
            popped.append(grouper.pop(reading.receipt))
    popped.append(grouper.pop(None))
    frames = np.concatenate([groups.vectors[:, :, 0] for groups in popped if groups is not None])
    cycles = [set(frame[np.isfinite(frame)]) for frame in frames]
    assert cycles == [{cycle} for cycle in sorted({reading.vector[0] for reading in readings})]
    assert np.isfinite(frames).sum() == len(readings)


def test_a_frame_holds_a_sensor_once_however_wide_the_tolerance():
    grouper = Grouper(["a", "b"], tolerance=10.0)
    for stamp, sensor in enumerate("abaab"):
        grouper.add(Reading(stamp, stamp, True, sensor, (stamp, 0, 0)))
    np.testing.assert_array_equal(grouper.pop(5).vectors[:, :, 0], [[0, 1]])
    np.testing.assert_array_equal(grouper.pop(None).vectors[:, :, 0], [[2, np.nan], [3, 4]])
