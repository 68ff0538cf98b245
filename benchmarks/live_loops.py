"""The node on odometry: how well map->odom places the robot while it drives. Simulated data.

The transform is worked out from the last pose of the path that the node publishes, so that no tf2
is needed. That pose has a few millimetres of jitter, which the node's own transform leaves out.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage

from magnetic_array_mapping import load_map
from magnetic_array_mapping.arrays import Floats
from magnetic_array_mapping.poses.planar import planar
from magnetic_array_mapping.ros.mapper.outputs import LATCHED
from magnetic_array_mapping.ros.shared.subscriptions import take_all
from magnetic_array_mapping.simulation import paths, sites
from magnetic_array_mapping.simulation.odometry import Odometry

from .common import print_table
from .live import FRAMES_A_POSE, RATE, running, start_ros
from .loops.runs import FIRST_SEED, WHEELS

SIDE, SPEED = 8.0, 1.0  # metres, and metres a second
CASES = {
    "perfect": (Odometry(0.0), sites.ring(SIDE, SIDE, 2)),
    "lanes": (WHEELS, sites.lanes(SIDE, 17, 0.5)),
}


def measure(name: str, assignments: list[str]) -> list[str]:
    model, corners = CASES[name]
    seconds = np.linalg.norm(np.diff(corners, axis=0), axis=1).sum() / SPEED
    truth = paths.through(corners, round(seconds * RATE))
    times = np.arange(len(truth)) / RATE
    odometry = model.report(truth, times, np.random.default_rng(FIRST_SEED))
    measured, placed = planar(odometry.positions), planar(odometry.positions)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / name
        with running(SIDE, folder, ["pose.errors=drift", *assignments]) as (board, seen):
            topic = seen.node.create_subscription(PathMessage, "magnetic_map/path", print, LATCHED)
            for count in board.drive(truth, RATE, FRAMES_A_POSE, odometry):
                if count % 50:
                    continue
                seen.poll()
                for arrival in take_all(topic, print):
                    if poses := arrival.message.poses:
                        row = round((_seconds(poses[-1]) - _seconds(poses[0])) * RATE)
                        pose = poses[-1].pose
                        turn = _heading(np.array([pose.orientation.z, pose.orientation.w]))
                        turn /= _heading(odometry.quaternions[row, 2:])
                        place = complex(pose.position.x, pose.position.y)
                        placed[count:] = place + turn * (measured[count:] - measured[row])
            seen.wait(lambda: int(seen.status["frames_posed"]) == len(truth), seconds=5)
            seen.stop(presses=1)
        saved = load_map(folder).path
    rows = np.rint((saved.times - saved.times[0]) * RATE).astype(int)
    before, live = (np.abs(each - planar(truth.positions)) for each in (measured, placed))
    last = np.abs(planar(saved.positions - truth.positions[rows]))
    figures = [*(np.sqrt(np.mean(each**2)) for each in (before, live, last)), (live - before).max()]
    posed = f"{int(seen.status['frames_posed']):,} of {len(truth):,}"
    lag = max(float(status["solver_lag"]) for _, status in seen.history)
    return [name, *(f"{figure:.3f}" for figure in figures), posed, f"{lag:.1f}"]


def _seconds(pose: PoseStamped) -> float:
    stamp = pose.header.stamp
    return stamp.sec + stamp.nanosec / 1e9


def _heading(z_and_w: Floats) -> complex:
    return complex(z_and_w[1], z_and_w[0]) ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    start_ros()
    rows = [measure(name, arguments.set) for name in arguments.only]
    rclpy.try_shutdown()
    header = ["Odometry (m)", "Live", "Saved", "Most harm", "Frames posed", "Worst lag (s)"]
    print_table(["Case", *header], rows)


if __name__ == "__main__":
    main()
