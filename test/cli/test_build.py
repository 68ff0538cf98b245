import json
from pathlib import Path

import numpy as np
import pytest

from magnetic_array_mapping.cli import build
from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.io.store.map_file import load_map
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.faults import faulty_survey

from ..small_maps import FIELD
from ..survey_files import write_survey

BUILD = ["build", "run.csv", "--config", "robot.yaml", "-o"]


@pytest.fixture(autouse=True)
def robot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, path = np.random.default_rng(0), paths.square_laps(1.5, 2, 120)
    reported = paths.with_independent_errors(path, rng, (0.01, 0.01, 0.01))
    frames = record(FIELD, path, rng, reported, 2 * board_offsets(2, 2))
    frames.readings[5, 0] = np.nan
    offsets = write_survey("run.csv", frames)["array.offsets"]
    Path("robot.yaml").write_text(
        f"magnetic_mapper:\n  ros__parameters:\n    array.offsets: {offsets}\n"
        "    model: magnitude\n"
    )


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("magnetic_array_mapping.plots.map_plot.draw_map", lambda *_: None)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_outputs(capsys):
    assert main([*BUILD, "a/map"]) == 0
    files, printed = contents("a/map"), capsys.readouterr()
    assert set(files) == {"map.npz", "map.png", "path.csv", "report.json"}
    assert files["map.png"].startswith(b"\x89PNG")
    assert json.loads(files["report.json"])["dropped"] == {"readings": {"missing": 1}}
    assert "Mapped 479 readings of 120 keyframes" in printed.out
    assert "Took the magnitude model, because the setting model asks for it." in printed.out
    assert "Left out readings: 1 missing." in printed.out
    assert "Solving" in printed.err and "Solving" not in printed.out


@pytest.mark.usefixtures("no_picture")
def test_a_map_is_replaced_only_when_asked(capsys):
    assert main([*BUILD, "map", "--set", "method=gp"]) == 0
    before = contents("map")
    capsys.readouterr()
    assert main([*BUILD, "map"]) == 1
    message = capsys.readouterr().err
    assert "--force" in message and "Solving" not in message
    assert contents("map") == before
    assert main([*BUILD, "map", "--force", "--set", "method=nigp"]) == 0
    assert load_map("map").report["method"] == "nigp"


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize("refine", ["false", "true"])
def test_the_printed_parameters_give_the_same_map(capsys, refine):
    assert main([*BUILD, "learned", "--set", f"refine_poses={refine}"]) == 0
    printed = capsys.readouterr().out.partition("ros__parameters:\n")[2]
    with open("robot.yaml", "a") as file:
        file.write(printed)
    assert main([*BUILD, "pasted", "--set", f"refine_poses={refine}"]) == 0
    learned, pasted = load_map("learned"), load_map("pasted")
    assert pasted.settings.kernel.length_scale == learned.hyperparameters.length_scale
    points = learned.sensor_positions()
    (mean, variance), (other_mean, other_variance) = learned.predict(points), pasted.predict(points)
    # Refinement reaches the same optimum by other rounds, to within its stopping rule.
    tolerance = 0.1 if refine == "true" else 1e-9
    assert np.abs((other_mean - mean) / np.sqrt(variance)).max() < tolerance
    np.testing.assert_allclose(other_variance, variance, rtol=tolerance)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.csv -o map", "absent.csv does not exist"),
        ("run.csv -o map", "array.offsets"),
        (". -o map", "is a folder"),
        ("robot.yaml -o map", "robot.yaml"),
        ("run.csv -o run.csv", "a folder is needed"),
        ("run.csv -o map --config absent.yaml", "absent.yaml"),
        ("run.csv -o map --set solvr=exact", "nearest name is solver"),
        ("run.csv -o map --set solver", "NAME=VALUE"),
        ("run.csv -o map --set keyframe.distance=-1", "from 0 to 100"),
        ("run.csv -o map --config robot.yaml --set input.unit=T", "out of range"),
    ],
)
def test_bad_input_gives_one_line_and_no_map(capsys, words, message):
    assert main(["build", *words.split()]) == 1
    printed = capsys.readouterr()
    last = printed.err.splitlines()[-1]
    assert last.startswith("error: ") and message in last
    assert not printed.out and not Path("map").exists()


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (MemoryError(), 1, "Out of memory"),
        (KeyboardInterrupt(), 130, "Interrupted"),
        (OSError(5, "Input/output error"), 1, "Input/output error"),
    ],
)
def test_faults_of_the_machine_give_no_traceback(capsys, monkeypatch, fault, status, message):
    def fail(*_):
        raise fault

    monkeypatch.setattr(build, "build_map", fail)
    assert main([*BUILD, "map"]) == status
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("no_picture")
@pytest.mark.parametrize("refine", ["false", "true"])
@pytest.mark.parametrize("rows", [1, 2, 12])
def test_a_tiny_survey_gives_a_finite_map(rows, refine):
    Path("tiny.csv").write_text("x,y,b\n" + "".join(f"{i / 10},0,{50 + i}\n" for i in range(rows)))
    assert main(["build", "tiny.csv", "-o", "map", "--set", f"refine_poses={refine}"]) == 0
    mean, variance = load_map("map").predict([[0.0, 0.0]])
    assert mean[0] == pytest.approx(50, abs=0.6) and np.isfinite(variance[0])


@pytest.mark.usefixtures("no_picture")
def test_a_build_ends_with_its_verdict_and_warns_of_a_poor_map(capsys):
    write_survey("motor.csv", faulty_survey(0, "switching motor").recordings[0])
    assert main(["build", "motor.csv", "-o", "map", "--set", "model=magnitude"]) == 0
    printed, verdict = capsys.readouterr(), load_map("map").report["verdict"]
    assert printed.out.splitlines()[-2:] == [f"# {line}" for line in verdict["lines"]]
    assert (verdict["grade"], verdict["causes"][0]["cause"]) == ("poor", "disturbance")
    assert "warning: The map is poor" in printed.err and "Self-calibration" in printed.out
