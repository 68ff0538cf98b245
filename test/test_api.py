from dataclasses import replace

import numpy as np
import pytest

import magnetic_array_mapping
from magnetic_array_mapping import MappingError, build_map, evaluate_map, load_map, save_map
from magnetic_array_mapping.simulation.bag import write_bag

from .small_maps import NOISE_STD, SETTINGS, corner_map, survey
from .survey_files import write_survey

POINTS = survey().positions[::5]


@pytest.fixture
def settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return SETTINGS.updated(write_survey("run.csv", survey()))


def assert_is_corner_map(field_map):
    np.testing.assert_allclose(field_map.predict(POINTS), corner_map().predict(POINTS), atol=1e-4)


def test_every_public_name_exists():
    assert all(getattr(magnetic_array_mapping, name) for name in magnetic_array_mapping.__all__)
    assert not hasattr(magnetic_array_mapping, "absent")


def test_build_save_load_and_evaluate(settings):
    save_map(build_map("run.csv", settings.as_dict()), "map", picture=False)
    assert_is_corner_map(load_map("map"))
    write_survey("later.csv", survey(seed=1))
    assert evaluate_map(load_map("map"), "later.csv", settings).rmse < 1.3 * NOISE_STD


def test_a_bag_and_a_survey_make_one_map(settings, tmp_path):
    write_bag("bag", [survey(seed=1)])
    field_map = build_map((path for path in ["run.csv", tmp_path / "bag"]), settings)
    assert np.flatnonzero(field_map.path.starts).tolist() == [0, 60]


def test_an_input_given_twice_is_read_once(settings, tmp_path):
    field_map = build_map(["run.csv", tmp_path / "run.csv"], settings)
    assert_is_corner_map(field_map)
    assert "given twice" in field_map.report["warnings"][0]


def test_the_calibration_is_applied_and_paths_may_start_at_home(settings, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_survey("raw.csv", replace(survey(), readings=survey().readings + np.array([5, 0, 9])))
    sensor = "- {bias: [5, 0, 9], distortion: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}\n"
    (tmp_path / "board.yaml").write_text("sensors:\n" + 6 * sensor)
    settings = settings.updated({"calibration_file": "~/board.yaml"})
    field_map = build_map("~/raw.csv", settings)
    assert_is_corner_map(field_map)
    assert evaluate_map(field_map, "~/raw.csv", settings).rmse < NOISE_STD


@pytest.mark.usefixtures("settings")
@pytest.mark.parametrize(
    ("inputs", "given", "message"),
    [
        ("absent.csv", None, "absent.csv does not exist"),
        ([], None, "list of inputs is empty"),
        ("run.csv", {"methd": "gp"}, "nearest name is method"),
        ("run.csv", "robot.yaml", "as a dict"),
        ("run.csv", {"calibration_file": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_bad_arguments_are_named(inputs, given, message):
    with pytest.raises(MappingError, match=message):
        build_map(inputs, given)
