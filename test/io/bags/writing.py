"""Writes events, (log time, topic, message), as bags of each kind, and reads them back."""

import sqlite3
from contextlib import closing

import numpy as np
from rosbags import rosbag1, rosbag2

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.bags import read_bags
from magnetic_array_mapping.settings import Settings

from .. import ros_messages as ros

TIMES = 0.013 + np.arange(39) / 20
TF = ros.tf_events(np.arange(21) / 10)
CLOUDS = ros.cloud_events(TIMES)


def write(path, events, kind="mcap", compression=None, keep_order=False):
    """Returns the bag's path. `kind` is mcap, sqlite3 or ros1."""
    is_ros1 = kind == "ros1"
    if is_ros1:
        path = path.with_suffix(".bag")
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 2**13
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for time, topic, message in events if keep_order else sorted(events, key=lambda e: e[0]):
            name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, name, typestore=ros.store(is_ros1)
                )
            data = ros.store().serialize_cdr(message, name)
            data = ros.store().cdr_to_ros1(data, name) if is_ros1 else data
            writer.write(connections[topic], ros.nanoseconds(time), data)
    return path


def file_of(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.suffix != ".yaml")


def strip_definitions(bag):
    """As ROS 2 Humble records."""
    with closing(sqlite3.connect(file_of(bag))) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")


def read(paths, settings=None, tally=None, **options):
    paths = paths if isinstance(paths, list) else [paths]
    return list(read_bags(paths, Settings().updated(settings or {}), tally or Tally(), **options))
