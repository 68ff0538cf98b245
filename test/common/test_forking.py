import os
import signal
import threading
import time

import pytest

from magnetic_array_mapping.common import forking
from magnetic_array_mapping.common.forking import forked, forks_allowed, pure_map
from magnetic_array_mapping.errors import MappingError

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="only Linux forks")
OWN = os.getpid()


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(forking, "worker_count", lambda: 2)
    monkeypatch.setattr(forking, "_WORTH_A_FORK", 0.0)


def once_a_copy_has_begun(folder, in_copy):
    """A function of which a copy surely gets one call."""

    def function(item):
        if os.getpid() != OWN:
            (folder / "begun").touch()
            in_copy()
        for _ in range(1000 if item else 0):
            if (folder / "begun").exists():
                break
            time.sleep(0.01)
        return item * item, os.getpid()

    return function


def test_copies_share_the_work_and_the_results_keep_their_order(tmp_path):
    with forks_allowed():
        results = pure_map(once_a_copy_has_begun(tmp_path, lambda: None), range(600))
    assert [square for square, _ in results] == [k * k for k in range(600)]
    assert {process for _, process in results} > {OWN}


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: os.kill(os.getpid(), signal.SIGKILL)])
def test_what_a_copy_fails_at_is_done_here(tmp_path, failure):
    with forks_allowed():
        results = pure_map(once_a_copy_has_begun(tmp_path, failure), range(9))
    assert results == [(k * k, OWN) for k in range(9)]
    assert (tmp_path / "begun").exists()


def test_an_error_reaches_the_caller():
    def function(item):
        if item == 7:
            raise MappingError("seven")

    with forks_allowed(), pytest.raises(MappingError, match="seven"):
        pure_map(function, range(9))


def test_a_refused_fork_costs_only_time(monkeypatch):
    def refuse():
        raise OSError("too many processes")

    monkeypatch.setattr(os, "fork", refuse)
    with forks_allowed():
        assert pure_map(abs, range(-9, 0)) == list(range(9, 0, -1))


def test_nothing_forks_unasked_or_from_another_thread(monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"))
    results = pure_map(abs, [-1, -2])
    with forks_allowed():
        thread = threading.Thread(target=lambda: results.extend(pure_map(abs, [-3, -4])))
        thread.start()
        thread.join()
    assert results == [1, 2, 3, 4]


def test_a_copy_ends_with_its_block():
    reader, writer = os.pipe()
    with forked(lambda: (os.write(writer, b"%d" % os.getpid()), time.sleep(60))):
        copy = int(os.read(reader, 20))
    os.close(reader), os.close(writer)
    with pytest.raises(ProcessLookupError):
        os.kill(copy, 0)
