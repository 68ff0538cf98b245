"""How many times faster than real time a bag with one message a sensor is read, and is mapped.

Run as `python -m benchmarks.bag_reading`. The bag is simulated: 30 MagneticField topics at 500 Hz,
and /tf at 100 Hz, from a board that sweeps a floor at 0.5 m/s.
"""

from __future__ import annotations

import argparse
import os
import struct
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.io.messages.standard import FIELD_TYPE, TF_TYPES
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.simulation.paths import lawnmower

from .common import print_table, silence_warnings
from .solver.processes import magmap_build

RATE, FRAMES_A_POSE, SPEED, LANE, SPACING = 500, 5, 0.5, 5.0, 0.4
START = 1_700_000_000 * 10**9
TOPICS = [f"/mag_{sensor}" for sensor in range(len(board_offsets()))]
KINDS = ("mcap", "sqlite3", "ros1")


def survey(seconds: int) -> Frames:
    depth = SPACING * (round(SPEED * seconds / (LANE + SPACING)) - 1)
    rng = np.random.default_rng(0)
    field = DipoleField.under_floor(rng, (-1, -1), (LANE + 1, depth + 1))
    return record(field, lawnmower(LANE, depth, SPACING, RATE * seconds), rng)


def messages(frames: Frames, is_ros1: bool) -> Iterator[tuple[str, int, bytes]]:
    """Serialised by hand, as rosbags would take minutes over them."""

    def text(value: str) -> bytes:
        content = value.encode() + (b"" if is_ros1 else b"\0")
        padding = 0 if is_ros1 else -len(content) % 4
        return struct.pack("<I", len(content)) + content + bytes(padding)

    def header(stamp: int, frame: str) -> bytes:
        return bytes(4 * is_ros1) + struct.pack("<II", *divmod(stamp, 10**9)) + text(frame)

    def whole(start: bytes, doubles: bytes) -> bytes:
        return (
            start + doubles if is_ros1 else b"\0\1\0\0" + start + bytes(-len(start) % 8) + doubles
        )

    def transform(stamp: int, parent: str, child: str, pose: np.ndarray) -> bytes:
        return whole(struct.pack("<I", 1) + header(stamp, parent) + text(child), pose.tobytes())

    for topic, offset in zip(TOPICS, frames.offsets, strict=True):
        yield "/tf_static", START, transform(0, "base_link", topic[1:], np.r_[offset, 0, 0, 0, 1])
    poses, covariance = np.hstack([frames.positions, frames.quaternions]), bytes(72)
    for row, readings in enumerate(frames.readings * 1e-6):
        stamp = START + row * 10**9 // RATE
        if row % FRAMES_A_POSE == 0 or row == len(frames) - 1:
            yield "/tf", stamp, transform(stamp, "map", "base_link", poses[row])
        for sensor, (topic, vector) in enumerate(zip(TOPICS, readings, strict=True)):
            own = stamp + 10_000 * sensor  # the driver reads its sensors in turn
            yield topic, own, whole(header(own, topic[1:]), vector.tobytes() + covariance)


def write(path: Path, frames: Frames, kind: str) -> Path:
    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
    if kind == "ros1":
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPES[0])
        )
        writer = rosbag1.Writer(path := path.with_suffix(".bag"))
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
    types = dict.fromkeys(TOPICS, FIELD_TYPE) | dict.fromkeys(["/tf", "/tf_static"], TF_TYPES[0])
    with writer:
        connections = {n: writer.add_connection(n, t, typestore=store) for n, t in types.items()}
        for topic, stamp, data in messages(frames, kind == "ros1"):
            writer.write(connections[topic], stamp, data)
    return path


def reading_time(bag: Path) -> float:
    settings = Settings().updated({"input.topics": TOPICS})
    start = time.perf_counter()
    sum(map(len, read_inputs(bag, settings, Tally())))
    return time.perf_counter() - start


def command_time(bag: Path, model: str) -> float:
    settings = f"input.topics=[{', '.join(TOPICS)}]", f"model={model}"
    return magmap_build([bag], Path(f"{bag}.map"), *settings)[0].seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmarks.bag_reading", description=__doc__)
    parser.add_argument("--seconds", type=int, nargs="+", default=[120, 600], help="of recording")
    parser.add_argument("--only", nargs="+", choices=KINDS, default=KINDS)
    arguments = parser.parse_args()
    silence_warnings()
    rows = []
    for seconds in arguments.seconds:
        frames = survey(seconds)
        for kind in arguments.only:
            with tempfile.TemporaryDirectory() as folder:
                bag = write(Path(folder) / "bag", frames, kind)
                os.sync()  # or the disk would still be busy with it
                times = reading_time(bag), command_time(bag, "magnitude"), command_time(bag, "auto")
            rows.append([seconds, kind, *(f"{t:.1f} s, {seconds / t:.0f} times" for t in times)])
    builds = ["Whole build, magnitude model", "Whole build, default"]
    print_table(["Recording (s)", "Storage", "Reading alone", *builds], rows)


if __name__ == "__main__":
    main()
