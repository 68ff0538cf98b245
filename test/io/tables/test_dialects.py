"""One small survey as other tools export it gives the frames of our own format."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.errors import MappingError

from .surveys import read

COUNT, START = 30, 1_700_000_000
T = np.arange(COUNT) / 10
XYZ = np.column_stack([T / 2, np.sin(T), 0.3 + T / 50])
TURNS = Rotation.from_rotvec(np.outer(0.2 + T / 2, [0.2, -0.3, 1.0]))
XYZW, WXYZ = TURNS.as_quat(), TURNS.as_quat()[:, [3, 0, 1, 2]]
B = np.column_stack([20 + T, -3 - T, -45 + 2 * T])
NANOSECONDS = [START * 10**9 + row * 10**8 for row in range(COUNT)]
LATE = [stamp + 40_000_000 for stamp in NANOSECONDS]
WHOLE, FRACTION = zip(*(divmod(stamp, 10**9) for stamp in NANOSECONDS), strict=True)
FRAMES, ZEROS = np.arange(COUNT), np.zeros((COUNT, 9), int)


def table(head, *columns, delimiter=","):
    columns = [[[c]] * COUNT if isinstance(c, str) else np.reshape(c, (COUNT, -1)) for c in columns]
    rows = [[str(cell) for column in columns for cell in column[row]] for row in range(COUNT)]
    return head + "\n" * bool(head) + "".join(delimiter.join(row) + "\n" for row in rows)


def paths(prefix, axes="xyz"):
    return ",".join(prefix + axis for axis in axes)


def motive(bodies, *columns, unit="Millimeters", axes="XYZW"):
    width, rotation = len(axes) + 3, ["Rotation"] * len(axes) + ["Position"] * 3
    lines = [
        f"Format Version,1.23,Take Name,a,Length Units,{unit},Coordinate Space,Global\n",
        ",Type," + ",".join(["Rigid Body"] * width * len(bodies) + ["Marker"] * 3),
        ",Name," + ",".join([name for name in bodies for _ in range(width)] + ["m1"] * 3),
        ",ID," + ",".join(["1"] * (width * len(bodies) + 3)),
        ",," + ",".join(rotation * len(bodies) + ["Position"] * 3),
        "Frame,Time (Seconds)," + ",".join([*axes, *"XYZ"] * len(bodies) + [*"XYZ"]),
    ]
    return table("\n".join(lines), FRAMES, T, *columns, -XYZ)


def vicon(names, units, *columns):
    head = f"Objects\n10\n,,Global Angle cart:cart,,,,,\nFrame,Sub Frame,{names}\n,,{units}"
    return table(head, FRAMES + 1, "0", *columns)


ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
READINGS = table("t,bx,by,bz", T, B)
STAMPED_READINGS = table("t,bx,by,bz", START + T, B)
POSES = table("t,x,y,z,qx,qy,qz,qw", START + T, XYZ, XYZW)
POSE_FILES = {
    "motive": motive(["cart"], XYZW, 1000 * XYZ),
    "motive, saved again": motive(["cart"], XYZW, 100 * XYZ, unit="Centimeters").replace(",", ";"),
    "vicon": vicon("RX,RY,RZ,TX,TY,TZ", "rad,rad,rad,mm,mm,mm", TURNS.as_rotvec(), 1000 * XYZ),
    "vicon, degrees": vicon(
        "RX,RY,RZ,TX,TY,TZ", "deg,deg,deg,mm,mm,mm", np.degrees(TURNS.as_rotvec()), 1000 * XYZ
    ),
    "vicon, quaternion": vicon("RX,RY,RZ,RW,TX,TY,TZ", ",,,,mm,mm,mm", XYZW, 1000 * XYZ),
}
STAMPED_POSE_FILES = {
    "euroc": table(
        "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
        "q_RS_y [], q_RS_z []",
        *(NANOSECONDS, XYZ, WXYZ),
    ),
    "w first in a comment": table(
        "# time px py pz qw qx qy qz", START + T, XYZ, WXYZ, delimiter=" "
    ),
    "rostopic": table(
        f"{ROSTOPIC}{paths('field.pose.pose.position.')},"
        f"{paths('field.pose.pose.orientation.', 'xyzw')},{paths('field.twist.twist.linear.')}",
        *(LATE, FRAMES, NANOSECONDS, "odom", XYZ, XYZW, -XYZ),
    ),
    "ros2 echo": table("", WHOLE, FRACTION, "map", XYZ, XYZW),
    "ros2 echo of a transform": table("", WHOLE, FRACTION, "map", "cart", XYZ, XYZW),
    "seconds apart": table("sec,nsec,x,y,z,qx,qy,qz,qw", WHOLE, FRACTION, XYZ, XYZW),
}
READING_FILES = {
    "rostopic": table(
        ROSTOPIC + paths("field.magnetic_field."), LATE, FRAMES, NANOSECONDS, "imu", B / 1e6
    ),
    "rostopic, unstamped and in microtesla": table(
        ROSTOPIC + paths("field.vector."), NANOSECONDS, FRAMES, "0", "imu", B
    ),
    "ros2 echo": table("", WHOLE, FRACTION, "imu", B / 1e6, ZEROS),
    "sensor logger": table("time,seconds_elapsed,z,y,x", NANOSECONDS, T, B[:, ::-1]),
    "phyphox": table(
        '"Time (s)",' + ",".join(f'"Magnetic field {a} (µT)"' for a in "xyz") + ',"Absolute (µT)"',
        *(START + T, B, np.linalg.norm(B, axis=1)),
    ),
    "imu logger": table(
        f"time,{paths('acc_')},{paths('mag_', 'zxy')}", START + T, -B, B[:, [2, 0, 1]]
    ),
}


def survey(folder, readings, poses, **settings):
    (folder / "poses.csv").write_text(poses)
    settings = {name.replace("__", "."): value for name, value in settings.items()}
    return read(folder, readings, {"pose.file": str(folder / "poses.csv")} | settings)


def assert_is_true(result, rows=slice(None)):
    frames, tally = result
    np.testing.assert_allclose(frames.positions, XYZ[rows], atol=1e-5)
    assert (Rotation.from_quat(frames.quaternions).inv() * TURNS[rows]).magnitude().max() < 1e-5
    np.testing.assert_allclose(frames.readings[:, 0], B[rows])
    assert (tally.dropped(), tally.warnings()) == ({}, [])


@pytest.mark.parametrize("name", [*POSE_FILES, *STAMPED_POSE_FILES])
def test_other_tools_poses(tmp_path, name):
    readings = READINGS if name in POSE_FILES else STAMPED_READINGS
    assert_is_true(survey(tmp_path, readings, (POSE_FILES | STAMPED_POSE_FILES)[name]))


@pytest.mark.parametrize("name", READING_FILES)
def test_other_tools_readings_for_a_map_and_for_calibration(tmp_path, name):
    assert_is_true(survey(tmp_path, READING_FILES[name], POSES))
    frames, _ = read(tmp_path, READING_FILES[name], need_poses=False)
    np.testing.assert_allclose(frames.readings[:, 0], B)


def test_calibration_takes_the_order_of_the_axes_from_any_names(tmp_path):
    frames, _ = read(tmp_path, table("Z_raw,X_raw,Y_raw", B[:, [2, 0, 1]]), need_poses=False)
    np.testing.assert_allclose(frames.readings[:, 0], B)


def test_plotjugglers_rows_of_one_message_each(tmp_path):
    head = (
        f"__time,/mag/header/stamp,{paths('/mag/magnetic_field/')},/odom/header/stamp,"
        f"{paths('/odom/pose/pose/orientation/', 'wxyz')},{paths('/odom/pose/pose/position/')}"
    )
    rows = table("", START + T + 0.03, START + T, B / 1e6, "," * 7)
    rows += table("", START + T + 0.01, ",,,", START + T, WXYZ, XYZ)
    assert_is_true(read(tmp_path, head + "\n" + "".join(sorted(rows.splitlines(keepends=True)))))


def test_several_bodies_are_listed_with_a_setting_that_works(tmp_path):
    take = motive(["cart", "wand"], XYZW, 1000 * XYZ, WXYZ, XYZ)
    with pytest.raises(MappingError, match="cart, wand") as refusal:
        survey(tmp_path, READINGS, take)
    name = re.search("pose.topic=(.*)'", str(refusal.value))[1]
    assert_is_true(survey(tmp_path, READINGS, take, pose__topic=name))


@pytest.mark.parametrize(
    "poses",
    [
        motive(["cart"], XYZW[:, :3], 1000 * XYZ, axes="XYZ"),
        table("t,x,y,z,q0,q1,q2,q3", T, XYZ, WXYZ),
        table("t,x,y,z,Heading [deg]", T, XYZ, T),
    ],
    ids=["motive's Euler angles", "numbered quaternion", "heading"],
)
def test_an_orientation_that_is_not_read_is_warned_of(tmp_path, poses):
    frames, tally = survey(tmp_path, READINGS, poses)
    assert frames.quaternions is None and "is not read" in tally.warnings()[0]


def test_a_unit_on_only_one_axis_is_warned_of_and_the_setting_settles_it(tmp_path):
    poses = table("t,x,y,z [mm],qx,qy,qz,qw", T, 1000 * XYZ, XYZW)
    assert "set pose.unit" in survey(tmp_path, READINGS, poses)[1].warnings()[0]
    assert_is_true(survey(tmp_path, READINGS, poses, pose__unit="mm"))


def test_unknown_names_are_not_overruled_by_tums_order(tmp_path):
    poses = table("#when,a_x,a_y,a_z,k_w,k_x,k_y,k_z", T, XYZ, WXYZ)
    with pytest.raises(MappingError, match=r"Its columns are when, a_x.*pose\.columns"):
        survey(tmp_path, READINGS, poses)
    names = ["t=when", *(f"{a}=a_{a}" for a in "xyz"), *(f"q{a}=k_{a}" for a in "xyzw")]
    assert_is_true(survey(tmp_path, READINGS, poses, pose__columns=names))


def test_a_headless_quaternion_that_seems_to_begin_with_w_is_warned_of(tmp_path):
    level = Rotation.from_rotvec(np.outer(T, [0, 0, 1])).as_quat()
    poses = table("", T, XYZ, level[:, [3, 0, 1, 2]])
    (warning,) = survey(tmp_path, READINGS, poses)[1].warnings()
    names = re.search(r"\[(.*)\]", warning)[1].split(", ")
    frames, tally = survey(tmp_path, READINGS, poses, pose__columns=names)
    np.testing.assert_allclose(frames.quaternions, level, atol=1e-9)
    assert tally.warnings() == []


def test_each_file_has_its_own_columns_and_unit_of_time(tmp_path):
    readings = table("ms,x,y,z", 100 * FRAMES, B)
    poses = table("t,x,y,z,qx,qy,qz,qw", T, XYZ, XYZW)
    names = ["t=ms", "bx=x", "by=y", "bz=z"]
    assert_is_true(survey(tmp_path, readings, poses, csv__columns=names, csv__time_unit="ms"))


def test_numbered_seconds_take_the_nanoseconds_after_them(tmp_path):
    readings, names = table("", WHOLE, FRACTION, B), ["t=1", "bx=3", "by=4", "bz=5"]
    assert_is_true(survey(tmp_path, readings, POSES, csv__columns=names))


def test_the_time_offset_that_a_refusal_gives_works(tmp_path):
    with pytest.raises(MappingError) as refusal:
        survey(tmp_path, READINGS, POSES)
    offset = re.search(r"time_offset to (.*)\.$", str(refusal.value))[1]
    assert_is_true(survey(tmp_path, READINGS, POSES, input__time_offset=offset))


def test_a_jump_in_a_pose_file_is_not_interpolated(tmp_path):
    poses = table("t,x,y,z", T, XYZ + np.outer(T < 1.45, [0, 3, 0]))
    frames, tally = survey(tmp_path, table("t,bx,by,bz", T + 0.05, B), poses)
    assert tally.dropped() == {"frames": {"after_last_pose": 1, "pose_jump": 1}}
    assert np.abs(np.diff(frames.positions[:, 1])).max() > 2.9
    assert "at 1.50 s" in tally.warnings()[0]


def test_a_jump_among_rows_with_their_own_poses_is_warned_of(tmp_path):
    _, tally = read(tmp_path, table("t,x,y,z,bx,by,bz", T, XYZ + np.outer(T < 1.45, [0, 3, 0]), B))
    assert "at 1.50 s" in tally.warnings()[0]


@pytest.mark.parametrize(
    "head, settings, words",
    [
        ("t,lat,lon,alt,bx,by,bz", {}, "in degrees. Convert them to metres"),
        ("t,lat,lon,alt,bx,by,bz", {"csv.columns": ["x=lon", "y=lat"]}, "in degrees"),
        ("t,x,y,z,a,b1,c", {"csv.columns": ["b0=x"], "array.offsets": [0] * 6}, "takes x as b0"),
    ],
)
def test_a_refusal_describes_the_file_truly(tmp_path, head, settings, words):
    with pytest.raises(MappingError, match=words):
        read(tmp_path, table(head, T, XYZ, B), settings)
