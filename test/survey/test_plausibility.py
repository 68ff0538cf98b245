"""Surveys that cannot be real are refused or warned of, and the advice works when followed."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.poses.frames import Frames
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import DipoleField
from magnetic_array_mapping.survey.plausibility import SurveyMonitor

RNG = np.random.default_rng(0)
LAP = paths.square_laps(3, 1, 240)
FIELD = DipoleField.under_floor(RNG, (-3, -3), (5, 5))
POSITIONS, TURNS = LAP.positions, Rotation.from_rotvec(np.outer(np.arange(240) / 30, [0, 0, 1]))
_LEVEL = record(FIELD, paths.Path(POSITIONS, TURNS.as_quat()), RNG, offsets=np.zeros((1, 3)))
READINGS = _LEVEL.readings[:, 0]
TIMES = np.arange(240) / 10


def read(folder, settings=(), positions=POSITIONS, turns=TURNS, readings=READINGS, times=TIMES):
    columns = {"t": times, "x,y,z": positions, "bx,by,bz": readings}
    columns["qx,qy,qz,qw"] = None if turns is None else turns.as_quat()
    columns = {name: values for name, values in columns.items() if values is not None}
    table = np.column_stack(list(columns.values()))
    np.savetxt(folder / "s.csv", table, delimiter=",", header=",".join(columns), comments="")
    tally = Tally()
    (frames,) = read_inputs(folder / "s.csv", Settings().updated(dict(settings)), tally)
    return frames, tally.warnings()


def advised(text, setting):
    return {setting: re.search(rf"(?i)set {setting} to ([-\w]+)", str(text))[1]}


def in_map_axes(frames):
    return Rotation.from_quat(frames.quaternions).apply(frames.readings[:, 0])


@pytest.mark.parametrize("noise", [0.0, 0.2])
@pytest.mark.parametrize("bias", [0.0, 12.0])
def test_an_ordinary_survey_draws_no_word(tmp_path, noise, bias):
    positions = POSITIONS + np.random.default_rng(1).normal(0, noise, POSITIONS.shape)
    assert read(tmp_path, positions=positions, readings=READINGS + bias)[1] == []


@pytest.mark.parametrize("factor, times", [(1000, TIMES), (100, TIMES), (1000, None)])
def test_too_fine_a_unit_is_refused_with_the_one_that_works(tmp_path, factor, times):
    survey = {"positions": factor * POSITIONS, "times": times}
    with pytest.raises(MappingError) as refusal:
        read(tmp_path, **survey)
    frames, warnings = read(tmp_path, advised(refusal.value, "pose.unit"), **survey)
    np.testing.assert_allclose(frames.positions, POSITIONS, atol=1e-9)
    assert warnings == read(tmp_path, {"pose.unit": "m"}, **survey)[1] == []


def test_too_fine_a_unit_of_time_is_not_blamed_on_the_positions_alone(tmp_path):
    assert "csv.time_unit" in read(tmp_path, times=TIMES / 1000)[1][0]


def test_degrees_are_refused_whatever_their_columns_are_called(tmp_path):
    with pytest.raises(MappingError, match="Convert it to metres"):
        read(tmp_path, positions=POSITIONS / 111_000 + [11, 48, 0])


def test_an_array_that_stands_still_is_only_warned_of(tmp_path):
    still = np.random.default_rng(2).normal([2, 3, 0], 1e-3, POSITIONS.shape)
    (warning,) = read(tmp_path, positions=still, turns=None)[1]
    assert "handful of keyframes" in warning


def test_normalised_readings_are_refused_with_both_meanings(tmp_path):
    monitor = SurveyMonitor(Settings(), Tally(), "bag")
    tesla = READINGS[:, None] / 50 * 1e6
    monitor.add(Frames(POSITIONS, tesla, np.zeros((1, 3)), microtesla_per_unit=1e6))
    with pytest.raises(MappingError, match=r"normalised.*such as 50.*gauss"):
        monitor.check()


def test_y_up_is_named_and_then_gives_the_z_up_frames(tmp_path):
    theirs = Rotation.from_euler("x", -90, degrees=True)
    survey = {"positions": theirs.apply(POSITIONS), "turns": theirs * TURNS * theirs.inv()}
    (warning,) = read(tmp_path, **survey)[1]
    frames, warnings = read(tmp_path, advised(warning, "pose.up_axis"), **survey)
    np.testing.assert_allclose(frames.positions, POSITIONS, atol=1e-9)
    np.testing.assert_allclose(in_map_axes(frames), TURNS.apply(READINGS), atol=1e-9)
    assert warnings == []


@pytest.mark.parametrize("up_axis, angle", [("y", -90), ("-z", 180)])
def test_the_less_usual_mounting_is_named_and_then_gives_the_true_vectors(tmp_path, up_axis, angle):
    theirs = Rotation.from_euler("x", angle, degrees=True)
    turns = theirs * TURNS if up_axis == "y" else theirs * TURNS * theirs.inv()
    survey, settings = {"positions": theirs.apply(POSITIONS), "turns": turns}, {}
    (warning,) = read(tmp_path, {"pose.up_axis": up_axis}, **survey)[1]
    numbers = re.search(r"array.orientation to \[(.*)\]", warning)[1].split(",")
    settings = {"pose.up_axis": up_axis, "array.orientation": numbers}
    frames, warnings = read(tmp_path, settings, **survey)
    np.testing.assert_allclose(in_map_axes(frames), TURNS.apply(READINGS), atol=1e-9)
    assert warnings == []


def test_a_table_with_no_orientation_turns_its_readings_with_its_axes(tmp_path):
    down = [1, -1, -1]
    survey = {"positions": POSITIONS * down, "turns": None, "readings": READINGS * down}
    frames, _ = read(tmp_path, {"pose.up_axis": "-z"}, **survey)
    np.testing.assert_allclose(in_map_axes(frames), READINGS, atol=1e-9)


@pytest.mark.parametrize(
    "readings, words",
    [(TURNS.apply(READINGS), "do not turn"), (READINGS[:, [2, 0, 1]], "other axes")],
)
def test_readings_that_do_not_follow_the_orientation_are_warned_of(tmp_path, readings, words):
    assert words in read(tmp_path, readings=readings)[1][0]


def test_a_live_survey_is_warned_and_never_refused():
    tally = Tally()
    monitor = SurveyMonitor(Settings(), tally, "live", live=True)
    monitor.add(Frames(1000 * POSITIONS, READINGS[:, None], np.zeros((1, 3)), times=TIMES))
    assert "pose.unit to mm" in tally.warnings()[0]
