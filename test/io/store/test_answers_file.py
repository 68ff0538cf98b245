import logging
import os
import pickle
import shutil

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, MappingError, load_map, save_map
from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.gp.solvers.sparse import cells
from magnetic_array_mapping.io.store import answers_file, map_file, zipped_arrays
from magnetic_array_mapping.simulation import paths

from ...vector_surveys import SETTINGS, mapper_of, survey

PATH = paths.lawnmower(1.5, 1.5, 0.5, 100)
POINTS = np.random.default_rng(0).uniform([-0.5, -0.5, 0.0], [2.0, 2.0, 0.0], (40, 3))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    field_map = mapper_of(survey(PATH), model="vector").finish()
    save_map(field_map, folder := tmp_path_factory.mktemp("saved"))
    np.savetxt(folder / "points.csv", POINTS, delimiter=",", header="x,y,z", comments="")
    return field_map, folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved[1], tmp_path / "copy")


@pytest.fixture
def solves(monkeypatch):
    """Grows whenever a cell is summarised from the evidence."""
    calls, summarise = [], cells.summarise
    monkeypatch.setattr(cells, "summarise", lambda *given: calls.append(1) or summarise(*given))
    return calls


def query(folder, capsys):
    assert main(["query", str(folder), "--points", str(folder / "points.csv"), "--vector"]) == 0
    return np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")[:, 3:]


def expected(field_map, points=POINTS):
    mean, variance, _, vectors, variances = field_map.vector_layers(points)
    return np.column_stack([mean, variance, vectors, variances])


def flip(file, share):
    data = bytearray(file.read_bytes())
    data[int(share * len(data))] ^= 0x10
    file.write_bytes(data)


def test_a_saved_map_and_its_copy_answer_without_solving(saved, folder, solves, capsys):
    right = expected(saved[0])
    solves.clear()
    for place in (saved[1], folder):
        np.testing.assert_allclose(query(place, capsys), right, rtol=1e-6)
        np.testing.assert_allclose(expected(load_map(place)), right, rtol=1e-6)
    assert not solves


def test_points_far_from_the_readings_are_answered_from_the_stored_cells_too(saved, solves):
    points = np.vstack([POINTS[:3], [[0.5, 0.5, 0.3], [4.9, 0.5, 0.0], [90.0, 0.0, 0.0]]])
    np.testing.assert_allclose(expected(load_map(saved[1]), points), expected(saved[0], points))
    assert not solves


def replace_the_map(folder):
    other = mapper_of(survey(PATH, seed=5).part(slice(80)), model="vector").finish()
    map_file.write_map(other, folder / "map.npz")


@pytest.mark.parametrize(
    "harm",
    [
        lambda folder: (folder / "map.answers").unlink(),
        lambda folder: os.truncate(folder / "map.answers", 5),
        lambda folder: os.truncate(folder / "map.answers", 10_000),
        lambda folder: flip(folder / "map.answers", 0.0),
        lambda folder: flip(folder / "map.answers", 0.9),
        lambda folder: flip(folder / "map.answers", 0.9999),
        replace_the_map,
    ],
)
def test_answers_that_are_missing_damaged_or_stale_are_made_again(folder, solves, capsys, harm):
    harm(folder)
    shutil.copy(folder / "map.npz", folder / "alone.npz")
    right = expected(load_map(folder / "alone.npz"))
    np.testing.assert_allclose(query(folder, capsys), right, rtol=1e-6)
    solves.clear()
    np.testing.assert_allclose(query(folder, capsys), right, rtol=1e-6)
    assert not solves


def test_another_release_makes_its_own_answers(folder, solves, capsys, monkeypatch):
    monkeypatch.setattr(answers_file, "_WRITER", "a later one")
    query(folder, capsys)
    assert solves


def test_sound_answers_do_not_hide_a_damaged_map(folder, capsys):
    (folder / "map.answers").unlink()
    query(folder, capsys)
    flip(folder / "map.npz", 0.7)
    with pytest.raises(MappingError, match="damaged"), map_file.map_to_ask(folder):
        pass


def test_a_folder_that_takes_no_answers_is_still_asked(saved, folder, capsys, caplog):
    (folder / "map.answers").unlink()
    (folder / "map.answers").mkdir()
    with caplog.at_level(logging.WARNING):
        np.testing.assert_allclose(query(folder, capsys), expected(saved[0]), rtol=1e-6)
    assert "queries are slower" in caplog.text


def test_an_open_map_outlives_its_files_and_can_be_pickled(saved, folder):
    first, second = load_map(folder), pickle.loads(pickle.dumps(load_map(folder)))
    shutil.rmtree(folder)
    for opened in (first, second):
        np.testing.assert_allclose(expected(opened), expected(saved[0]), rtol=1e-6)


def test_an_opened_map_can_be_continued_and_a_live_one_stores_what_its_evidence_says(folder):
    opened, more = load_map(folder), survey(paths.through(np.array([[2, 0], [2, 1.5]]), 20))
    mapper = Mapper(SETTINGS.updated({"model": "vector"}), resume=opened)
    mapper.defers_full_solves = True
    mapper.add(more)
    live = mapper.update()
    assert len(live.changed_boxes(opened))
    save_map(live, folder, overwrite=True)
    stored = expected(load_map(folder))
    save_map(live, folder, overwrite=True, picture=False)
    assert not (folder / "map.answers").exists()
    np.testing.assert_allclose(stored, expected(load_map(folder)), rtol=1e-6)


def test_a_command_reads_large_arrays_only_where_it_needs_them(saved, monkeypatch):
    monkeypatch.setattr(zipped_arrays, "_LEAST_MAPPED_BYTES", 1000)
    with map_file.map_to_ask(saved[1]) as field_map:
        evidence = field_map.solution.posterior.evidence()
        assert isinstance(evidence.factors.base, np.memmap)
        np.testing.assert_array_equal(
            evidence.factors, saved[0].solution.posterior.evidence().factors
        )


def test_a_save_that_another_has_overtaken_stores_no_answers_for_the_others_map(saved, folder):
    file = folder / "map.npz"
    stamp = answers_file.stamp_of(file)
    (folder / "map.answers").unlink()
    replace_the_map(folder)
    right = expected(load_map(folder))
    answers_file.write_answers(saved[0], file, stamp)
    np.testing.assert_allclose(expected(load_map(folder)), right, rtol=1e-6)
