"""What the running node publishes."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from magnetic_array_mapping import Mapper, Settings, load_map
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.inputs import read_inputs

from ..rig import cloud_points, cloud_rows, grid_cells
from ..scene import FIELD, FRAMES, drive


def test_published_cells_match_the_true_field_on_an_asymmetric_map(rig):
    rig.start()
    rig.connect_array()
    frames = drive()
    rig.send(frames)
    rig.wait_for(frames_received=FRAMES, keyframes=FRAMES, settled=True, converged=True)

    # All of these subscribe only now, as a late RViz does.
    grid = rig.latest(OccupancyGrid, "magnetic_map")
    scale = rig.latest(DiagnosticArray, "magnetic_map/scale")
    ends = {entry.key: float(entry.value) for entry in scale.status[0].values}
    cells, centres = grid_cells(grid)
    std_cells, _ = grid_cells(rig.latest(OccupancyGrid, "magnetic_map/variance"))
    field = ends["field_low"] + (cells - 1) / 97 * (ends["field_high"] - ends["field_low"])
    std = (std_cells - 1) / 97 * ends["std_high"]
    distance = np.linalg.norm(centres[:, None] - frames.positions, axis=2).min(axis=1)
    driven, known = distance < 0.1, cells >= 0

    assert (grid.header.frame_id, grid.header.stamp) == ("map", scale.header.stamp)
    assert grid.info.map_load_time.sec == int(frames.times[-1])
    assert np.ptp(FIELD.magnitudes(centres[driven])) > 5
    assert np.abs(field - FIELD.magnitudes(centres))[driven].max() < 0.4
    assert set(cells[distance > 2.0]) == {-1}
    assert set(cells[known]) <= set(range(1, 99))
    assert np.array_equal(std_cells >= 0, known)
    assert std[driven].max() < 0.2 < 2.5 < std[known].max()

    def is_current(message):
        return message.header.stamp == grid.header.stamp

    cloud = rig.latest(PointCloud2, "magnetic_map/cloud", is_current)
    values = cloud_rows(cloud)
    assert cloud_points(cloud) == pytest.approx(centres[known], abs=1e-5)
    step = (ends["field_high"] - ends["field_low"]) / 97
    clipped = np.clip(values["mean"] * 1e6, ends["field_low"], ends["field_high"])
    assert clipped == pytest.approx(field[known], abs=0.51 * step)
    assert np.sqrt(values["variance"]) * 1e6 == pytest.approx(std[known], abs=0.02)
    assert rig.latest(PointCloud2, "magnetic_map/sensors", is_current).width == 6 * FRAMES
    path = rig.latest(Path, "magnetic_map/path", is_current)
    assert path.poses[-1].pose.position.y == pytest.approx(-0.5, abs=0.02)
    labels = [marker.text for marker in rig.latest(MarkerArray, "magnetic_map/legend").markers]
    assert f"{ends['field_low']:.1f}" in labels
    rig.stop()


def test_the_floor_recording_published_live_gives_the_map_of_magmap_build(rig, real_data):
    runs = [real_data / "floor" / name for name in ("run1.csv", "run2.csv")]
    rig.start(defaults={"pose.topic": "pose", "pose.max_wait": 600})
    rig.connect_array()
    sent, delay, mapper = 0, 0.0, Mapper()
    for frames in read_inputs(runs, Settings(), Tally()):
        delay += 1000 * frames.starts_recording  # in the files, both runs begin at the same time
        frames = replace(frames, times=frames.times + delay, starts_recording=not sent)
        mapper.add(frames)  # as one recording, which is what the node takes them for
        for start in range(0, len(frames), 4000):  # less than the middleware holds
            batch = frames.part(slice(start, start + 4000))
            rig.send(batch)
            sent += len(batch)
            rig.wait_for(frames_received=sent)
    offline = mapper.finish()
    rig.wait_for(frames_posed=sent, keyframes=len(offline.keyframes), settled=True)

    stamp = rig.latest(OccupancyGrid, "magnetic_map").header.stamp
    cloud = rig.latest(PointCloud2, "magnetic_map/cloud", lambda m: m.header.stamp == stamp)
    tolerance = 1e-3 * offline.hyperparameters.signal_std
    expected = offline.mean(cloud_points(cloud))
    assert np.abs(cloud_rows(cloud)["mean"] * 1e6 - expected).max() < tolerance
    rig.stop()
    saved = load_map(rig.map_folder)
    assert np.abs(saved.mean(cloud_points(cloud)) - expected).max() < tolerance
