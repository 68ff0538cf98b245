"""Answers lookups with a real tf2, of ROS 2 or ROS 1. JSON in and out."""

import json
import sys

try:
    from geometry_msgs.msg import TransformStamped

    try:
        import tf2_py
        from rclpy.duration import Duration
        from rclpy.time import Time

        buffer = tf2_py.BufferCore(Duration(seconds=10_000))
        IS_ROS2 = True
    except ImportError:
        import tf2_py
        from rospy import Duration, Time

        buffer = tf2_py.BufferCore(Duration(10_000))
        IS_ROS2 = False
except ImportError:
    sys.exit(77)


def time_of(stamp):
    return Time(nanoseconds=stamp) if IS_ROS2 else Time(*divmod(stamp, 10**9))


def look_up(target, source, stamp):
    try:
        found = buffer.lookup_transform_core(target, source, time_of(stamp)).transform
    except tf2_py.ExtrapolationException:
        return None
    move, turn = found.translation, found.rotation
    return [move.x, move.y, move.z, turn.x, turn.y, turn.z, turn.w]


job = json.load(sys.stdin)
for parent, child, pose, stamp in job["transforms"]:
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    message.header.stamp = time_of(stamp or 0).to_msg() if IS_ROS2 else time_of(stamp or 0)
    move, turn = message.transform.translation, message.transform.rotation
    move.x, move.y, move.z, turn.x, turn.y, turn.z, turn.w = pose
    (buffer.set_transform if stamp else buffer.set_transform_static)(message, "test")
json.dump([look_up(*lookup) for lookup in job["lookups"]], sys.stdout)
