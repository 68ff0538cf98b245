"""The solver's loop, stepped by hand. These need no ROS."""

import signal
from itertools import pairwise

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, MappingError, Settings, load_map, save_map
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.ros.mapper.backlog import Backlog
from magnetic_array_mapping.ros.mapper.schedule import Schedule
from magnetic_array_mapping.ros.mapper.worker import Worker
from magnetic_array_mapping.ros.shared import signals as signals_module
from magnetic_array_mapping.ros.shared.signals import StopSignals

from ..scene import (
    CORNERS,
    FRAMES,
    KERNEL,
    REFINING,
    drive,
    error_along_path,
    laps,
    part,
    path_error,
)


class Display(list):
    def show(self, field_map, grid):
        self.append(field_map)

    def catch_up(self):
        pass


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "home"))
    monkeypatch.setattr("magnetic_array_mapping.plots.map_plot.draw_map", lambda *_: None)  # slow
    return tmp_path / "map"


@pytest.fixture
def signals():
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {number: signal.getsignal(number) for number in numbers}
    stop_signals = StopSignals()
    stop_signals.install()
    yield stop_signals
    for number, handler in handlers.items():
        signal.signal(number, handler)


def make_worker(folder, signals=None, **storage):
    settings = Settings().updated({**KERNEL, "storage": {"directory": str(folder), **storage}})
    return Worker(settings, Tally(), Display(), signals or StopSignals())


def saved_count(folder):
    return len(load_map(folder).keyframes)


def ctrl_c(_):
    signal.raise_signal(signal.SIGINT)
    pytest.fail("the solve went on")


def test_a_fault_in_the_solver_loses_nothing_and_passes(folder, monkeypatch):
    worker = make_worker(folder)
    with monkeypatch.context() as patch:
        for name in ("update", "finish"):
            patch.setattr(Mapper, name, lambda _: 1 / 0)
        worker.backlog.put_frames(drive())
        worker.step()
        assert "ZeroDivisionError" in worker.faults.latest()
        is_saved, message = worker.save()
    assert not is_saved
    assert f"All keyframes are in {folder}" in message
    assert error_along_path(load_map(folder)) < 0.4
    assert worker.save() == (True, f"Saved to {folder}")
    assert not worker.faults.latest()


def test_ctrl_c_breaks_into_a_solve_and_what_was_queued_is_saved(folder, signals, monkeypatch):
    worker = make_worker(folder, signals)
    monkeypatch.setattr(Mapper, "update", ctrl_c)
    worker.backlog.put_frames(part(drive(), 0, 50))
    worker.run(lambda: True)
    worker.backlog.put_frames(part(drive(), 50, FRAMES))
    assert worker.close()
    assert saved_count(folder) == FRAMES
    assert load_map(folder).is_solved


@pytest.mark.parametrize(("echo", "is_solved"), [(0.0, False), (1e9, True)])
def test_a_second_ctrl_c_skips_the_solve_unless_it_is_an_echo(
    folder, signals, monkeypatch, echo, is_solved
):
    finish = Mapper.finish
    monkeypatch.setattr(signals_module, "_ECHO", echo)
    monkeypatch.setattr(Mapper, "finish", lambda m: signal.raise_signal(signal.SIGINT) or finish(m))
    worker = make_worker(folder, signals)
    worker.backlog.put_frames(drive())
    signal.raise_signal(signal.SIGINT)
    assert worker.close()
    assert (load_map(folder).is_solved, saved_count(folder)) == (is_solved, FRAMES)


def test_a_folder_that_fails_at_shutdown_gives_way_to_the_ros_home(folder):
    worker = make_worker(folder)
    worker.backlog.put_frames(drive())
    folder.write_text("a file where the folder should be")
    assert worker.close()
    (rescued,) = (folder.parent / "home" / "magnetic_maps").iterdir()
    assert saved_count(rescued) == FRAMES


def test_a_map_that_appears_in_the_folder_meanwhile_is_kept(folder):
    first, second = make_worker(folder), make_worker(folder)
    for worker, count in ((first, 30), (second, 60)):
        worker.backlog.put_frames(part(drive(), 0, count))
        worker.close()
    assert (saved_count(folder), saved_count(folder.with_name("map-2"))) == (30, 60)
    with pytest.raises(MappingError, match="holds a map"):
        make_worker(folder)
    third = make_worker(folder, overwrite=True)
    third.backlog.put_frames(drive())
    third.close()
    assert saved_count(folder) == FRAMES


def test_a_map_built_offline_is_shown_at_once_and_continued_elsewhere(folder):
    mapper, source = Mapper(Settings().updated(KERNEL)), folder.with_name("built")
    mapper.add(drive())
    save_map(mapper.finish(), source, picture=False)
    worker = make_worker(folder, load=str(source))
    worker.step()
    assert len(worker.progress.shown.keyframes) == FRAMES
    worker.backlog.put_frames(drive(CORNERS + 1, start=900.0))
    worker.close()
    assert (saved_count(source), saved_count(folder)) == (FRAMES, 2 * FRAMES)


@pytest.mark.parametrize("errors", ["independent", "drift"])
def test_the_live_map_refines_new_poses_and_a_save_refines_them_all(folder, monkeypatch, errors):
    monkeypatch.setattr(Schedule, "is_update_due", lambda *_: True)
    monkeypatch.setattr(Schedule, "is_settling_due", lambda *_: False)
    settings = Settings().updated({**KERNEL, **REFINING, "storage.directory": str(folder)})
    frames, display = laps(errors), Display()
    worker = Worker(settings, Tally(), display, StopSignals())
    for start, stop in pairwise([0, *range(110, 201, 10)]):
        worker.backlog.put_frames(part(frames, start, stop))
        worker.step()
    first, live = display[0], display[-1]
    assert not worker.progress.is_settled
    assert np.array_equal(live.path.positions[:110], first.path.positions)
    assert path_error(live.path.positions) < 0.5 * path_error(frames.positions)

    assert worker.save()[0]
    offline = Mapper(settings)
    offline.add(frames)
    assert load_map(folder).path.positions == pytest.approx(offline.finish().path.positions)
    assert not np.array_equal(display[-1].path.positions[:110], first.path.positions)


def test_nothing_is_written_without_keyframes(folder):
    assert make_worker(folder).close()
    assert not list(folder.parent.iterdir())


def test_the_backlog_is_bounded_and_keeps_its_order():
    backlog, frames = Backlog(most_bytes=1), drive()
    assert backlog.put_frames(frames)
    assert not backlog.put_frames(frames)
    backlog.put_command(print)
    assert [item is frames for item in backlog.take()] == [True, False]
    assert backlog.put_frames(frames)
