"""A build that uses other processes writes what one that does not would."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from magnetic_array_mapping import Settings, load_map
from magnetic_array_mapping.cli.process import using_all_cores
from magnetic_array_mapping.common import forking
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import DipoleField

from ..survey_files import write_survey

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="only Linux forks")
PROGRAM = """
import json, os, sys
from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.common import forking

forking.worker_count, forking._WORTH_A_FORK = lambda: {cores}, 0.0
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
if {painter_dies}:
    import multiprocessing.connection
    os.register_at_fork(
        after_in_child=lambda: setattr(multiprocessing.connection.Connection, "recv", None)
    )
assert main(sys.argv[1:]) == 0
print(json.dumps([len(forks), "matplotlib" in sys.modules]))
"""


def build(folder, name, model, cores, painter_dies=False):
    """The number of forks, and whether the first process drew the picture."""
    rng, path = np.random.default_rng(0), paths.lawnmower(3.0, 2.0, 0.5, 200)
    field = DipoleField.under_floor(rng, (-1, -1), (4, 3))
    reported = paths.with_independent_errors(path, rng, (0.01, 0.01, 0.0))
    frames = record(field, path, rng, reported, 2 * board_offsets(2, 2))
    settings = write_survey(folder / "run.csv", frames) | {"model": model, "solver": "sparse"}
    command = [sys.executable, "-c", PROGRAM.format(cores=cores, painter_dies=painter_dies)]
    command += ["build", folder / "run.csv", "-o", folder / name]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize("model", ["magnitude", "vector"])
def test_the_map_and_its_picture_are_the_same(tmp_path, model):
    assert build(tmp_path, "alone", model, cores=1) == [0, True]
    forks, drew = build(tmp_path, "shared", model, cores=2)
    assert forks > 2 and not drew
    points = np.random.default_rng(1).uniform(0, 2, (50, 2))
    alone, shared = (load_map(tmp_path / name).predict(points) for name in ("alone", "shared"))
    np.testing.assert_allclose(shared, alone, rtol=1e-6)
    pictures = [(tmp_path / name / "map.png").read_bytes() for name in ("alone", "shared")]
    assert pictures[0] == pictures[1]


def test_the_picture_is_drawn_even_if_the_painter_dies(tmp_path):
    assert build(tmp_path, "map", "magnitude", cores=2, painter_dies=True)[1]
    assert (tmp_path / "map" / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_caller_with_threads_of_its_own_is_never_forked(monkeypatch):
    monkeypatch.setattr(forking, "worker_count", lambda: 2)
    timer = threading.Timer(60, print)
    timer.start()
    try:
        with using_all_cores(Settings()):
            assert not forking.may_fork()
    finally:
        timer.cancel()
