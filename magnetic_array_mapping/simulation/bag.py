"""Writes simulated frames as a real ROS 2 bag."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MappingError
from ..io.messages.array_cloud import cloud_attributes, cloud_data
from ..io.messages.standard import CLOUD_TYPE, TF_TYPES
from ..poses.batch import SECOND
from ..poses.frames import Frames

START_TIME = 1_700_000_000  # seconds; a stamp of zero would mean that there is none
BODY_FRAME, ARRAY_FRAME = "base_link", "mag_array"
_STAMP = struct.Struct("<iI")
_POSE = struct.Struct("<7d")


def write_bag(
    path: str | os.PathLike[str],
    batches: Iterable[Frames],
    pose_every: int = 1,
    storage: str = "mcap",
) -> None:
    """Write the new folder `path`, with the array cloud on /mag_array, /tf and /tf_static.

    The batches need times, which are counted from START_TIME, and vector readings. The pose of
    every `pose_every`th frame is written, and of the last. `storage` is mcap or sqlite3.
    """
    from rosbags.rosbag2 import StoragePlugin, Writer

    if Path(path).exists():
        raise MappingError(f"{path} exists already. Give a new folder for the bag.")
    with Writer(Path(path), version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        topics = _Topics(writer)
        count, unwritten_pose = 0, None
        for frames in batches:
            if frames.times is None or frames.readings.ndim != 3:
                raise MappingError("A bag needs frames with times and vector readings.")
            stamps = (
                START_TIME * SECOND + np.rint(frames.times * SECOND).astype(np.int64)
            ).tolist()
            poses = np.tile([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0], (len(frames), 1))
            poses[:, :3] = frames.positions
            if frames.quaternions is not None:
                poses[:, 3:] = frames.quaternions
            topics.prepare(frames.frame_id, len(frames.offsets))
            clouds = cloud_data(frames.offsets, frames.readings)
            for stamp, pose, cloud in zip(stamps, poses, clouds, strict=True):
                if count == 0:
                    topics.write_static(stamp)
                unwritten_pose = (stamp, pose) if count % pose_every else None
                if unwritten_pose is None:
                    topics.write_pose(stamp, pose)
                topics.write_cloud(stamp, cloud.tobytes())
                count += 1
        if unwritten_pose:
            topics.write_pose(*unwritten_pose)


class _Topics:
    """Serialises one message of each kind, and writes the others by changing its numbers."""

    def __init__(self, writer: Any) -> None:
        from rosbags.typesys import Stores, get_typestore

        self._writer = writer
        self._store = store = get_typestore(Stores.ROS2_HUMBLE)
        self._cloud = writer.add_connection("/mag_array", CLOUD_TYPE, typestore=store)
        self._tf = writer.add_connection("/tf", TF_TYPES[0], typestore=store)
        self._static = writer.add_connection(
            "/tf_static", TF_TYPES[0], typestore=store, offered_qos_profiles=[_latched()]
        )

    def prepare(self, map_frame: str, sensor_count: int) -> None:
        cloud = self._store.types[CLOUD_TYPE](
            header=self._header(ARRAY_FRAME),
            data=np.zeros(24 * sensor_count, np.uint8),
            **cloud_attributes(sensor_count, self._store.types["sensor_msgs/msg/PointField"]),
        )
        self._cloud_bytes = bytes(self._store.serialize_cdr(cloud, CLOUD_TYPE, little_endian=True))
        self._tf_bytes = self._identity(map_frame, BODY_FRAME)

    def write_cloud(self, stamp: int, data: bytes) -> None:
        blank = self._cloud_bytes  # 4 bytes of CDR, the stamp, ..., the data, is_dense
        parts = (blank[:4], _pack(stamp), blank[12 : -len(data) - 1], data, blank[-1:])
        self._writer.write(self._cloud, stamp, b"".join(parts))

    def write_pose(self, stamp: int, pose: Any) -> None:
        blank = self._tf_bytes  # 4 bytes of CDR, the count, the stamp, the names, the pose
        parts = (blank[:8], _pack(stamp), blank[16 : -_POSE.size], _POSE.pack(*pose))
        self._writer.write(self._tf, stamp, b"".join(parts))

    def write_static(self, stamp: int) -> None:
        self._writer.write(self._static, stamp, self._identity(BODY_FRAME, ARRAY_FRAME))

    def _header(self, frame: str) -> Any:
        types = self._store.types
        return types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 0), frame)

    def _identity(self, parent: str, child: str) -> bytes:
        def geometry(name: str, *values: Any) -> Any:
            return self._store.types[f"geometry_msgs/msg/{name}"](*values)

        transform = geometry(
            "Transform",
            geometry("Vector3", 0.0, 0.0, 0.0),
            geometry("Quaternion", 0.0, 0.0, 0.0, 1.0),
        )
        stamped = geometry("TransformStamped", self._header(parent), child, transform)
        message = self._store.types[TF_TYPES[0]]([stamped])
        return bytes(self._store.serialize_cdr(message, TF_TYPES[0], little_endian=True))


def _pack(stamp: int) -> bytes:
    return _STAMP.pack(*divmod(stamp, SECOND))


def _latched() -> Any:
    """tf listeners only connect to a replayed /tf_static that is transient-local."""
    from rosbags import interfaces as qos

    unset = qos.QosTime(0, 0)
    return qos.Qos(
        qos.QosHistory.KEEP_LAST,
        1,
        qos.QosReliability.RELIABLE,
        qos.QosDurability.TRANSIENT_LOCAL,
        unset,
        unset,
        qos.QosLiveliness.AUTOMATIC,
        unset,
        False,
    )
