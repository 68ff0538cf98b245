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
    grouper, groups = Grouper(None, None), []
    for count, reading in enumerate(sorted(readings, key=lambda each: each.receipt), 1):
        grouper.add(reading)
        if count % every == 0:
            groups += grouper.pop(reading.receipt)
    groups += grouper.pop(None)
    cycles = [{reading.vector[0] for reading in group} for group in groups]
    assert cycles == [{cycle} for cycle in sorted({reading.vector[0] for reading in readings})]
    assert sum(map(len, groups)) == len(readings)


def test_a_frame_holds_a_sensor_once_however_wide_the_tolerance():
    grouper = Grouper(["a", "b"], tolerance=10.0)
    for stamp, sensor in enumerate("abaab"):
        grouper.add(Reading(stamp, stamp, True, sensor, (0, 0, 0)))
    assert ["".join(each.sensor for each in group) for group in grouper.pop(5)] == ["ab"]
    assert ["".join(each.sensor for each in group) for group in grouper.pop(None)] == ["a", "ab"]
