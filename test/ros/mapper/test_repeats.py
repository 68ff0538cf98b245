from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import Mapper
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.ros.mapper.repeats import RepeatFilter

from ..scene import CORNERS, FRAMES, drive, part


def kept(repeats, frames, batch=7):
    batches = [part(frames, start, start + batch) for start in range(0, len(frames), batch)]
    return [run for frames in batches for run in repeats.new_frames(frames)]


def count(runs):
    return sum(map(len, runs))


@pytest.mark.parametrize("batch", [1, 7, FRAMES])
@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_later_loops_are_dropped_and_counted(batch, noise):
    frames, tally = drive(), Tally()
    errors = np.random.default_rng(0).normal(0, noise, (FRAMES, 3))
    frames = replace(frames, positions=frames.positions + errors)
    repeats = RepeatFilter(tally)
    assert [count(kept(repeats, frames, batch)) for _ in range(3)] == [FRAMES, 0, 0]
    assert tally.dropped() == {"frames": {"replayed": 2 * FRAMES}}


def test_another_path_on_the_same_clock_is_new_and_so_is_the_same_path_later():
    repeats = RepeatFilter(Tally())
    for frames in (drive(), drive(CORNERS + 0.1), drive(start=500.0)):
        assert count(kept(repeats, frames)) == FRAMES


def test_a_loop_fills_what_the_first_pass_missed():
    repeats, frames = RepeatFilter(Tally()), drive()
    repeats.new_frames(replace(part(frames, 10, 40), starts_recording=True))
    repeats.new_frames(part(frames, 70, 90))
    runs = kept(repeats, frames, batch=FRAMES)
    assert [len(run) for run in runs] == [10, 30, 10]
    assert all(run.starts_recording for run in runs)
    assert not kept(repeats, frames)


def test_the_bag_of_a_loaded_map_is_not_counted_again():
    mapper = Mapper()
    mapper.add(drive())
    assert not kept(RepeatFilter(Tally(), mapper.snapshot().measured_path), drive())
