"""The node under the board's full load, with the publisher on the same two cores. Simulated data.

For half of the time the robot sweeps new floor, and then it circles on floor that it has mapped.
Two short drives then end in a double Ctrl-C and in a fault of the solver. Needs rclpy and Linux.
"""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Trigger
from threadpoolctl import threadpool_limits

from magnetic_array_mapping import load_map
from magnetic_array_mapping.ros.mapper.outputs import LATCHED
from magnetic_array_mapping.ros.shared.subscriptions import take_all
from magnetic_array_mapping.ros.simulator.board import SimulatedBoard
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.fields import DipoleField

from .common import print_table

RATE, FRAMES_A_POSE = 500, 5
SPEED, LANE = 1.0, 0.5  # metres a second, and metres
CIRCUITS = 16  # so that keyframe.max_per_place is reached before the last quarter begins
TIMEOUT = 300.0
ENDING_SECONDS = 12.0
SECOND_PRESS = 1.2  # seconds; the node takes a quicker one for an echo of the first

Row = tuple[str, str, str]


class Observer:
    """What the node publishes, with the times at which it came, and the node's memory."""

    def __init__(self, node: Any, process: subprocess.Popen[bytes]) -> None:
        self.node, self._process = node, process
        self._subscriptions = [
            (node.create_subscription(OccupancyGrid, "magnetic_map", print, LATCHED), self._map),
            (node.create_subscription(DiagnosticArray, "diagnostics", print, 10), self._status),
        ]
        self._save = node.create_client(Trigger, "magnetic_mapper/save")
        self.has_error = False
        self.status: dict[str, str] = {}
        self.history: list[tuple[float, dict[str, str]]] = []
        self.maps: list[tuple[float, float]] = []  # arrival, and the newest keyframe's stamp
        self.samples: list[tuple[float, float, float, int]] = []  # time, lag, MB, keyframes

    def poll(self) -> None:
        if self._process.poll() is not None:
            sys.exit("The node ended early.")
        for subscription, handler in self._subscriptions:
            for arrival in take_all(subscription, handler):
                handler(arrival.message, arrival.wall_time)

    def wait(self, condition: Any, seconds: float = TIMEOUT) -> None:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.1)
            self.poll()

    def first_time(self, key: str, value: str, start: float) -> str:
        times = [time for time, status in self.history if status.get(key) == value]
        return f"{times[0] - start:.0f} s" if times else "never"

    def ask_to_save(self) -> None:
        self._save.call_async(Trigger.Request())

    def stop(self, presses: int) -> str:
        """Press Ctrl-C, and say how the node ended."""
        start = time.monotonic()
        for press in range(presses):
            time.sleep(press * SECOND_PRESS)
            self._process.send_signal(signal.SIGINT)
        return f"status {self._process.wait(TIMEOUT)} after {time.monotonic() - start:.1f} s"

    def _map(self, grid: Any, arrival: float) -> None:
        stamp = grid.info.map_load_time
        self.maps.append((arrival, stamp.sec + stamp.nanosec / 1e9))

    def _status(self, message: Any, arrival: float) -> None:
        status = self.status = {entry.key: entry.value for entry in message.status[0].values}
        self.history.append((arrival, status))
        self.has_error |= message.status[0].level == DiagnosticStatus.ERROR
        pages = sum(int(fields[21]) for fields in self._statistics())
        memory = pages * os.sysconf("SC_PAGE_SIZE") / 1e6
        self.samples.append(
            (arrival, float(status["solver_lag"]), memory, int(status["keyframes"]))
        )

    def cpu_seconds(self) -> float:
        ticks = sum(int(fields[11]) + int(fields[12]) for fields in self._statistics())
        return ticks / os.sysconf("SC_CLK_TCK")

    def _statistics(self) -> list[list[str]]:
        """Of the node, and of the process that runs its full solves."""
        own = self._process.pid
        pids = [own, *Path(f"/proc/{own}/task/{own}/children").read_text().split()]
        return [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]


def route(seconds: float) -> tuple[paths.Path, float, float]:
    """The path, the seconds that its sweep takes, and the side of the floor."""
    half = SPEED * seconds / 2
    lanes = max(2, round((half / LANE) ** 0.5))
    height = LANE * (lanes - 1)
    width = (half - height) / lanes
    sweep = paths.zigzag(width, LANE * np.arange(lanes))
    inward = -np.sign(sweep[-1] - (width / 2, height / 2)) * half / CIRCUITS / 4
    circuit = sweep[-1] + inward * np.array([[0, 1], [1, 1], [1, 0], [0, 0]])
    corners = np.vstack([sweep, *[circuit] * CIRCUITS])
    return paths.through(corners, round(seconds * RATE)), seconds / 2, max(width, height)


@contextmanager
def running(
    side: float, folder: Path, assignments: list[str]
) -> Iterator[tuple[SimulatedBoard, Observer]]:
    """The node, ready for a board on a floor of this side."""
    rng = np.random.default_rng(0)
    field = DipoleField.under_floor(rng, (-1.0, -1.0), (side + 1, side + 1))
    namespace = f"/{folder.name}"  # so that nothing of an earlier run is heard
    node = rclpy.create_node("benchmark", namespace=namespace)
    board = SimulatedBoard(node, field, rng, use_tf=False)
    command = [sys.executable, "-m", "magnetic_array_mapping.ros.mapper.main", "--ros-args"]
    command += ["-r", f"__ns:={namespace}", "-r", "/diagnostics:=diagnostics"]
    for assignment in ["pose.topic=odom", f"storage.directory={folder}", *assignments]:
        command += ["-p", assignment.replace("=", ":=", 1)]
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        try:
            observer = Observer(node, process)
            observer.wait(lambda: board.has_listener and observer.status)
            yield board, observer
        finally:
            process.kill()
            node.destroy_node()


