"""The running node's parameters."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2, or its wheels from `make test`")

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter

from magnetic_array_mapping import load_map
from magnetic_array_mapping.settings import SPECS

from ..rig import NODE
from ..scene import FRAMES, drive
from ..test_config import CONFIG


def set_parameter(rig, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return rig.call("set_parameters", request).results[0]


def test_every_parameter_is_described_and_takes_whole_numbers(rig):
    rig.run(
        [
            *(*NODE, "--ros-args", "-r", f"__ns:={rig.namespace}"),
            *("--params-file", str(CONFIG / "mapper.yaml"), "-p", "pose.topic:=pose"),
            *("-p", "pose.max_gap:=2", "-p", "array.position:=[1, 0.5, 1e-5]"),
        ]
    )
    request = DescribeParameters.Request(names=list(SPECS))
    rig.wait_for_news()
    descriptors = rig.call("describe_parameters", request).descriptors
    for spec, descriptor in zip(SPECS.values(), descriptors, strict=True):
        ranges = [*descriptor.floating_point_range, *descriptor.integer_range]
        assert descriptor.description == spec.description
        assert descriptor.additional_constraints == spec.accepts()
        assert [(r.from_value, r.to_value) for r in ranges] == [spec.bounds] * bool(spec.bounds)
    request = GetParameters.Request(names=["pose.max_gap", "array.position"])
    gap, position = rig.call("get_parameters", request).values
    assert (gap.double_value, list(position.double_array_value)) == (2.0, [1.0, 0.5, 1e-5])
    rig.stop()


def test_the_grid_and_the_folder_change_while_the_node_runs(rig):
    rig.start()
    rig.connect_array()
    rig.send(drive())
    rig.wait_for(keyframes=FRAMES, keyframes_unsolved=0)
    assert set_parameter(rig, "grid.resolution", 1).successful
    assert set_parameter(rig, "grid.height", 0.25).successful
    assert set_parameter(rig, "grid.range", "[40, 60.5]").successful
    rig.latest(
        DiagnosticArray, "magnetic_map/scale", lambda m: m.status[0].values[1].value == "60.5"
    )
    info = rig.latest(OccupancyGrid, "magnetic_map").info
    assert (info.resolution, info.origin.position.z) == (1.0, 0.25)

    assert "low below high" in set_parameter(rig, "grid.range", [60, 40]).reason
    assert "from 0.001 to 100" in set_parameter(rig, "grid.resolution", -1).reason
    assert "read-only" in set_parameter(rig, "method", "gp").reason
    assert set_parameter(rig, "storage.directory", str(rig.folder / "elsewhere")).successful
    rig.stop()
    assert len(load_map(rig.folder / "elsewhere").keyframes) == FRAMES


@pytest.mark.parametrize(
    ("parameters", "advice"),
    [
        ({"kernel.lenght_scale": 1.0}, "The nearest name is kernel.length_scale"),
        ({"grid.resolution": 0}, "give a number from 0.001 to 100"),
        ({"array.offsets": [0, 0.5]}, "in groups of 3"),
        ({"input.topic": "mag array"}, "not a valid topic name"),
        ({"pose.topic": "", "pose.source": "topic"}, "pose.topic is not set"),
    ],
)
def test_a_bad_parameter_is_refused_with_advice(rig, parameters, advice):
    rig.start(parameters)
    assert advice in rig.refusal()
