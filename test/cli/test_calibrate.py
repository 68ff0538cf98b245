from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import STRENGTH, map_errors, real_board_errors
from magnetic_array_mapping.api import build_map
from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.store.calibration_file import load_calibration
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.simulation import board, paths, tumble
from magnetic_array_mapping.simulation.bag import write_bag
from magnetic_array_mapping.simulation.fields import KernelField

OFFSETS = board.board_offsets(2, 2)
ERRORS = tumble.sensor_errors(np.random.default_rng(0), 4)
TURNS = tumble.record_turns(
    tumble.tumbling(np.random.default_rng(1), 600), ERRORS, np.random.default_rng(2)
)


def calibrate(source, output, *options):
    return main(["calibrate", str(source), "-o", str(output), *options])


@pytest.fixture
def turns(tmp_path):
    np.savetxt(tmp_path / "turns.csv", TURNS.reshape(600, -1), delimiter=",")
    return tmp_path / "turns.csv"


def test_a_bag_and_a_csv_give_the_same_file_a_table_and_a_picture(tmp_path, turns, capsys):
    write_bag(
        tmp_path / "bag", [Frames(np.zeros((600, 3)), TURNS, OFFSETS, times=np.arange(600) / 50)]
    )
    assert calibrate(tmp_path / "bag", tmp_path / "bag.yaml", "--field-strength", "48") == 0
    assert calibrate(turns, tmp_path / "csv.yaml", "--set", "calibration.field_strength=48") == 0
    from_bag, from_csv = (load_calibration(tmp_path / f"{name}.yaml") for name in ("bag", "csv"))
    np.testing.assert_allclose(from_bag.corrected(TURNS), from_csv.corrected(TURNS), atol=1e-2)
    assert np.linalg.norm(from_bag.corrected(TURNS), axis=2).mean() == pytest.approx(48, abs=0.01)
    assert (from_bag.microtesla_per_unit, from_csv.microtesla_per_unit) == (1e6, 1)
    table = capsys.readouterr().out.splitlines()
    assert "residual" in table[0] and "coverage" in table[0]
    assert [float(row.split()[3]) for row in table[1:5]] == pytest.approx([0.1] * 4, rel=0.15)
    assert (tmp_path / "bag.png").read_bytes().startswith(b"\x89PNG")


def test_a_build_applies_the_file_and_refuses_another_array_or_unit(tmp_path, turns):
    assert calibrate(turns, tmp_path / "board.yaml", "--field-strength", str(STRENGTH)) == 0
    rng = np.random.default_rng(3)
    field, path = KernelField(rng), paths.square_laps(2.0, 1, 80)
    survey = board.record(field, path, rng, offsets=OFFSETS)
    write_bag(
        tmp_path / "bag", [replace(survey, readings=tumble.distorted(survey.readings, ERRORS))]
    )
    settings = {"calibration_file": str(tmp_path / "board.yaml")}
    misses = build_map(tmp_path / "bag", settings).mean(path.positions) - field.magnitudes(
        path.positions
    )
    assert np.sqrt(np.mean(misses**2)) < 0.15
    with pytest.raises(MappingError, match="another unit"):
        build_map(tmp_path / "bag", settings | {"input.unit": "G"})
    (tmp_path / "one.csv").write_text("x,y,bx,by,bz\n0,0,30,0,40\n")
    with pytest.raises(MappingError, match="is for 4 sensors"):
        build_map(tmp_path / "one.csv", settings)


def test_nothing_is_replaced_unasked_and_the_input_never(tmp_path, turns, capsys):
    output, recording = tmp_path / "board.yaml", turns.read_text()
    output.write_text("mine")
    assert calibrate(turns, output) == 1
    assert "--force" in capsys.readouterr().err
    assert calibrate(turns, turns, "--force") == 1
    assert (output.read_text(), turns.read_text()) == ("mine", recording)
    assert calibrate(turns, output, "--force") == 0
    assert len(load_calibration(output)) == 4


@pytest.mark.parametrize("spiked", [0.0, 0.03])
@pytest.mark.parametrize(
    ("name", "form", "target"),
    [
        ("magnet_attached.csv", {"delimiter": ",", "skiprows": 1}, 0.019),
        ("fxos8700.txt", {}, 0.024),
    ],
)
def test_the_spread_of_real_sensors(real_data, tmp_path, name, form, target, spiked):
    source = real_data / "calibration" / name
    raw = np.loadtxt(source, **form)
    if spiked:
        rng, source = np.random.default_rng(0), tmp_path / "spiked.txt"
        np.savetxt(
            source, raw + (rng.random((len(raw), 1)) < spiked) * rng.normal(0, 200, raw.shape)
        )
    assert calibrate(source, tmp_path / "sensor.yaml") == 0
    norms = np.linalg.norm(
        load_calibration(tmp_path / "sensor.yaml").corrected(raw[:, None]), axis=2
    )
    assert norms.std() / norms.mean() <= target


@pytest.mark.parametrize("name", ["calibration/too_little_rotation.txt", "floor/run1.csv"])
def test_real_recordings_with_too_little_rotation_are_refused(real_data, tmp_path, capsys, name):
    assert calibrate(real_data / name, tmp_path / "sensor.yaml") == 1
    assert "Too little rotation" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_simulated_board_with_real_errors_maps_like_a_perfect_one(real_data):
    rmse = map_errors(real_board_errors(real_data), seed=0, frames=130)
    assert rmse["calibrated"] <= 1.1 * rmse["perfect"]
    assert rmse["common gain only"] > 3 * rmse["perfect"]
