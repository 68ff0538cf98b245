import os

import pytest


@pytest.fixture(scope="session")
def ros_context(tmp_path_factory):
    """The real rclpy, on this machine alone and in a domain apart from a robot's usual 0."""
    rclpy = pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_DOMAIN_ID", str(10 + os.getpid() % 60))
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        if os.environ.get("ROS_DISTRO") == "humble":
            patch.setenv("ROS_LOCALHOST_ONLY", "1")
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            patch.delenv(name, raising=False)
        patch.setenv("ROS_HOME", str(tmp_path_factory.mktemp("ros_home")))
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        yield context
        context.try_shutdown()


@pytest.fixture
def rig(ros_context, tmp_path):
    from .rig import Rig

    rig = Rig(ros_context, tmp_path)
    yield rig
    rig.close()
