import re

import pytest

from magnetic_array_mapping.cli import demo
from magnetic_array_mapping.cli.main import main

QUICK = ["--set", "keyframe.distance=1", "--set", "method=gp"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_demo_maps_its_bag_well_and_info_describes_the_map(tmp_path, capsys):
    assert main(["demo"]) == 0
    printed, logged = capsys.readouterr()
    assert float(re.search(r"RMSE ([\d.]+) uT", printed)[1]) < 0.3 and "warning" not in logged
    before, after = map(float, re.search(r"is ([\d.]+) m off.* path ([\d.]+) m", printed).groups())
    assert before > 0.3 and after < 0.05 and "Verdict: good" in printed
    assert "Took the vector model, because it predicts" in printed
    assert {"map.png", "report.json", "simulated_bag", "odometry_bag"} <= {
        file.name for file in (tmp_path / "demo_map").iterdir()
    }
    assert main(["info", "demo_map"]) == 0
    assert re.search(r"of 30 sensors.*array_nigp.*length_scale", capsys.readouterr().out, re.DOTALL)


def test_the_demo_replaces_its_own_map_but_not_the_users(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(demo, "_FRAMES", 200)
    assert main(["demo", *QUICK]) == main(["demo", *QUICK]) == 0
    build = ["build", "demo_map/simulated_bag", "-o", "demo_map", "--force"]
    assert main([*build, *QUICK, "--set", "keyframe.distance=2"]) == 0
    users = (tmp_path / "demo_map/map.npz").read_bytes()
    assert main(["demo", *QUICK]) == 1
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "demo_map/map.npz").read_bytes() == users
    assert main(["demo", "--force", *QUICK]) == 0


def test_a_bag_that_the_demo_did_not_write_is_left_alone(tmp_path):
    (tmp_path / "mine/simulated_bag").mkdir(parents=True)
    assert main(["demo", "-o", "mine", "--force"]) == 1
    assert [file.name for file in (tmp_path / "mine").iterdir()] == ["simulated_bag"]
