import math

import pytest

from magnetic_array_mapping.cli.main import main

from ..io.bags.writing import CLOUDS, TF, write
from ..io.ros_messages import cloud_events, tf_events


def info(capsys, *words):
    assert main(["info", *map(str, words)]) == 0
    return capsys.readouterr().out


def test_a_bag_that_can_be_mapped(tmp_path, capsys):
    text = info(capsys, write(tmp_path / "bag", TF + CLOUDS))
    for words in ("60 messages", "/mag_array", "39 of 3 sensors", "x 1.01 to 1.96", "Nothing is"):
        assert words in text


def test_settings_are_tried_out(tmp_path, capsys):
    text = info(capsys, write(tmp_path / "bag", TF + CLOUDS), "--set", "input.unit=G")
    assert "check input.unit" in text


def test_the_pose_that_a_real_bag_lacks_is_named(real_data, capsys):
    held, missing = info(capsys, real_data / "bags/phidgets_mag.bag").split("Missing for mapping")
    assert "/imu/mag" in held and "50.1% of the readings" in held
    assert "no pose" in missing


def test_the_checks_of_a_build_are_run_on_bags_and_on_tables(tmp_path, capsys):
    times = [row / 5 for row in range(30)]
    bag = write(tmp_path / "bag", tf_events(times) + cloud_events(times))
    assert "handful" not in info(capsys, bag)
    assert "handful" in info(capsys, bag, "--set", "pose.unit=mm", "--set", "keyframe.distance=1")
    rows = [f"{t / 10},{50 * t},0,{50 + math.sin(t / 9)}" for t in range(200)]
    (table := tmp_path / "run.csv").write_text("\n".join(["t,x,y,b", *rows]))
    held, missing = info(capsys, table).split("Missing for mapping")
    assert "200 of 1 sensor" in held and "pose.unit to mm" in missing
    assert "Nothing is missing" in info(capsys, table, "--set", "pose.unit=mm")


def test_missing_readings_are_named(tmp_path, capsys):
    assert "no topic of readings" in info(capsys, write(tmp_path / "bag", TF))


@pytest.mark.parametrize("name, words", [("", "neither a bag nor a map"), ("typo", "not exist")])
def test_other_paths_are_refused(tmp_path, capsys, name, words):
    assert main(["info", str(tmp_path / name)]) == 1
    assert words in capsys.readouterr().err
