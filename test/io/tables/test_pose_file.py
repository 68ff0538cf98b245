import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.errors import MappingError

from .surveys import read, text

START = 1_700_000_000
COLUMNS = ["t", "x", "y", "z", "qx", "qy", "qz", "qw"]


def poses(times):
    """A body that moves at 1 m/s along x, and turns at 0.5 rad/s."""
    return [
        [
            f"{START + t:.3f}",
            f"{t:.3f}",
            "2",
            "3",
            "0",
            "0",
            f"{np.sin(t / 4):.9f}",
            f"{np.cos(t / 4):.9f}",
        ]
        for t in times
    ]


ROWS = poses(np.arange(0, 10.5, 0.5))


def survey(folder, trajectory, times, **settings):
    (folder / "poses.txt").write_text(trajectory)
    content = text([[f"{START + t:.4f}", "50"] for t in times], ["t", "b"])
    return read(folder, content, {"pose.file": str(folder / "poses.txt")} | settings)


@pytest.mark.parametrize(
    "trajectory",
    [
        text(ROWS, None, " "),
        "# ground truth\n# file: 'a.bag'\n# timestamp tx ty tz qx qy qz qw\n"
        + text(ROWS, None, " "),
        text(ROWS, COLUMNS),
        text(ROWS[::-1], COLUMNS),
        text([[row[0].replace(".", "") + "000000", *row[1:]] for row in ROWS], COLUMNS),
        text([row[::-1] for row in ROWS], COLUMNS[::-1], ";").replace(".", ","),
    ],
    ids=["tum", "tum with comments", "csv", "backwards", "nanoseconds", "spreadsheet"],
)
def test_poses_are_interpolated_to_the_readings(tmp_path, trajectory):
    times = np.array([0.0, 0.1, 7.7, 3.25, 10.0])
    frames, tally = survey(tmp_path, trajectory, times)
    np.testing.assert_allclose(frames.positions, [[t, 2, 3] for t in times], atol=1e-5)
    turned = Rotation.from_quat(frames.quaternions) * Rotation.from_rotvec(
        np.outer(times, [0, 0, -0.5])
    )
    assert turned.magnitude().max() < 1e-5
    assert tally.dropped() == {}


def test_nothing_is_extrapolated_or_bridged_over_a_gap(tmp_path):
    trajectory = text(poses([0, 1, 4, 5]), None, " ")
    frames, tally = survey(tmp_path, trajectory, [-1, 0.5, 2, 3, 4.5, 6])
    np.testing.assert_allclose(frames.positions[:, 0], [0.5, 4.5])
    reasons = {"before_first_pose": 1, "tracking_gap": 2, "after_last_pose": 1}
    assert tally.dropped() == {"frames": reasons}
    assert len(survey(tmp_path, trajectory, [2, 3], pose={"max_gap": 3})[0]) == 2


def test_the_time_offset_moves_the_readings_onto_the_poses_clock(tmp_path):
    trajectory = text(ROWS, None, " ")
    frames, _ = survey(tmp_path, trajectory, [101, 102], input={"time_offset": -100.25})
    np.testing.assert_allclose(frames.positions[:, 0], [0.75, 1.75])
    np.testing.assert_allclose(frames.times - START, [0.75, 1.75])
    with pytest.raises(MappingError, match=r"from 1700000101.000 to.*input\.time_offset"):
        survey(tmp_path, trajectory, [101, 102])


def test_a_trajectory_longer_than_the_live_history(tmp_path):
    times = np.arange(0.001, 119, 0.004)
    frames, _ = survey(tmp_path, text(poses(np.arange(0, 120, 0.002)), None, " "), times)
    np.testing.assert_allclose(frames.positions[:, 0], times, atol=1e-5)


def test_lost_and_repeated_poses_are_counted(tmp_path):
    lost = [f"{START}.25", *["0"] * 7]
    frames, tally = survey(tmp_path, text([ROWS[0], lost, ROWS[1], ROWS[1]], None, " "), [0.25])
    np.testing.assert_allclose(frames.positions, [[0.25, 2, 3]])
    assert tally.dropped() == {"poses": {"invalid": 1, "repeated_time": 1}}


def test_a_doubtful_time_unit_is_refused_and_tum_stays_in_seconds(tmp_path):
    (tmp_path / "poses.tum").write_text("0 0 0 0 0 0 0 1\n1 1 0 0 0 0 0 1\n")
    settings = {"pose.file": str(tmp_path / "poses.tum")}
    with pytest.raises(MappingError, match=r"csv\.time_unit"):
        read(tmp_path, "t,b\n100,50\n200,50\n", settings)
    frames, _ = read(tmp_path, "t,b\n100,50\n200,50\n", settings | {"csv.time_unit": "ms"})
    np.testing.assert_allclose(frames.positions[:, 0], [0.1, 0.2])


def test_column_numbers_for_the_readings_leave_the_pose_file_alone(tmp_path):
    (tmp_path / "poses.csv").write_text("t,x,y\n0,0,5\n1,2,5\n")
    settings = {"pose.file": str(tmp_path / "poses.csv"), "csv.columns": ["b=1", "t=2"]}
    frames, _ = read(tmp_path, "50,0.25\n51,0.5\n", settings)
    np.testing.assert_allclose(frames.positions, [[0.5, 5, 0], [1, 5, 0]])


def test_another_layout_is_refused(tmp_path):
    with pytest.raises(MappingError, match="TUM has eight"):
        survey(tmp_path, "1 0 0 0 0 1 0 0 0 0 1 0\n" * 3, [0])
