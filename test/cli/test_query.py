import io

import numpy as np
import pytest

from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.io.store.map_file import load_map
from magnetic_array_mapping.io.store.map_folder import save_map

from ..small_maps import UTM, corner_map
from ..vector_maps import DIPOLES, vector_map


@pytest.fixture
def query(tmp_path, capsys):
    save_map(corner_map(UTM), tmp_path, picture=False)

    def run(text):
        (tmp_path / "points.csv").write_text(text)
        assert main(["query", str(tmp_path), "--points", str(tmp_path / "points.csv")]) == 0
        header, _, rows = capsys.readouterr().out.partition("\n")
        assert header == "x,y,z,mean,variance"
        return np.loadtxt(io.StringIO(rows), delimiter=",", ndmin=2) if rows else None

    return run


def test_no_digit_is_lost(query, tmp_path):
    points = UTM + np.random.default_rng(0).normal(size=(20, 3))
    table = query("x,y,z\n" + "".join(f"{x},{y},{z}\n" for x, y, z in points.tolist()))
    expected = np.column_stack([points, *load_map(tmp_path).predict(points)])
    np.testing.assert_array_equal(table, expected)


def test_points_without_a_height_lie_on_the_mapped_plane(query):
    assert query("x,y\n512345,5712345.5\n")[0, 2] == pytest.approx(UTM[2])


def test_no_points_give_only_the_header(query):
    assert query("x,y,z\n") is None


def test_vector_adds_the_components_and_needs_a_vector_map(tmp_path, capsys):
    (tmp_path / "points.csv").write_text("x,y,z\n1,0.75,0.1\n")
    words = ["query", str(tmp_path), "--points", str(tmp_path / "points.csv"), "--vector"]
    save_map(vector_map(), tmp_path, picture=False)
    assert main(words) == 0
    header, row = capsys.readouterr().out.split()
    assert header == "x,y,z,mean,variance,bx,by,bz,variance_x,variance_y,variance_z"
    values = np.array(row.split(","), dtype=float)
    np.testing.assert_allclose(values[5:8], DIPOLES.vectors(values[:3]), atol=0.3)
    np.testing.assert_allclose(values[8:], vector_map().predict_vector(values[:3])[1][0], rtol=1e-3)
    assert values[3] == pytest.approx(np.linalg.norm(values[5:8]), abs=0.01)

    save_map(corner_map(), tmp_path, overwrite=True, picture=False)
    assert main(words) == 1
    printed = capsys.readouterr()
    assert "only the field's magnitude" in printed.err and not printed.out
