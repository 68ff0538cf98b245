"""Full solves in the helper process, with the worker stepped by hand. These need no ROS."""

import time
from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, MappingError, Settings, load_map
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.mapping import full_solve, live_update
from magnetic_array_mapping.ros.mapper import background
from magnetic_array_mapping.ros.mapper.helper_process import HelperProcess
from magnetic_array_mapping.ros.mapper.schedule import Schedule
from magnetic_array_mapping.ros.mapper.worker import Worker
from magnetic_array_mapping.ros.shared.signals import StopSignals
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.simulation.odometry import Odometry

from ..scene import KERNEL, REFINING, laps, part
from .test_worker import Display

FRAMES = laps("independent")


@pytest.fixture
def helpers(monkeypatch):
    started = []
    monkeypatch.setattr(
        background, "HelperProcess", lambda: started.append(HelperProcess()) or started[-1]
    )
    yield started
    for helper in started:
        helper.stop()


@pytest.fixture
def settings(tmp_path):
    return Settings().updated({**KERNEL, **REFINING, "storage.directory": str(tmp_path / "map")})


@pytest.fixture(autouse=True)
def never_at_rest(helpers, monkeypatch):
    monkeypatch.setattr(Schedule, "is_update_due", lambda *_: True)
    monkeypatch.setattr(Schedule, "is_settling_due", lambda *_: False)
    monkeypatch.setattr("magnetic_array_mapping.plots.map_plot.draw_map", lambda *_: None)


@pytest.fixture
def worker(settings, monkeypatch):
    """Its map has just doubled, from 60 keyframes to 120."""
    worker = Worker(settings, Tally(), Display(), StopSignals())
    drive(worker, 0, 60)
    with monkeypatch.context() as patch:
        patch.setattr(full_solve, "solve", lambda *_: pytest.fail("the live map stood still"))
        drive(worker, 60, 120)
    return worker


def drive(worker, start, stop):
    worker.backlog.put_frames(part(FRAMES, start, stop))
    worker.step()
    assert len(worker.progress.shown.keyframes) == stop


def step_until(worker, condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
        worker.step()


def test_the_live_map_follows_during_a_full_solve_and_then_rests_on_it(worker, settings):
    offline = Mapper(settings)
    offline.add(part(FRAMES, 0, 120))
    expected = offline.finish().path.positions

    def has_taken_it():
        return np.allclose(worker.progress.shown.path.positions[:120], expected, atol=1e-6)

    assert not has_taken_it()
    drive(worker, 120, 170)
    step_until(worker, has_taken_it)
    assert len(worker.progress.shown.path) == 170 and not worker.progress.is_settled
    drive(worker, 170, 200)
    assert has_taken_it() and not worker.faults.latest()


def test_a_helper_that_dies_is_a_fault_that_passes(worker, helpers):
    helpers[0].stop()
    step_until(worker, worker.faults.latest)
    assert "process ended with status -9" in worker.faults.latest()
    drive(worker, 120, 130)
    step_until(worker, lambda: worker.progress.is_settled)
    assert not worker.faults.latest() and len(helpers) == 2


def test_a_live_map_that_cannot_be_extended_is_solved_afresh(worker, monkeypatch):
    monkeypatch.setattr(live_update, "extend", lambda *_: 1 / 0)
    worker.backlog.put_frames(part(FRAMES, 120, 130))
    step_until(worker, worker.faults.latest)
    step_until(worker, lambda: len(worker.progress.shown.keyframes) == 130)


def test_closing_stops_the_helper_and_saves_the_full_solve(worker, helpers, settings):
    assert helpers[0].is_alive and worker.close()
    assert not helpers[0].is_alive
    assert len(load_map(settings.storage.directory).path) == 120


def test_a_reset_discards_the_solve_of_the_old_map(worker, helpers):
    worker.reset(Tally())
    assert not helpers[0].is_alive
    drive(worker, 0, 20)


def test_a_revisit_starts_a_full_solve_that_closes_the_loop(tmp_path):
    rng, path = np.random.default_rng(0), paths.square_laps(4.0, 2, 440)
    field = DipoleField.under_floor(rng, (-3, -3), (3, 3))
    odometry = Odometry(0.01, 0.005, gyro_bias=0.015).report(path, np.arange(440) / 10, rng)
    frames = record(field, path, rng, odometry, np.zeros((1, 3)))
    # Magnitudes, as the field's direction would hold the heading without any loop.
    frames = replace(frames, readings=np.linalg.norm(frames.readings, axis=2))
    changes = {"model": "magnitude", "pose.errors": "drift", "storage.directory": str(tmp_path)}
    worker = Worker(Settings().updated(changes), Tally(), Display(), StopSignals())
    for start, stop in ((0, 215), (215, 400)):  # a lap, and too little to double it
        worker.backlog.put_frames(part(frames, start, stop))
        worker.step()

    def error():
        return np.linalg.norm(worker.progress.shown.path.positions[-1] - path.positions[399])

    assert error() > 0.5
    step_until(worker, lambda: len(worker.progress.shown.loops.pairs) > 5)
    assert error() < 0.3


def refuse(news):
    raise MappingError(f"There are {news()} keyframes.")


def test_a_job_gets_news_and_its_error_comes_back():
    helper = HelperProcess()
    with pytest.raises(MappingError, match="There are 7 keyframes"):
        helper.run(refuse, lambda: 7)
    helper.stop()
