"""The files under config/, and the node's reading of parameter files. These need no ROS."""

import re
from pathlib import Path

import pytest
import yaml

from magnetic_array_mapping import MappingError, Settings
from magnetic_array_mapping.io.config import load_settings
from magnetic_array_mapping.ros.shared.arguments import normalised_arguments
from magnetic_array_mapping.settings import SPECS

CONFIG = Path(__file__).parents[2] / "config"
OFFLINE_ONLY = {
    "pose.file",
    "pose.columns",
    "pose.time_unit",
    "calibration.field_strength",
    *(n for n in SPECS if "csv." in n),
}


def test_the_parameter_file_holds_the_defaults():
    assert load_settings(CONFIG / "mapper.yaml") == Settings()
    assert load_settings(CONFIG / "demo.yaml").pose.covariance_topic == "odom"


def test_the_parameter_file_shows_each_setting_of_the_node_once_with_a_valid_value():
    lines = re.findall(r"(?m)^    (# )?([a-z_.]+): (.+)$", (CONFIG / "mapper.yaml").read_text())
    assert sorted(name for _, name, _ in lines) == sorted(SPECS.keys() - OFFLINE_ONLY)
    for comment, name, text in lines:
        assert Settings().updated({name: yaml.safe_load(text)}).as_dict()[name] is not None
        assert bool(comment) == (SPECS[name].default is None), name


def test_rviz_shows_latched_topics_as_a_heat_map():
    document = yaml.safe_load((CONFIG / "magnetic_map.rviz").read_text())
    displays = [d for d in document["Visualization Manager"]["Displays"] if "Topic" in d]
    suffixes = {"", "/variance", "/legend", "/path", "/sensors", "/cloud", "/arrows", "/loops"}
    assert {d["Topic"]["Value"] for d in displays} == {f"magnetic_map{s}" for s in suffixes}
    assert {d["Topic"]["Durability Policy"] for d in displays} == {"Transient Local"}
    assert {d["Color Scheme"] for d in displays if d["Class"].endswith("/Map")} == {"costmap"}


def test_a_file_is_rewritten_in_the_types_that_ros_takes(tmp_path):
    (tmp_path / "board.yaml").touch()
    (tmp_path / "params.yaml").write_text(
        "left/magnetic_mapper:\n"
        "  ros__parameters:\n"
        "    use_sim_time: true\n"
        "    calibration_file: board.yaml\n"
        "    array: {offsets: [0, 1e-2, 0.5], frame: y, position: [], orientation: null}\n"
    )
    words = ["--ros-args", "--params-file", str(tmp_path / "params.yaml")]
    text = Path(normalised_arguments(words, tmp_path)[-1]).read_text()
    assert "[0.0, 0.01, 0.5]" in text
    assert '"y"' in text
    assert yaml.safe_load(text)["/left/magnetic_mapper"]["ros__parameters"] == {
        "use_sim_time": True,
        "calibration_file": str(tmp_path / "board.yaml"),
        "array.offsets": [0, 0.01, 0.5],
        "array.frame": "y",
        "array.position": "",
        "array.orientation": "",
    }


def test_a_missing_parameter_file_is_named(tmp_path):
    with pytest.raises(MappingError, match=r"absent\.yaml"):
        normalised_arguments(["--params-file", str(tmp_path / "absent.yaml")], tmp_path)
