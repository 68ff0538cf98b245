"""Files that release 783dfb1 stored, of simulated data, and its manual's program.

Never write these fixtures again: migrate them.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, load_map, save_map
from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.io.store.calibration_file import load_calibration

from .small_maps import survey

FIXTURES = Path(__file__).parent / "fixtures" / "release_2"
POINTS = [[0.2, 0.1, 0.0], [1.5, 0.4, 0.05], [0.8, 0.7, 0.0], [30.0, 0.0, 0.0]]
# The mean and the variance at those points, and the last position.
ANSWERS = {
    "vector": (
        [49.58701, 50.71791, 50.61462, 49.76682],
        [0.00161, 0.00151, 0.00171, 10.04133],  # the exact solver's; the release was far off them
        [1.50261, 0.99614, 0.0],
    ),
    "loops": (
        [46.02248, 49.73494, 48.93723, 48.21183],
        [0.21335, 3.50301, 5.91864, 8.63772],
        [0.05128, -0.01321, 0.0],
    ),
    "self_calibration": (
        [49.7076, 50.85741, 50.61624, 50.40306],
        [0.01156, 0.1606, 0.0056, 13.44689],
        [0.001, 1.76711, 0.0],
    ),
}


def test_the_manuals_program_still_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((FIXTURES / "api_program.txt").read_text(encoding="utf-8"), {})
    assert (tmp_path / "my_map" / "map.npz").is_file()


@pytest.mark.parametrize("name", ANSWERS)
def test_a_map_answers_as_it_did_and_also_once_it_is_stored_again(name, tmp_path):
    mean, variance, last = ANSWERS[name]
    stored = load_map(FIXTURES / name)
    save_map(stored, tmp_path, picture=False)
    for field_map in (stored, load_map(tmp_path)):
        np.testing.assert_allclose(field_map.predict(POINTS)[0], mean, rtol=0, atol=0.01)
        np.testing.assert_allclose(field_map.predict(POINTS)[1], variance, rtol=0.02)
        np.testing.assert_allclose(field_map.path.positions[-1], last, atol=1e-5)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_map_is_continued_live(name):
    stored = load_map(FIXTURES / name)
    mapper, sensors = Mapper(stored.settings, resume=stored), stored.used.shape[1]
    frames = survey(((1.5, 0.6), (1.5, 1.5)), frames=10)
    mapper.add(
        type(frames)(frames.positions, frames.readings[:, :sensors], frames.offsets[:sensors])
    )
    assert len(mapper.update().path) > len(stored.path)


def test_a_vector_map_is_queried_beside_its_answers(tmp_path, capsys):
    shutil.copytree(FIXTURES / "vector", tmp_path / "map")
    (tmp_path / "points.csv").write_text("x,y,z\n0.2,0.1,0\n")
    main(["query", str(tmp_path / "map"), "--points", str(tmp_path / "points.csv"), "--vector"])
    row = np.array(capsys.readouterr().out.splitlines()[1].split(","), float)
    np.testing.assert_allclose(row[5:8], [17.01102, 1.45382, -46.55516], atol=0.01)


def test_the_loops_and_their_report_are_whole():
    field_map = load_map(FIXTURES / "loops")
    assert len(field_map.loops.pairs) == field_map.report["loops"]["count"] == 29


def test_the_self_calibration_and_its_file_are_whole():
    folder, bias = FIXTURES / "self_calibration", [11.99086, -9.10726, 0.0]
    found = load_map(folder).report["self_calibration"]
    assert found["kept"] == ["lag", "bias"]
    assert found["values"]["lag"] == pytest.approx([0.19337], abs=1e-5)
    assert found["values"]["bias"] == pytest.approx(bias, abs=1e-5)
    assert load_calibration(folder / "self_calibration.yaml").biases[0] == pytest.approx(
        bias, abs=1e-5
    )
