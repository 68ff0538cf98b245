"""The running node's services, saves and shutdown."""

import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import OccupancyGrid

from magnetic_array_mapping import Mapper, Settings, load_map, save_map
from magnetic_array_mapping.io.store.map_file import is_map

from ..rig import grid_cells
from ..scene import CORNERS, FRAMES, KERNEL, drive, error_along_path, part


def built_map(folder, frames):
    mapper = Mapper(Settings().updated(KERNEL))
    mapper.add(frames)
    save_map(mapper.finish(), folder, picture=False)


def test_pause_resume_save_and_reset(rig):
    rig.start()
    rig.connect_array()
    frames = drive()
    rig.send(part(frames, 0, 40))
    rig.wait_for(keyframes=40)
    assert rig.call("pause").success
    rig.send(part(frames, 40, 45))
    rig.wait_for(dropped__frames__paused=5, message="Paused")
    assert rig.call("resume").success
    rig.send(part(frames, 45, FRAMES))
    rig.wait_for(frames_posed=FRAMES)

    answer = rig.call("save")
    assert (answer.success, answer.message) == (True, f"Saved to {rig.map_folder}")
    assert (rig.map_folder / "map.png").is_file()
    assert load_map(rig.map_folder).report["keyframes"] == FRAMES - 5
    first_file = (rig.map_folder / "map.npz").read_bytes()

    assert rig.call("reset").success
    rig.latest(OccupancyGrid, "magnetic_map", lambda grid: set(grid.data) == {-1})
    rig.send(drive(CORNERS + 10, start=200.0))
    rig.wait_for(keyframes=FRAMES, frames_received=FRAMES)
    rig.stop()
    assert (rig.map_folder / "map.npz").read_bytes() == first_file
    second = load_map(rig.folder / "map-2")
    assert second.bounds[0, 0] > 10
    assert "paused" not in second.report["dropped"].get("frames", {})


@pytest.mark.parametrize(
    "numbers", [[signal.SIGINT, signal.SIGINT], [signal.SIGTERM]], ids=["ctrl_c_twice", "sigterm"]
)
def test_a_signal_ends_the_node_cleanly_with_the_map_saved(rig, numbers):
    rig.start({"grid.period": 3600, "storage.autosave_period": 0})
    rig.connect_array()
    rig.send(drive())
    rig.wait_for(frames_posed=FRAMES)
    rig.stop(*numbers)
    saved = load_map(rig.map_folder)
    assert len(saved.keyframes) == FRAMES
    assert error_along_path(saved) < 0.4


def test_after_a_kill_the_autosave_is_continued(rig):
    settings = {"storage.load": str(rig.map_folder), "storage.autosave_period": 0.2}
    frames = drive()
    rig.start(settings)
    rig.connect_array()
    rig.send(part(frames, 0, 60))
    rig.wait(lambda: is_map(rig.map_folder) and len(load_map(rig.map_folder).keyframes) == 60)
    rig.process.kill()
    rig.process.wait()

    rig.move()  # the middleware would keep the dead node for a while
    rig.start(settings)
    rig.connect_array()
    rig.send(frames)
    rig.wait_for(keyframes=FRAMES, dropped__frames__replayed=60)
    rig.stop()
    assert error_along_path(load_map(rig.map_folder)) < 0.4


def test_a_saved_map_is_served_and_left_as_it_is(rig):
    built_map(rig.map_folder, drive())
    before = (rig.map_folder / "map.npz").read_bytes()
    rig.start({"storage.load": "map", "storage.serve_only": True}, defaults={})  # beside the file
    cells, centres = grid_cells(rig.latest(OccupancyGrid, "magnetic_map"))
    assert cells[np.linalg.norm(centres[:, :2] - CORNERS[1], axis=1).argmin()] > 0
    rig.wait_for(message="Serving a saved map")
    rig.stop()
    assert (rig.map_folder / "map.npz").read_bytes() == before


def test_a_folder_that_holds_another_map_is_refused_at_the_start(rig):
    built_map(rig.map_folder, drive())
    rig.start()
    assert "holds a map. Continue it by setting storage.load" in rig.refusal()


def test_a_solver_that_refuses_is_reported_and_loses_no_keyframes(rig):
    rig.start({"solver": "exact", "keyframe.distance": 0, "grid.period": 3600})
    rig.connect_array()
    offsets = np.random.default_rng(0).uniform(-0.2, 0.2, (1000, 3))
    for lap in range(3):  # 300,000 readings, which the exact solver would need terabytes for
        rig.send(drive(start=100.0 + 10 * lap, offsets=offsets))
        rig.wait_for(frames_posed=(lap + 1) * FRAMES)
    answer = rig.call("save")
    assert not answer.success
    assert "sparse" in answer.message
    rig.wait(lambda: rig.status["level"] == DiagnosticStatus.ERROR)
    rig.stop()
    assert len(load_map(rig.map_folder).keyframes) == 3 * FRAMES