def drive(board: SimulatedBoard, observer: Observer, path: paths.Path) -> None:
    for count in board.drive(path, RATE, FRAMES_A_POSE):
        if count % 50 == 0:
            observer.poll()


def measure(seconds: float, folder: Path, assignments: list[str]) -> list[Row]:
    path, sweep_seconds, side = route(seconds)
    with running(side, folder, assignments) as (board, observer):
        start, cpu_before = time.time(), observer.cpu_seconds()
        drive(board, observer, path)
        elapsed, cpu = time.time() - start, observer.cpu_seconds() - cpu_before
        observer.wait(lambda: int(observer.status["frames_posed"]) == len(path), seconds=5)
        stop = time.time()
        ending = observer.stop(presses=1)

    # A map is at its oldest just before the next one comes. Only new floor must change the map.
    maps = np.array([(start, start), *observer.maps, (stop, stop)])
    ages = (maps[1:, 0] - maps[:-1, 1])[maps[:-1, 0] < start + sweep_seconds]
    samples = np.array([row for row in observer.samples if start < row[0] <= start + elapsed])
    _, lags, memory, keyframes = samples.T
    half, quarter = len(samples) // 2, len(samples) * 3 // 4
    received, saved = int(observer.status["frames_received"]), load_map(folder)
    return [
        ("Frames sent", f"{RATE} Hz", f"{len(path):,} at {len(path) / elapsed:.1f} Hz"),
        ("The vector model took over at", "", observer.first_time("model", "vector", start)),
        ("Frames received", "at least 99.9%", f"{100 * received / len(path):.3f}%"),
        ("Frames posed", "", f"{100 * int(observer.status['frames_posed']) / len(path):.3f}%"),
        (
            "Age of the map at a subscriber, on new floor",
            "at most 2 s",
            f"median {np.median(ages):.2f} s, 99% {np.quantile(ages, 0.99):.2f} s, "
            f"worst {ages.max():.2f} s at {maps[1 + ages.argmax(), 0] - start:.0f} s",
        ),
        ("The node's own solver lag, whole run", "at most 2 s", f"worst {lags.max():.2f} s"),
        (
            "Memory at a half, three quarters and the end",
            "level on revisited floor",
            ", ".join(f"{memory[row]:.0f}" for row in (half, quarter, -1)) + " MB",
        ),
        (
            "Keyframes at the same times",
            "",
            ", ".join(f"{keyframes[row]:.0f}" for row in (half, quarter, -1)),
        ),
        ("The node's share of one core, with its full solves", "", f"{100 * cpu / elapsed:.0f}%"),
        ("Ctrl-C once", "clean exit, map saved", f"{ending}, {len(saved.keyframes):,} keyframes"),
    ]


def measure_endings(scratch: Path, assignments: list[str]) -> list[Row]:
    """Two short drives that keep every frame, so that the full solve is long, or is refused."""
    path, _, side = route(ENDING_SECONDS)
    assignments = [*assignments, "keyframe.distance=0", "grid.period=3600"]

    def has_all() -> bool:
        return int(observer.status["keyframes"]) == len(path)

    def kept(folder: str) -> str:
        return f"{len(load_map(scratch / folder).keyframes):,} of {len(path):,} keyframes saved"

    with running(side, scratch / "twice", assignments) as (board, observer):
        drive(board, observer, path)
        observer.wait(has_all, seconds=5)
        ending = observer.stop(presses=2)
    with running(side, scratch / "fault", [*assignments, "solver=exact"]) as (board, observer):
        drive(board, observer, path)
        observer.wait(has_all, seconds=5)
        observer.ask_to_save()
        observer.wait(lambda: observer.has_error, seconds=30)
        reported = "reported" if observer.has_error else "NOT reported"
        observer.stop(presses=1)
    return [
        ("Ctrl-C twice", "clean exit, map saved", f"{ending}, {kept('twice')}"),
        (
            "A fault: the exact solver on too many readings",
            "reported, no keyframe lost",
            f"{reported} on /diagnostics, {kept('fault')}",
        ),
    ]


def start_ros() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])  # the node inherits it
    threadpool_limits(1)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(75 + os.getpid() % 25)  # apart from a robot's usual 0
    rclpy.init(args=[])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0, help="length of the drive")
    parser.add_argument("--no-endings", action="store_true", help="leave out the short drives")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    start_ros()
    with tempfile.TemporaryDirectory() as scratch:
        rows = measure(60 * arguments.minutes, Path(scratch) / "map", arguments.set)
        if not arguments.no_endings:
            rows += measure_endings(Path(scratch), arguments.set)
    rclpy.try_shutdown()
    print(f"Simulated 30-sensor board at {SPEED:g} m/s for {arguments.minutes:g} minutes.\n")
    print_table(("What", "Target", "Measured"), rows)


if __name__ == "__main__":
    main()
