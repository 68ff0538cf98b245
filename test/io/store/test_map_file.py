import io
import json
import zipfile

import numpy as np
import pytest

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.store import map_file
from magnetic_array_mapping.io.store.map_file import is_map, load_map, write_map

from ...small_maps import UTM, map_of, survey

POINTS = np.array([[0.0, 0.4, 0.0], [3.0, 2.0, 0.1], [50.0, 50.0, 0.0]])


@pytest.fixture(scope="module")
def small_map():
    return map_of(survey(frames=12))


@pytest.fixture
def file(small_map, tmp_path):
    write_map(small_map, tmp_path / "map.npz")
    return tmp_path / "map.npz"


def rewrite(file, change):
    """Edit the members, and give the result valid checksums."""
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["header.json"])
    change(header, members)
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in {**members, "header.json": json.dumps(header)}.items():
            archive.writestr(name, content)


def replace_first_array(file, content):
    rewrite(file, lambda header, members: members.update({f"{header['arrays'][0]}.npy": content}))


@pytest.mark.parametrize("solver", ["exact", "sparse"])
def test_a_loaded_map_is_the_saved_one(tmp_path, solver):
    saved = map_of(survey(shift=UTM), solver=solver, **{"pose.position_std": [0.02, 0.02, 0.0]})
    write_map(saved, tmp_path / "map.npz")
    loaded = load_map(tmp_path)
    np.testing.assert_allclose(loaded.predict(POINTS + UTM), saved.predict(POINTS + UTM), rtol=1e-9)
    assert loaded.report == saved.report


def test_numpy_alone_opens_the_file(file):
    with np.load(file, allow_pickle=False) as stored:
        header = json.loads(stored["header.json"])
        assert (header["format"], header["version"]) == ("magnetic_array_mapping", 3)
        assert {stored[name].dtype.kind for name in header["arrays"]} <= set("biuf")


def test_maps_are_told_from_other_paths(file):
    (file.parent / "survey.csv").touch()
    assert is_map(file) and is_map(file.parent)
    assert not is_map(file.parent / "survey.csv") and not is_map(file.parent / "nothing")
    with pytest.raises(MappingError, match="no map at"):
        load_map(file.parent / "nothing")


def test_a_cut_file_is_refused(file):
    content = file.read_bytes()
    for length in np.linspace(0, len(content) - 1, 20).astype(int):
        file.write_bytes(content[:length])
        with pytest.raises(MappingError, match="damaged"):
            load_map(file)


def test_a_flipped_bit_is_refused_or_harmless(file, small_map):
    content, rng = file.read_bytes(), np.random.default_rng(0)
    expected = small_map.to_state()[1]
    refused = 0
    for place in rng.choice(len(content), 300, replace=False):
        damaged = bytearray(content)
        damaged[place] ^= 1 << int(rng.integers(8))
        file.write_bytes(damaged)
        try:
            loaded = load_map(file)
        except MappingError:
            refused += 1
        else:  # the zip's dates and the like
            np.testing.assert_equal(loaded.to_state()[1], expected)
            assert loaded.report == small_map.report
    assert refused > 200


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 4}, r"version 4, which is newer.*Upgrade"),
        ({"version": 0}, "no format version 0"),
        ({"version": "1"}, "damaged"),
        ({"format": "other"}, "another program"),
        ({"map": {}}, "damaged"),
        ({"map": None}, "damaged"),
        ({"arrays": []}, "damaged"),
        ({"arrays": ["absent"]}, "damaged"),
    ],
)
def test_a_wrong_header_is_refused(file, changes, message):
    rewrite(file, lambda header, _: header.update(changes))
    with pytest.raises(MappingError, match=message):
        load_map(file)


def test_a_pickle_is_refused(file):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object))
    replace_first_array(file, pickled.getvalue())
    with pytest.raises(MappingError, match="does not hold numbers"):
        load_map(file)


def test_a_huge_shape_is_refused_before_memory_is_taken(file):
    claim = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(claim, description)
    replace_first_array(file, claim.getvalue())
    with pytest.raises(MappingError, match="does not fit its shape"):
        load_map(file)


def test_a_map_past_the_limit_is_neither_read_nor_written(file, small_map, monkeypatch):
    before = file.read_bytes()
    monkeypatch.setattr(map_file, "MAX_MAP_BYTES", 1000)
    with pytest.raises(MappingError, match="the limit is"):
        load_map(file)
    with pytest.raises(MappingError, match="the limit is"):
        write_map(small_map, file)
    assert file.read_bytes() == before
