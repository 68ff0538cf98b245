import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.io.store.map_folder import save_map

from ..miscalibrated import FAULTS, faulty_map, survey
from ..small_maps import FIELD, corner_map
from ..survey_files import write_survey


@pytest.fixture(autouse=True)
def map_and_recording(tmp_path, monkeypatch):
    """One sensor that reads twice the true field, on mapped floor."""
    monkeypatch.chdir(tmp_path)
    save_map(corner_map(), "map", picture=False)
    points = np.linspace([-1.0, 0.5, 0.0], [3.0, 0.5, 0.0], 300)
    rows = np.column_stack([points, 2 * FIELD.vectors(points)])
    np.savetxt("run.csv", rows, delimiter=",", header="x,y,z,bx,by,bz", comments="")


def test_the_calibration_is_applied_and_the_picture_drawn(capsys):
    sensor = {"bias": [0.0] * 3, "distortion": (2 * np.eye(3)).tolist()}
    Path("board.yaml").write_text(json.dumps({"sensors": [sensor]}))
    words = ["evaluate", "map", "run.csv", "--json"]
    assert main([*words, "--set", "calibration_file=board.yaml"]) == 0
    scores = json.loads(capsys.readouterr().out)
    assert (scores["readings"], scores["coverage"]) == (300, 1.0)
    assert scores["rmse"] < 0.05
    assert imread("map/residuals.png").std() > 0.02


def test_a_named_picture_is_not_replaced_unasked(capsys):
    Path("mine.png").touch()
    assert main(["evaluate", "map", "run.csv", "-o", "mine.png"]) == 1
    assert "--force" in capsys.readouterr().err
    assert main(["evaluate", "map", "run.csv", "-o", "mine.png", "--force"]) == 0
    assert "coverage  0.000" in capsys.readouterr().out


def test_it_says_that_it_applies_the_self_calibration_and_a_flag_stops_that(capsys):
    save_map(faulty_map(), "faulty", picture=False)
    write_survey("later.csv", survey(seed=1, **FAULTS))
    words = ["evaluate", "faulty", "later.csv"]
    assert main(words) == 0
    assert "self-calibration of the lag, mount position and bias" in capsys.readouterr().out
    for flags, is_applied in ([], True), (["--no-self-calibration"], False):
        assert main([*words, "--json", *flags]) == 0
        scores = json.loads(capsys.readouterr().out)
        assert (scores["rmse"] < 0.15) == bool(scores["self_calibration"]) == is_applied
