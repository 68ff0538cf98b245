"""A program written against version 0.1.0. It must keep running as it is: never update it."""

import os
import subprocess
import sys
from importlib import import_module

import pytest

from magnetic_array_mapping.moved import NEW_PATHS

PROGRAM = """
import sys
import numpy as np
import magnetic_array_mapping as magmap
from magnetic_array_mapping.evaluation import Evaluation, evaluate_frames
from magnetic_array_mapping.field_map import FieldMap
from magnetic_array_mapping.gp.kernel import Hyperparameters
from magnetic_array_mapping.gp.validation import Widening
from magnetic_array_mapping.io.array_cloud import cloud_attributes, cloud_data
from magnetic_array_mapping.io.calibration_file import load_calibration
from magnetic_array_mapping.io.messages import CLOUD_TYPE
from magnetic_array_mapping.settings import GridSettings, Settings
from magnetic_array_mapping.simulation import board, fields, paths
from magnetic_array_mapping.solution import Solution
from magnetic_array_mapping.survey.calibration import Calibration
from magnetic_array_mapping.survey.frames import Frames
from magnetic_array_mapping.survey.keyframes import Keyframes, Trajectory
from magnetic_array_mapping.survey.tally import Tally

rng = np.random.default_rng(0)
field = fields.DipoleField.under_floor(rng, (-2, -2), (4, 4))
path = paths.lawnmower(2.0, 2.0, 0.5, 200)
frames = board.record(field, path, rng, offsets=board.board_offsets(2, 2))
assert isinstance(frames, Frames) and Frames is magmap.Frames
calibration = Calibration(np.zeros((4, 3)), np.tile(np.eye(3), (4, 1, 1)))
mapper = magmap.Mapper(Settings(), calibration, Tally())
mapper.add(frames)
snapshot = mapper.snapshot()
assert isinstance(snapshot, FieldMap) and not snapshot.is_solved
built = mapper.finish()
magmap.save_map(built, sys.argv[1], overwrite=True, grid=GridSettings(), picture=False)
loaded = magmap.load_map(sys.argv[1])
points = path.positions[::20]
for field_map in (snapshot, built, loaded, FieldMap.from_state(*built.to_state())):
    mean, variance = field_map.predict(points)
    assert np.abs(mean - field.magnitudes(points)).max() < 0.5 and variance.shape == mean.shape
    assert field_map.gradient(points).shape == (10, 3) and field_map.mean(points).shape == (10,)
    assert len(field_map.layers(points)) == 3 and field_map.is_near(points).all()
    assert isinstance(field_map.hyperparameters, Hyperparameters)
    assert isinstance(field_map.prior_mean, float) and 30 < field_map.prior_mean < 70
    assert isinstance(field_map.solution, Solution)
    assert isinstance(field_map.solution.widening, Widening)
    assert isinstance(field_map.path, Trajectory) and isinstance(field_map.keyframes, Keyframes)
report = loaded.report
assert set(report) >= {
    "method", "frame_id", "sensors", "keyframes", "readings", "solved", "solver", "prior_mean",
    "hyperparameters", "parameters", "refinement", "converged", "rounds", "changes",
    "held_out_coverage", "frames", "dropped", "warnings", "settings",
}
assert set(report["hyperparameters"]) == {"length_scale", "signal_std", "noise_std"}
assert len(report["refinement"]["sensor_offsets"]) == 4
assert len(loaded.solution.corrections.sensor_offsets) == 4
Settings().updated(report["parameters"])
score = evaluate_frames(loaded, [frames])
assert isinstance(score, Evaluation) and score.rmse < 0.3
"""


def test_a_program_for_the_first_release_still_runs(tmp_path):
    run = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("old", sorted(NEW_PATHS))
def test_an_old_path_gives_the_very_same_module(old):
    if old.startswith("ros."):
        pytest.importorskip("tf2_ros" if "tf_" in old else "rclpy")
    new = import_module(f"magnetic_array_mapping.{NEW_PATHS[old]}")
    assert import_module(f"magnetic_array_mapping.{old}") is new


@pytest.mark.parametrize(
    "name",
    [
        "evaluation.logger",
        "gp.learning.Given",
        "gp.posterior.Solver",
        "io.bags.reader.BATCH_MESSAGES",
        "io.bags.reader.Handler",
        "io.config.located",
        "io.tables.columns.SECONDS_PER_UNIT",
        "io.tables.times.seconds_per_unit",
        "ros.legend.empty_legend",
        "settings.Numbers",
    ],
)
def test_a_name_that_has_moved_is_still_in_its_old_module(name):
    if name.startswith("ros."):
        pytest.importorskip("rclpy")
    module, _, attribute = name.rpartition(".")
    assert hasattr(import_module(f"magnetic_array_mapping.{module}"), attribute)


def test_the_node_still_starts_from_its_old_module():
    pytest.importorskip("rclpy")
    command = ["-m", "magnetic_array_mapping.ros.node", "--ros-args", "-p", "solver:=fast"]
    isolated = os.environ | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "93"}
    run = subprocess.run(
        [sys.executable, *command], capture_output=True, text=True, env=isolated, timeout=60
    )
    assert "Setting solver is 'fast'" in run.stdout + run.stderr
