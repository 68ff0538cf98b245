"""The CPU time of the whole command, and the node's share of a core under the board's full load."""

from __future__ import annotations

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from magnetic_array_mapping import Frames
from magnetic_array_mapping.simulation.driving import (
    demo_field,
    odometry_along,
    wander,
    with_odometry,
)

from ..common import print_table
from . import real
from .trials import seeds_of

RATE, FRAMES_A_POSE, SECONDS = 500, 5, 30.0
_TIMEOUT = 120.0


def _write(frames: Frames, file: Path) -> None:
    table = np.column_stack(
        [frames.times, frames.positions, frames.quaternions, frames.readings[:, 0]]
    )
    np.savetxt(file, table, "%.6f", ",", header="t,x,y,z,qx,qy,qz,qw,bx,by,bz", comments="")


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def offline(arguments: argparse.Namespace) -> None:
    """The building's recording has no times, and is taken as a walk at 1 m/s."""
    rows = []
    for site, name in (real.floor(arguments), "floor_auto"), (real.building(arguments), "building"):
        with tempfile.TemporaryDirectory() as scratch:
            _write(with_odometry(site.run, seeds_of(arguments)[0]), Path(scratch, "run.csv"))
            command = [sys.executable, "-m", "magnetic_array_mapping", "localize"]
            command += [str(arguments.maps / name), f"{scratch}/run.csv", "-o", f"{scratch}/out"]
            before = _children_cpu()
            subprocess.run(command, check=True, stdout=sys.stderr)
            cpu, seconds = _children_cpu() - before, float(np.ptp(site.run.times))
        rows.append([site.name, f"{seconds:.0f}", f"{cpu:.1f}", f"{seconds / cpu:.0f}"])
    print_table(["Case", "Recording (s)", "CPU time (s)", "Times real time"], rows)


def node(arguments: argparse.Namespace) -> None:
    """The simulated board at 1 m/s on the demo's floor. Needs rclpy and Linux."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray

    from magnetic_array_mapping.ros.shared.subscriptions import take_all
    from magnetic_array_mapping.ros.simulator.board import SimulatedBoard
    from magnetic_array_mapping.ros.simulator.demo_map import save_demo_map
    from magnetic_array_mapping.ros.simulator.main import PARAMETERS

    if not (folder := arguments.maps / "demo").exists():
        save_demo_map(str(folder))
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(75 + os.getpid() % 25)  # apart from a robot's usual 0
    rclpy.init(args=[])
    namespace, status = f"/localization_{os.getpid()}", {}
    own = rclpy.create_node("benchmark", namespace=namespace)
    news = own.create_subscription(DiagnosticArray, "diagnostics", print, 100)
    width, height, seed = (PARAMETERS[name].default for name in ("width", "height", "seed"))
    rng, use_tf = np.random.default_rng(seed), find_spec("tf2_ros") is not None
    board = SimulatedBoard(own, demo_field(width, height, rng), rng, use_tf, "odom")
    path = wander(np.zeros(2), np.array([width, height]), SECONDS, 1 / RATE, rng)
    odometry = odometry_along(path, np.arange(len(path)) / RATE, rng)

    def wait(condition: object, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.1)
            for arrival in take_all(news, print):
                status.update((each.key, each.value) for each in arrival.message.status[0].values)

    command = [sys.executable, "-m", "magnetic_array_mapping.ros.localizer.main", "--ros-args"]
    command += ["-r", f"__ns:={namespace}", "-r", "/diagnostics:=diagnostics"]
    command += ["-p", f"localization.map:={folder}", "-p", f"localization.tf_broadcast:={use_tf}"]
    command += ["-p", "pose.topic:=odom"]
    with subprocess.Popen(command, stdout=sys.stderr) as process:
        try:
            wait(lambda: status and board.has_listener, _TIMEOUT)
            before = _cpu_of(process.pid)
            for _ in board.drive(path, RATE, FRAMES_A_POSE, odometry):
                pass
            wait(lambda: int(status["frames_localized"]) == len(path), 5.0)
            share = (_cpu_of(process.pid) - before) / SECONDS
        finally:
            process.terminate()
    rclpy.try_shutdown()
    row = [f"{len(path):,} at {RATE} Hz", f"{int(status['frames_localized']):,}", status["status"]]
    print_table(
        ["Frames sent", "Localized", "Status", "Share of one core"], [[*row, f"{share:.0%}"]]
    )


def _cpu_of(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
