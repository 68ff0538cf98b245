"""The node on drifting odometry: whether loops close while the robot drives. Simulated data."""

from __future__ import annotations

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from sensor_msgs.msg import PointCloud2, PointField

from magnetic_array_mapping import load_map
from magnetic_array_mapping.io.messages.array_cloud import cloud_attributes, cloud_data
from magnetic_array_mapping.ros.simulator.board import SimulatedBoard
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.odometry import Odometry

from .common import print_table
from .live import FRAMES_A_POSE, running, start_ros

SIDE, LAPS, RATE = 5.0, 3, 100  # metres, and hertz
OFFSETS = 3 * board_offsets(1, 2)
ODOMETRY = Odometry(position_drift=0.01, heading_drift=0.005, gyro_bias=0.006)


class DriftingBoard(SimulatedBoard):
    """Of two sensors. A whole board measures its own motion, and leaves little for loops to do."""

    def __init__(self, odometry: paths.Path, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._odometry_path, self._done = odometry, 0
        attributes = cloud_attributes(len(OFFSETS), PointField)
        self._cloud = PointCloud2(header=self._cloud.header, **attributes)

    def _simulate(self, body: paths.Path) -> tuple[Any, paths.Path]:
        rows, whole = slice(self._done, self._done + len(body)), self._odometry_path
        self._done = rows.stop
        readings = record(self._field, body, self._rng, offsets=OFFSETS).readings
        reported = paths.Path(whole.positions[rows], whole.quaternions[rows])
        return cloud_data(OFFSETS, readings), reported


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=0.5, help="metres a second")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    lap_seconds = 4 * SIDE / arguments.speed
    path = paths.square_laps(SIDE, LAPS, round(LAPS * lap_seconds * RATE))
    path = paths.Path(path.positions + np.array([SIDE, SIDE, 0.0]) / 2, path.quaternions)
    odometry = ODOMETRY.report(path, np.arange(len(path)) / RATE, np.random.default_rng(0))

    start_ros()
    with tempfile.TemporaryDirectory() as scratch:
        folder, assignments = Path(scratch) / "map", ["pose.errors=drift", *arguments.set]
        with running(SIDE, folder, assignments, partial(DriftingBoard, odometry)) as (board, seen):
            start = time.time()
            for count in board.drive(path, RATE, FRAMES_A_POSE):
                if count % 10 == 0:
                    seen.poll()
            driving = list(seen.history)
            seen.wait(lambda: int(seen.status["frames_posed"]) == len(path), seconds=5)
            seen.stop(presses=1)
        saved = load_map(folder)
    rclpy.try_shutdown()

    closed = [when - start for when, status in driving if int(status.get("loops", 0))]
    lag = max(float(status["solver_lag"]) for _, status in driving)
    ends = (np.linalg.norm(p.positions[-1] - path.positions[-1]) for p in (odometry, saved.path))
    rows = [
        ("Frames posed", f"{int(seen.status['frames_posed']):,} of {len(path):,}"),
        ("The second lap begins at", f"{lap_seconds:.0f} s of {LAPS * lap_seconds:.0f}"),
        ("The first loop is in the published map at", f"{closed[0]:.0f} s" if closed else "never"),
        ("The node's own solver lag", f"worst {lag:.2f} s"),
        ("Error of the last pose: odometry, saved map", "{:.2f} m, {:.2f} m".format(*ends)),
    ]
    print_table(("What", "Measured"), rows)


if __name__ == "__main__":
    main()
