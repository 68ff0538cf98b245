import numpy as np
import pytest

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.tables.csv_survey import read_csv_survey
from magnetic_array_mapping.settings import Settings

from .surveys import ROWS, VALUES, assert_is_clean, read, text

TWO = {"array.offsets": [0, 0, 0, 0.1, 0, 0]}
BOARD = "t,x,y,z,qx,qy,qz,qw,bx0,by0,bz0,bx1,by1,bz1\n"


def test_the_full_form(tmp_path):
    settings = TWO | {"input.unit": "mG", "map_frame": "hall"}
    frames, _ = read(tmp_path, BOARD + "0.5,1,2,3,0,0,0.6,0.8,10,20,30,40,50,60\n", settings)
    assert frames.times.tolist() == [0.5]
    assert frames.positions.tolist() == [[1, 2, 3]]
    np.testing.assert_allclose(frames.quaternions, [[0, 0, 0.6, 0.8]])
    np.testing.assert_allclose(frames.readings, [[[1, 2, 3], [4, 5, 6]]])
    assert frames.offsets.tolist() == [[0, 0, 0], [0.1, 0, 0]]
    assert (frames.microtesla_per_unit, frames.frame_id) == (0.1, "hall")


def test_the_smallest_form(tmp_path):
    frames, _ = read(tmp_path, "x,y,b\n1,2,50\n")
    assert (frames.times, frames.quaternions) == (None, None)
    assert (frames.positions.tolist(), frames.readings.tolist()) == ([[1, 2, 0]], [[50]])


@pytest.mark.parametrize("first", [0, 1])
def test_sensors_are_ordered_by_number(tmp_path, first):
    numbers = sorted(range(first, first + 12), key=str)
    content = text([["0", "0", *map(str, numbers)]], ["x", "y", *(f"b{n}" for n in numbers)])
    frames, _ = read(tmp_path, content, {"array.offsets": [0.0] * 36})
    assert frames.readings[0].tolist() == sorted(numbers)


@pytest.mark.parametrize("cell", ["", "nan", "NA", "#N/A", "#DIV/0!", "null", "inf", " "])
def test_a_missing_cell_costs_its_own_reading(tmp_path, cell):
    frames, _ = read(tmp_path, f"x,y,b0,b1\n1,2,{cell},51\n3,4,52,{cell}\n5,6,53,54\n", TWO)
    np.testing.assert_array_equal(frames.readings, [[np.nan, 51], [52, np.nan], [53, 54]])


def test_rows_without_a_pose_are_counted_and_rows_without_a_time_are_kept(tmp_path):
    rows = ["#VALUE!,1,0,0,0,0,0,1", "1,,0,0,0,0,0,1", "2,2,0,0,0,0,0,0", ",3,0,0,0,0,0,1"]
    frames, tally = read(tmp_path, BOARD + "".join(f"{r},1,2,3,4,5,6\n" for r in rows), TWO)
    assert (frames.positions[:, 0].tolist(), frames.times.tolist()) == ([1, 3], [1, 2])
    assert tally.dropped() == {"rows": {"invalid_pose": 2}}


def test_the_array_is_mounted_on_the_tracked_body(tmp_path):
    half = 0.5**0.5
    settings = {"array.position": [1, 0, 0], "array.orientation": [0, 0, half, half]}
    frames, _ = read(tmp_path, f"x,y,qx,qy,qz,qw,b\n5,5,0,0,{half},{half},50\n", settings)
    np.testing.assert_allclose(frames.positions, [[5, 6, 0]], atol=1e-12)
    np.testing.assert_allclose(frames.lever_arms, [[0, 1, 0]], atol=1e-12)
    np.testing.assert_allclose(np.abs(frames.quaternions), [[0, 0, 1, 0]], atol=1e-12)


@pytest.mark.parametrize("offset, shift", [(-0.25, -0.25), (0.25, 0.25), (1000, 0)])
def test_a_lag_gives_each_row_the_pose_of_that_much_later(tmp_path, offset, shift):
    times = np.arange(30) / 10
    content = text([[f"{t}", f"{t / 2}", "0", "50"] for t in times], ["t", "x", "y", "b"])
    frames, _ = read(tmp_path, content, {"input.time_offset": offset})
    np.testing.assert_allclose(frames.times, times + shift)
    np.testing.assert_allclose(frames.positions[:, 0], (times + shift) / 2, atol=1e-9)


