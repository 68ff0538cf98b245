"""The launch files under the real ros2 launch. They need a ROS installation and a built package."""

import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import PointCloud2

from magnetic_array_mapping import load_map
from magnetic_array_mapping.ros.player import MCAP_PLUGIN
from magnetic_array_mapping.simulation.bag import write_bag

from .rig import TIMEOUT
from .scene import FRAMES, drive, error_along_path

PACKAGE = "magnetic_array_mapping"


def installed_packages():
    """Skips unless the launch files can run."""
    for module in ("launch_ros", "ros2launch", "tf2_ros"):
        pytest.importorskip(module, reason=f"{module} comes only with a ROS installation")
    from ament_index_python import get_packages_with_prefixes

    if PACKAGE not in get_packages_with_prefixes() or not shutil.which("ros2"):
        pytest.skip("needs the package built by colcon, and its workspace sourced")
    return get_packages_with_prefixes()


def launch(rig, name, *arguments):
    installed_packages()
    common = ["rviz:=false", f"namespace:={rig.namespace}", f"output:={rig.map_folder}"]
    rig.run(["ros2", "launch", PACKAGE, name, *common, *arguments])


def test_the_demo_maps_through_tf_and_saves_on_ctrl_c(rig):
    launch(rig, "demo.launch.py", "namespaced_tf:=true")
    rig.wait(lambda: int(rig.status.get("keyframes", 0)) > 40 and "solver" in rig.status)
    assert rig.node.count_subscribers("tf") and rig.node.count_publishers("tf")
    rig.stop()
    assert "process has died" not in rig.log
    assert load_map(rig.map_folder).typical_height == pytest.approx(0.05, abs=0.005)


def test_the_robot_launch_takes_the_users_file(rig):
    file = rig.folder / "robot.yaml"
    file.write_text("/**:\n  ros__parameters:\n    pose: {topic: pose, position_std: [0.02, 0, 0]}")
    launch(rig, "robot.launch.py", f"params_file:={file}")
    rig.connect({"pose": PoseStamped, "mag_array": PointCloud2})
    rig.send(drive())
    rig.wait_for(keyframes=FRAMES)
    rig.stop()
    assert load_map(rig.map_folder).settings.pose.position_std == (0.02, 0.0, 0.0)


@pytest.mark.parametrize("words, expected", [([], True), (["use_sim_time:=false"], False)])
def test_use_sim_time_in_the_file_counts_unless_the_argument_is_given(rig, words, expected):
    file = rig.folder / "robot.yaml"
    file.write_text("/**:\n  ros__parameters:\n    use_sim_time: true")
    launch(rig, "robot.launch.py", f"params_file:={file}", *words)
    answer = rig.call("get_parameters", GetParameters.Request(names=["use_sim_time"]))
    assert answer.values[0].bool_value == expected
    assert "do not apply" not in rig.log


def test_a_file_that_misses_the_namespaced_node_is_warned_of(rig):
    file = rig.folder / "robot.yaml"
    file.write_text("magnetic_mapper:\n  ros__parameters:\n    pose.topic: odom")
    launch(rig, "robot.launch.py", f"params_file:={file}")
    rig.wait_for_news()
    assert f"{file} do not apply" in rig.log and "/**" in rig.log


def test_an_mcap_bag_without_its_plugin_is_refused_with_the_remedy(rig):
    if MCAP_PLUGIN in installed_packages():
        pytest.skip("the plugin is installed")
    write_bag(rig.folder / "bag", [drive()])
    launch(rig, "replay.launch.py", f"bag:={rig.folder / 'bag'}")
    assert MCAP_PLUGIN in rig.refusal()


def test_the_replay_launch_maps_a_bag(rig):
    if not find_spec("ros2bag"):
        pytest.skip("ros2 bag comes only with a ROS installation")
    write_bag(rig.folder / "bag", [drive()], storage="sqlite3")
    file = rig.folder / "replay.yaml"  # the bag's topics keep their names in a namespace
    file.write_text("/**:\n  ros__parameters:\n    input.topic: /mag_array")
    launch(rig, "replay.launch.py", f"bag:={rig.folder / 'bag'}", f"params_file:={file}", "rate:=2")
    rig.wait(lambda: int(rig.status.get("keyframes", 0)) > 0.9 * FRAMES)
    rig.wait(lambda: "The bag has ended" in rig.log)
    rig.stop()
    assert error_along_path(load_map(rig.map_folder)) < 2


def test_the_replay_launch_ends_if_the_bag_cannot_be_played(rig):
    (rig.folder / "bag").write_text("not a bag")
    launch(rig, "replay.launch.py", f"bag:={rig.folder / 'bag'}")
    rig.process.wait(TIMEOUT)
    assert "ros2 bag play failed" in rig.log


def test_a_missing_rviz_is_refused_with_the_remedy(rig):
    if "rviz2" in installed_packages():
        pytest.skip("RViz is installed")
    launch(rig, "demo.launch.py", "rviz:=true")
    assert "add rviz:=false" in rig.refusal()


def test_the_simulated_robot_feeds_the_mapper_without_launch(rig):
    rig.start({"pose.topic": "odom"})
    remaps = ["-r", f"__ns:={rig.namespace}", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
    floor = ["-p", "width:=2", "-p", "height:=0.8", "-p", "speed:=2", "-p", "rate:=25"]
    robot = [sys.executable, "-m", f"{PACKAGE}.ros.simulator.main", "--ros-args", *remaps, *floor]
    with subprocess.Popen(robot, env=rig.environment) as process:
        try:
            rig.wait(lambda: int(rig.status.get("readings_used", 0)) > 30 * 60)
        finally:
            process.terminate()
    assert process.returncode == 0
