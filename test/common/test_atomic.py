import os
import stat

import pytest

from magnetic_array_mapping.common.atomic import atomic_write, check_output
from magnetic_array_mapping.errors import MappingError


def write(path, content=b"new"):
    with atomic_write(path) as file:
        file.write(content)


def test_the_old_file_stays_until_the_block_ends(tmp_path):
    path = tmp_path / "a" / "file"
    write(path, b"old")
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"


def test_an_interrupted_write_leaves_only_the_old_file(tmp_path):
    write(tmp_path / "file", b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "file") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": b"old"}


def test_links_and_modes_are_kept(tmp_path):
    write(tmp_path / "file", b"old")
    (tmp_path / "file").chmod(0o640)
    (tmp_path / "link").symlink_to("file")
    write(tmp_path / "link")
    assert (tmp_path / "file").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe")
    assert os.read(reader, 10) == b"new"
    os.close(reader)


def test_only_old_partial_files_are_cleared(tmp_path):
    old, young = tmp_path / ".file.1.partial", tmp_path / ".file.2.partial"
    old.touch()
    young.touch()
    os.utime(old, (0, 0))
    write(tmp_path / "file")
    assert (old.exists(), young.exists()) == (False, True)


@pytest.mark.parametrize(
    ("name", "message"),
    [("file", "--force"), ("folder", "is a folder"), ("file/below/more", "a folder is needed")],
)
def test_outputs_are_checked(tmp_path, name, message):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(MappingError, match=message):
        check_output(tmp_path / name, overwrite=False)