def test_an_unread_heading_is_pointed_out(tmp_path):
    _, tally = read(tmp_path, "x,y,yaw,b0,b1\n1,2,0.3,50,51\n", TWO)
    assert "column yaw is not read" in tally.warnings()[0]


def test_other_names_are_mapped(tmp_path):
    header = ["Zeit", "East", "North", "x", "MagX", "MagY", "MagZ (uT)"]
    names = ["t=zeit", "x=East", "y=North", "z=x", "bx=MagX", "by=MagY", "bz=MagZ"]
    assert_is_clean(read(tmp_path, text(header=header), {"csv.columns": names})[0])
    numbers = ["t=1", "x=2", "y=3", "z=4", "bx=5", "by=6", "bz=7"]
    assert_is_clean(read(tmp_path, text(header=None), {"csv.columns": numbers})[0])
    frames, _ = read(tmp_path, "x,y,m02,m01\n0,0,2,1\n", TWO | {"csv.columns": ["b*=m*"]})
    assert frames.readings.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("header", "settings", "message"),
    [
        ("x,y,b0,b1", {}, "2 sensors.*array.offsets"),
        ("x,y,z,b", TWO, "array.offsets describes 2 sensors"),
        ("x,y,b0,b2", TWO, "no column b1"),
        ("x,y,bx,by", {}, "no column bz"),
        ("x,y,qw,b", {}, "no column qx, qy, qz"),
        ("x,y,u,v", {}, "no readings.*Its columns are x, y, u, v"),
        ("t,bx,by,bz", {}, "no column x, y.*pose.file"),
        ("x,y,height,b", {"csv.columns": ["z=hight"]}, "no column hight"),
        ("x,y,height,b", {"csv.columns": ["height=z"]}, "ours=theirs"),
    ],
)
def test_what_is_missing_is_named(tmp_path, header, settings, message):
    with pytest.raises(MappingError, match=message):
        read(tmp_path, header + "\n1,2,3,4\n", settings)


@pytest.mark.parametrize(
    "content",
    [
        text(),
        text([row[4:] for row in ROWS], None, "\t"),
        text([row[4:] for row in ROWS], ["X", "Y", "Z"]),
        text([[row[0], *row[4:]] for row in ROWS], None, " "),
    ],
    ids=["survey", "bare", "other names", "timed"],
)
def test_readings_for_calibration_need_neither_poses_nor_a_header(tmp_path, content):
    frames, _ = read(tmp_path, content, need_poses=False)
    np.testing.assert_array_equal(frames.readings[:, 0], VALUES[:, 4:])


def test_a_headerless_survey_is_not_mistaken_for_two_sensors(tmp_path):
    with pytest.raises(MappingError, match="no header"):
        read(tmp_path, text([row[:3] + row[4:] for row in ROWS], None), need_poses=False)


def test_a_long_file_is_streamed_and_keeps_its_line_numbers(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text(text(ROWS * 1500) + "0,0,0,0,oops,0,0\n")
    batches = []
    with pytest.raises(MappingError, match="line 60002"):
        batches.extend(read_csv_survey(path, Settings(), Tally()))
    assert [batch.starts_recording for batch in batches] == [True] + [False] * (len(batches) - 1)
    assert len(batches) > 1
    positions = np.concatenate([batch.positions for batch in batches])
    np.testing.assert_array_equal(positions, np.tile(VALUES[:, 1:4], (1500, 1))[: len(positions)])


def test_limits(tmp_path):
    names = [f"b{number}" for number in range(1025)]
    with pytest.raises(MappingError, match="1025 sensors, past the limit"):
        read(tmp_path, text([["1"] * 1027], ["x", "y", *names]))
    with pytest.raises(MappingError, match="line 2: longer than the limit"):
        read(tmp_path, "x,y,b\n" + "1," * 2**21)
    with pytest.raises(MappingError, match="20,000 columns"):
        read(tmp_path, "1," * 30_000 + "\n")


def test_the_real_floor_run(real_data):
    path = real_data / "floor" / "run1.csv"
    (frames,) = read_csv_survey(path, Settings(), Tally())
    expected = np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(frames.times, expected[:, 0])
    np.testing.assert_array_equal(frames.readings[:, 0], expected[:, 3:])
