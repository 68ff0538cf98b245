"""Past each limit the refusal is clear, in a process with too little memory to try the job."""

import os
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from magnetic_array_mapping import limits
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.bags.mcap_scan import MAGIC
from magnetic_array_mapping.io.bags.storage import MAX_CHUNK_BYTES
from magnetic_array_mapping.io.store.map_folder import save_map
from magnetic_array_mapping.io.tables.pose_file import MAX_POSES
from magnetic_array_mapping.poses.transforms import MAX_FRAMES, TransformTree

from .small_maps import corner_map

ROOT = Path(__file__).resolve().parents[1]
CAP = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))"
MAGMAP = "import sys; from magnetic_array_mapping.cli.main import main; sys.exit(main())"
TOO_MANY_READINGS = """
import sys, numpy as np
from magnetic_array_mapping import Frames, Mapper, MappingError
positions, readings = np.outer(np.arange(30_000), [0.1, 0, 0]), np.float32(50)
try:
    Mapper().add(Frames(positions, np.broadcast_to(readings, (30_000, 1024)), np.zeros((1024, 3))))
except MappingError as error:
    sys.exit(f"error: {error}")
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(words="", program=MAGMAP):
    """What the capped process says."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONPATH"] = os.pathsep.join([str(ROOT), *sys.path])
    command = [sys.executable, "-c", f"{CAP}\n{program}", *words.split()]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert result.returncode == 1 and "Traceback" not in result.stderr, result.stderr
    assert result.stderr.splitlines()[-1].startswith("error: ")
    return result.stderr


def write_line(x):
    table = np.column_stack([x, 0 * x, 50 + np.sin(np.arange(len(x)) / 5)])
    np.savetxt("run.csv", table, delimiter=",", header="x,y,b", comments="")


def test_sensors():
    names = [f"b{sensor}" for sensor in range(limits.MAX_SENSORS + 1)]
    Path("run.csv").write_text(f"x,y,{','.join(names)}\n0,0{',50' * len(names)}\n")
    assert "1025 sensors, past the limit of 1024" in refusal("build run.csv -o map")


def test_readings():
    assert "at most 30,000,000 readings" in refusal(program=TOO_MANY_READINGS)


def test_extent():
    write_line(np.arange(200) * 1000.0)
    assert "spans 199 km, and a map at most 100" in refusal("build run.csv -o map")


@pytest.mark.parametrize("refine", ["false", "true"])
def test_the_exact_solver_names_the_alternative(refine):
    write_line(np.arange(20_000) * 0.1)
    said = refusal(f"build run.csv -o map --set solver=exact --set refine_poses={refine}")
    assert "needs 3.2 GB for 20,000 readings" in said and "Set solver to sparse" in said


def test_grid_cells():
    save_map(corner_map(), "map", picture=False)
    said = refusal(f"export map --set grid.max_cells={limits.MAX_GRID_CELLS + 1}")
    assert "grid.max_cells is 25000001; give a whole number from 100 to" in said


@pytest.mark.parametrize(
    ("words", "message"),
    [("build huge -o map", "longer than the limit"), ("build a -o map --config huge", "4 MB")],
)
def test_a_file_larger_than_memory(words, message):
    with open("huge", "w") as file:
        file.write("x,y,b\n" + "1" * 2 * limits.MAX_YAML_BYTES)
        file.truncate(4 * 2**30)  # a hole, which takes no disk
    assert message in refusal(words)


def test_a_map_file():
    with zipfile.ZipFile("map.npz", "w") as archive:
        archive.writestr("header.json", "{}")
        archive.filelist[0].file_size = 5 * 2**30
    assert "takes 5.0 GiB, and the limit is 4 GiB" in refusal("info map.npz")


def test_a_chunk_is_unpacked_only_up_to_the_limit():
    """The limit is lowered, as a chunk of the real one does not fit under the cap."""
    run_of_zeros = struct.pack("<I", 2**17 << 3 | 2)  # one zstd block of 128 KiB
    packed = b"\x28\xb5\x2f\xfd\x00\x38" + run_of_zeros * 2**15
    chunk = struct.pack("<16xQII4sQ", 2**32, 0, 4, b"zstd", len(packed)) + packed
    Path("run.mcap").write_bytes(MAGIC + struct.pack("<BQ", 6, len(chunk)) + chunk)
    lowered = "from magnetic_array_mapping.io.bags import storage; storage.MAX_CHUNK_BYTES = 2**24"
    assert "damaged" in refusal("build run.mcap -o map", f"{lowered}\n{MAGMAP}")


def test_tf_frames_past_the_limit_are_counted_and_ignored():
    tree = TransformTree(1.0, tally := Tally())
    for index in range(MAX_FRAMES + 5):
        tree.add_static("map", f"tag{index}", (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0))
    assert len(tree.links) == MAX_FRAMES
    assert tally.dropped() == {"poses": {"too_many_frames": 5}}
    assert f"more than {MAX_FRAMES} frames" in tally.warnings()[0]


@pytest.mark.parametrize(
    ("what", "limit"),
    [
        ("Sensors", f"{limits.MAX_SENSORS:,}"),
        ("Readings in keyframes", f"{limits.MAX_READINGS:,}"),
        ("Extent of the path", f"{limits.MAX_EXTENT / 1000:,.0f} km"),
        ("Distance from the origin", f"{limits.MAX_COORDINATE / 1000:,.0f} km"),
        ("Field", f"{limits.MAX_FIELD / 1e6:g} T"),
        ("Grid cells", f"{limits.MAX_GRID_CELLS:,}"),
        ("Query points", f"{limits.MAX_GRID_CELLS:,}"),
        ("tf frames", f"{MAX_FRAMES:,}"),
        ("Poses in `pose.file`", f"{MAX_POSES:,}"),
        ("Line of a table", f"{limits.MAX_LINE_BYTES:,} characters"),
        ("YAML file", f"{limits.MAX_YAML_BYTES // 2**20} MiB"),
        ("Map file", f"{limits.MAX_MAP_BYTES // 2**30} GiB"),
        ("Chunk of a bag, unpacked", f"{MAX_CHUNK_BYTES // 2**30} GiB"),
    ],
)
def test_the_manual_states_the_limit(what, limit):
    assert f"| {what} | {limit} |" in (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
