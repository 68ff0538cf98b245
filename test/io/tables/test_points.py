import os

import pytest

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.tables.points import read_points


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,y,z\n1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1,2,3", [[1, 2, 3]]),
        ("1 2\n\n4 5\n", [[1, 2, 0.5], [4, 5, 0.5]]),
        ("name;Z;Y;X\ndoor;3;2;1,5\n", [[1.5, 2, 3]]),
        ("x,y,z\n" + "0.25,0.25,0.25\n" * 20 + "1,2,0", [[0.25] * 3] * 20 + [[1, 2, 0]]),
        ("x,y,z\n", []),
    ],
    ids=["plain", "bare", "no z", "spreadsheet", "typed last row", "none"],
)
def test_points(tmp_path, content, expected):
    (tmp_path / "points.csv").write_text(content)
    points = read_points(tmp_path / "points.csv", height=0.5)
    assert (points.tolist(), points.shape[1]) == (expected, 3)


@pytest.mark.parametrize("row", ["1,,3", "1,nan,3", "1,1e9,3", "1,2", "1,b,3"])
@pytest.mark.parametrize("header", ["x,y,z", "0,0,0"])
def test_no_row_is_ever_left_out(tmp_path, header, row):
    (tmp_path / "points.csv").write_text(f"{header}\n0,0,0\n{row}\n")
    with pytest.raises(MappingError, match="line 3"):
        read_points(tmp_path / "points.csv")


@pytest.mark.parametrize("row", ["1,,", "1,b,3", "1,2", "1,2,3,4"])
def test_a_faulty_first_row_is_not_taken_for_a_title(tmp_path, row):
    (tmp_path / "points.csv").write_text(f"{row}\n" + "0,0,0\n" * 5)
    with pytest.raises(MappingError, match="line 1"):
        read_points(tmp_path / "points.csv")


def test_points_may_come_through_a_pipe():
    output, source = os.pipe()
    os.write(source, b"x,y,z\n1,2,3\n")
    os.close(source)
    assert read_points(f"/dev/fd/{output}").tolist() == [[1, 2, 3]]
    os.close(output)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(MappingError, match="Cannot read"):
        read_points(tmp_path / "absent.csv")
    with pytest.raises(MappingError, match="is a folder"):
        read_points(tmp_path)
