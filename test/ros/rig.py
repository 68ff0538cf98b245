"""Runs the real node as a process, and talks to it over DDS. Everything waits for a condition."""

import array
import itertools
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TransformStamped
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from std_srvs.srv import Trigger

import magnetic_array_mapping
from magnetic_array_mapping.io.messages.array_cloud import cloud_attributes, cloud_data
from magnetic_array_mapping.ros.shared.map_messages import (
    pose_message,
    time_message,
    transform_message,
)
from magnetic_array_mapping.ros.shared.publishing import LATCHED

from .scene import KERNEL

TIMEOUT = 180.0  # seconds; only a failing test waits this long
NODE = [sys.executable, "-m", "magnetic_array_mapping.ros.mapper.main"]
SERVICES = dict.fromkeys(("save", "reset", "pause", "resume"), Trigger) | {
    "describe_parameters": DescribeParameters,
    "get_parameters": GetParameters,
    "set_parameters": SetParameters,
}
_numbers = itertools.count()


class Rig:
    def __init__(self, context, folder):
        self.folder, self.map_folder = folder, folder / "map"
        root = str(Path(magnetic_array_mapping.__file__).parents[1])
        paths = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
        self.environment = os.environ | {"ROS_PYTHON_CHECK_FIELDS": "1", "PYTHONPATH": paths}
        self._context, self._executor = context, SingleThreadedExecutor(context=context)
        self.process = self.node = None
        self.status = {}
        self.move()

    def move(self):
        """Go to a fresh namespace."""
        if self.node is not None:
            self._executor.remove_node(self.node)
            self.node.destroy_node()
        self.namespace = f"/robot_{os.getpid()}_{next(_numbers)}"
        self.node = rclpy.create_node("rig", namespace=self.namespace, context=self._context)
        self._executor.add_node(self.node)
        self._publishers = {}
        # Made early: a busy server drops its answer to a client that it has not yet discovered.
        self._clients = {
            name: self.node.create_client(service_class, f"magnetic_mapper/{name}")
            for name, service_class in SERVICES.items()
        }
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    def start(self, parameters=(), *words, defaults=None):
        """Unless `defaults` replaces them: poses from the topic `pose`, and a given kernel."""
        defaults = {"pose.topic": "pose", **KERNEL} if defaults is None else defaults
        values = {"storage.directory": str(self.map_folder), **defaults, **dict(parameters)}
        file = self.folder / "params.yaml"
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
        remaps = [f"__ns:={self.namespace}", "/tf:=tf", "/tf_static:=tf_static"]
        remap_words = [word for remap in remaps for word in ("-r", remap)]
        self.run([*NODE, "--ros-args", *remap_words, "--params-file", str(file), *words])

    def run(self, command):
        self.status = {}
        with open(self.folder / "log.txt", "w") as log:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.environment,
                start_new_session=True,
            )

    @property
    def log(self):
        return (self.folder / "log.txt").read_text()

    def stop(self, *numbers):
        """Signal the whole group, as a terminal does, and expect a clean exit."""
        for number in numbers or [signal.SIGINT]:
            os.killpg(self.process.pid, number)
        assert self.process.wait(TIMEOUT) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def refusal(self):
        assert self.process.wait(TIMEOUT) == 1, self.log
        assert "Traceback" not in self.log, self.log
        return self.log

    def close(self):
        if self.process is not None and self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        self._executor.shutdown()
        self.node.destroy_node()

    def wait(self, condition, timeout=TIMEOUT):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            assert self.process.poll() is None, f"The node ended:\n{self.log}"
            assert time.monotonic() < deadline, f"Timed out at {self.status}:\n{self.log}"
            self._executor.spin_once(timeout_sec=0.05)
        return result

    def wait_for(self, **values):
        """Until the diagnostics hold these values; `__` in a name stands for a dot."""
        wanted = {name.replace("__", "."): str(value) for name, value in values.items()}
        self.wait(lambda: wanted.items() <= self.status.items())

    def latest(self, message_class, topic, condition=lambda _: True):
        """The latched message, or the next that meets `condition`."""
        messages = []
        subscription = self.node.create_subscription(message_class, topic, messages.append, LATCHED)
        self.wait(lambda: messages and condition(messages[-1]))
        self.node.destroy_subscription(subscription)
        return messages[-1]

    def call(self, service, request=None):
        client = self._clients[service]
        self.wait(client.service_is_ready)
        future = client.call_async(request or Trigger.Request())
        self.wait(future.done)
        return future.result()

    def connect(self, topics, qos=5000):
        """Make publishers from {topic: class}, and wait until the node reads them all."""
        for topic, message_class in topics.items():
            if topic not in self._publishers:
                self._publishers[topic] = self.node.create_publisher(message_class, topic, qos)
        for topic in topics:
            self.wait(self._publishers[topic].get_subscription_count)
        self.wait_for_news()

    def wait_for_news(self):
        self.status = {}
        self.wait(lambda: self.status)

    def publish(self, topic, message):
        self._publishers[topic].publish(message)

    def connect_array(self):
        self.connect({"pose": PoseStamped, "mag_array": PointCloud2})

    def send(self, frames):
        for row in range(len(frames)):
            self.publish("pose", pose_stamped(frames, row))
            self.publish("mag_array", array_cloud(frames, row))

    def _on_diagnostics(self, message):
        for status in message.status:
            if f"/{status.name}" == f"{self.namespace}/magnetic_mapper":
                self.status = {entry.key: entry.value for entry in status.values}
                self.status |= {"level": status.level, "message": status.message}


