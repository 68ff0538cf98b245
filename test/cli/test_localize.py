import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from magnetic_array_mapping import save_map
from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.simulation.bag import write_bag

from ..localization.floor import LAP, OTHER_FIELD, atlas, drive, odometry
from ..survey_files import write_survey

TRUE = drive(LAP[:2])
WORDS = ["localize", "map", "run.csv", "-o", "out"]


@pytest.fixture(autouse=True)
def map_and_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_map(atlas().field_map, "map", picture=False)
    write_survey("run.csv", odometry(TRUE))


def path():
    return np.genfromtxt("out/path.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")


def errors():
    return np.linalg.norm(
        np.column_stack([path()[axis] for axis in "xyz"]) - TRUE.positions, axis=1
    )


def test_it_writes_the_whole_path_and_scores_it(capsys):
    write_survey("truth.csv", TRUE)
    assert main([*WORDS, "--tum", "--truth", "truth.csv"]) == 0
    table, report = path(), json.loads(Path("out/report.json").read_text())
    assert table.dtype.names[:8] == ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
    assert table["status"][0] == "searching" and table["status"][-1] == "found"
    assert errors().max() < 0.15  # also before it was found
    assert table["std_x"][0] > table["std_x"][table["status"] == "found"][0]
    np.testing.assert_allclose(np.loadtxt("out/path.tum")[:, 1], table["x"])
    assert f"{report['accuracy']['rms_error']:.3f} m RMS" in capsys.readouterr().out
    assert report["accuracy"]["rms_error"] < 0.05
    assert imread("out/path.png").std() > 0.05
    assert main(WORDS) == 1 and "--force" in capsys.readouterr().err


@pytest.mark.parametrize("frame", ["odom", "world"])
def test_a_bag_is_read_in_its_odometrys_frame(frame):
    write_bag("bag", [replace(odometry(TRUE), frame_id=frame)])
    words = ["localize", "map", "bag", "-o", "out", "--set", "map_frame=map"]
    assert main([*words, "--start", "0.6", "0.6", "0.1"]) == 0
    assert errors()[-50:].max() < 0.1


def test_a_robot_that_is_never_found_is_warned_of_and_a_truth_on_another_clock_refused(capsys):
    write_survey("run.csv", odometry(drive(LAP[:2], field=OTHER_FIELD)))
    write_survey("truth.csv", replace(TRUE, times=TRUE.times + 1000))
    assert main([*WORDS, "--truth", "truth.csv"]) == 1
    said = capsys.readouterr().err
    assert "never found" in said and "one clock" in said
    assert set(path()["status"]) == {"searching"} and path()["std_x"].min() > 1


def test_a_maps_folder_is_not_written_over(capsys):
    assert main(["localize", "map", "run.csv", "-o", "map", "--force"]) == 1
    assert "holds a map" in capsys.readouterr().err and Path("map/path.csv").exists()
