import errno
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.store.map_file import load_map
from magnetic_array_mapping.io.store.map_folder import check_writable, save_map

from ...small_maps import UTM, corner_map, two_floor_map

# Saves the map of one folder over copies of another. Each save is forked, and is killed one call
# of write, fsync, replace or unlink later than the last, until a save gets through.
KILLED_SAVES = """
import itertools, os, shutil, signal, sys
from magnetic_array_mapping.io.map_file import load_map
from magnetic_array_mapping.io.map_folder import save_map

new, old, copies = sys.argv[1:]
field_map = load_map(new)
for moment in itertools.count():
    folder = shutil.copytree(old, f"{copies}/{moment:04}")
    if os.fork() == 0:
        calls = itertools.count()
        def watch(frame, event, function):
            if event == "c_call" and function.__name__ in ("write", "fsync", "replace", "unlink"):
                if next(calls) == moment:
                    os.kill(os.getpid(), signal.SIGKILL)
        sys.setprofile(watch)
        save_map(field_map, folder, overwrite=True, picture=False)
        os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    save_map(corner_map(), tmp_path / "old", picture=False)
    return tmp_path / "old"


def test_the_folder_holds_the_map_report_path_and_picture(tmp_path):
    field_map = corner_map(UTM)
    save_map(field_map, tmp_path)
    assert set(contents(tmp_path)) == {"map.npz", "report.json", "path.csv", "map.png"}
    assert json.loads((tmp_path / "report.json").read_text()) == field_map.report
    path = np.genfromtxt(tmp_path / "path.csv", delimiter=",", names=True)
    np.testing.assert_allclose(path["y"], field_map.path.positions[:, 1], rtol=0, atol=1e-6)
    np.testing.assert_allclose(path["qz"], field_map.path.quaternions[:, 2], atol=1e-9)


def test_the_path_numbers_its_recordings(tmp_path):
    save_map(two_floor_map(), tmp_path, picture=False)
    path = np.genfromtxt(tmp_path / "path.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(path["recording"], path["z"] / 3)


def test_a_map_is_replaced_only_when_asked_and_leaves_no_stale_picture(folder):
    (folder / "map.png").touch()
    before = contents(folder)
    with pytest.raises(MappingError, match="--force"):
        save_map(two_floor_map(), folder)
    assert contents(folder) == before
    save_map(two_floor_map(), folder, overwrite=True, picture=False)
    assert load_map(folder).report == two_floor_map().report
    assert not (folder / "map.png").exists()


def test_the_users_own_files_are_not_replaced(tmp_path):
    (tmp_path / "path.csv").touch()
    with pytest.raises(MappingError, match=r"path\.csv exists"):
        check_writable(tmp_path, overwrite=False)


def test_checking_creates_nothing(tmp_path):
    check_writable(tmp_path / "a" / "b", overwrite=False)
    assert not contents(tmp_path)


def test_a_kill_at_any_moment_leaves_a_whole_map(folder, tmp_path):
    save_map(two_floor_map(), tmp_path / "new", picture=False)
    command = [sys.executable, "-c", KILLED_SAVES, tmp_path / "new", folder, tmp_path / "copies"]
    subprocess.run(command, check=True, timeout=300)
    old, new = contents(folder), contents(tmp_path / "new")
    is_new = []
    for copy in sorted((tmp_path / "copies").iterdir()):
        left = {name: data for name, data in contents(copy).items() if name[0] != "."}
        assert load_map(copy).report in (corner_map().report, two_floor_map().report)
        assert all(data in (old[name], new[name]) for name, data in left.items())
        is_new.append(left["map.npz"] == new["map.npz"])
    assert is_new == sorted(is_new)
    assert is_new.count(False) > 10 and is_new.count(True) > 5


@pytest.mark.parametrize("room", [0, 100, 5000])
def test_a_full_disk_leaves_the_last_good_map(folder, room):
    """A limit on file size makes the kernel fail a write part of the way, as a full disk does."""
    resource = pytest.importorskip("resource")
    before, field_map = contents(folder), two_floor_map()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(MappingError, match="Free some space"):
            save_map(field_map, folder, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert contents(folder) == before


def test_a_disk_that_is_found_full_only_at_the_sync_leaves_the_last_good_map(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents(folder)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(MappingError, match="No space left"):
        save_map(two_floor_map(), folder, overwrite=True)
    assert contents(folder) == before