def header(frames, row, frame_id):
    return Header(stamp=time_message(float(frames.times[row])), frame_id=frame_id)


def pose_stamped(frames, row):
    pose = pose_message(frames.positions[row], _quaternion(frames, row))
    return PoseStamped(header=header(frames, row, "map"), pose=pose)


def transform(frames, row, parent, child):
    pose = frames.positions[row], _quaternion(frames, row)
    stamped = TransformStamped(header=header(frames, row, parent), child_frame_id=child)
    stamped.transform = transform_message(*pose)
    return stamped


def _quaternion(frames, row):
    return np.eye(4)[3] if frames.quaternions is None else frames.quaternions[row]


def with_covariance(message_class, frames, row):
    """The frames' own covariance, or else 0.02 m on each axis."""
    message = message_class(header=header(frames, row, "map"))
    message.pose.pose = pose_stamped(frames, row).pose
    usual = np.diag([4e-4] * 3 + [0.0] * 3)
    message.pose.covariance = (
        usual if frames.covariances is None else frames.covariances[row]
    ).ravel()
    return message


def array_cloud(frames, row):
    attributes = cloud_attributes(len(frames.offsets), PointField)
    message = PointCloud2(header=header(frames, row, "board"), **attributes)
    message.data = array.array("B", cloud_data(frames.offsets, frames.readings[row]).tobytes())
    return message


def cloud_rows(message):
    formats = {PointField.FLOAT32: "<f4", PointField.FLOAT64: "<f8"}
    layout = {field.name: (formats[field.datatype], field.offset) for field in message.fields}
    return np.frombuffer(bytes(message.data), np.dtype(layout))


def cloud_points(message):
    return np.column_stack([cloud_rows(message)[axis] for axis in "xyz"]).astype(float)


def grid_cells(message):
    """Flat cells, and their centres as nav_msgs/OccupancyGrid defines them."""
    info, corner = message.info, message.info.origin.position
    rows, columns = np.divmod(np.arange(len(message.data)), info.width)
    x, y = corner.x + (columns + 0.5) * info.resolution, corner.y + (rows + 0.5) * info.resolution
    return np.array(message.data, int), np.column_stack([x, y, np.full(len(x), corner.z)])
