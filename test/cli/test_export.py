import numpy as np
import pytest
import yaml
from PIL import Image

from magnetic_array_mapping.cli.main import main
from magnetic_array_mapping.io.store.map_folder import save_map

from ..small_maps import UTM, corner_map, two_floor_map
from ..vector_maps import vector_map


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(field_map, *words):
        save_map(field_map, "map", overwrite=True, picture=False)
        return main(["export", "map", "--set", "grid.resolution=0.1", *words])

    return run


def read_ply(file):
    header, _, body = file.read_bytes().partition(b"end_header\n")
    lines = [line.split() for line in header.decode().splitlines()]
    types = {"double": "<f8", "float": "<f4", "uchar": "u1"}
    vertices = np.frombuffer(body, [(w[2], types[w[1]]) for w in lines if w[0] == "property"])
    assert ["element", "vertex", str(len(vertices))] in lines
    return vertices


@pytest.mark.parametrize("layer", ["field", "std"])
def test_the_nav2_image_decodes_to_the_map(export, tmp_path, layer):
    field_map = corner_map(UTM)
    assert export(field_map, "-o", "site.yaml", "--layer", layer) == 0
    description = yaml.safe_load((tmp_path / "site.yaml").read_text())
    assert description["mode"] == "raw"
    pixels = np.flipud(Image.open(tmp_path / description["image"]))  # as map_server turns it
    rows, columns = np.nonzero(pixels <= 100)
    places = description["origin"][:2] + description["resolution"] * (np.c_[columns, rows] + 0.5)
    mean, variance = field_map.predict(np.c_[places, np.full(len(rows), UTM[2])])
    scale = description["magnetic_map"]
    decoded = np.interp(pixels[rows, columns], scale["cells"], scale["microtesla"])
    half_step = np.ptp(scale["microtesla"]) / 97 / 2
    expected = mean if layer == "field" else np.sqrt(variance)
    np.testing.assert_allclose(decoded, expected, rtol=0, atol=1.01 * half_step)
    assert pixels[0, 0] == 255 and len(rows) > 500


def test_the_csv_grid_and_the_cloud_hold_the_map(export, tmp_path):
    field_map = corner_map(UTM)
    assert export(field_map) == 0
    table = np.loadtxt(tmp_path / "map/export/magnetic_map.csv", delimiter=",", skiprows=1)
    assert len(table) == len(set(table[:, 0])) * len(set(table[:, 1]))
    known = table[table[:, 5] == 1]
    np.testing.assert_allclose(known[:, 3:5].T, field_map.predict(known[:, :3]), atol=1e-5)
    vertices = read_ply(tmp_path / "map/export/magnetic_map.ply")
    for column, name in enumerate(["x", "y", "z", "mean", "variance"]):
        np.testing.assert_allclose(vertices[name], known[:, column], rtol=0, atol=1e-5)


def test_the_cloud_has_every_floor_and_a_grid_names_those_it_lacks(export, tmp_path, capsys):
    assert export(two_floor_map(), "-o", "out") == 0
    assert np.unique(read_ply(tmp_path / "out/magnetic_map.ply")["z"]) == pytest.approx([0, 3])
    assert "floors at z = 0.00, 3.00" in capsys.readouterr().err


def test_nothing_is_replaced_unasked(export, tmp_path, capsys):
    (tmp_path / "site.pgm").write_text("an occupancy map")
    assert export(corner_map(), "-o", "site.yaml") == 1
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "site.pgm").read_text() == "an occupancy map"
    assert export(corner_map(), "-o", "site.yaml", "--force") == 0


@pytest.mark.parametrize("words", [["-o", "map.tiff"], ["-o", "map.csv", "--format", "ply"]])
def test_a_name_that_fits_no_format_is_refused(export, capsys, words):
    assert export(corner_map(), *words) == 1
    assert "does not fit" in capsys.readouterr().err


def test_coarser_cells_and_an_empty_slice_are_reported(export, capsys):
    assert export(corner_map(), "--set", "grid.max_cells=500", "--set", "grid.height=9") == 0
    messages = capsys.readouterr().err
    assert "Raise grid.max_cells" in messages and "No cell" in messages


def test_the_picture_can_be_drawn_again(export, tmp_path):
    assert export(corner_map(), "-o", "again.png") == 0
    with Image.open(tmp_path / "again.png") as picture:
        assert picture.format == "PNG"


def test_a_vector_map_adds_its_components_and_can_show_one(export, tmp_path):
    assert export(vector_map(), "-o", "out", "--set", "grid.layer=bz") == 0
    table = np.genfromtxt(tmp_path / "out/magnetic_map.csv", delimiter=",", names=True)
    known, vertices = table[table["known"] == 1], read_ply(tmp_path / "out/magnetic_map.ply")
    expected = vector_map().predict_vector(np.c_[known["x"], known["y"], known["z"]])[0]
    for name, column in zip(["bx", "by", "bz"], expected.T, strict=True):
        np.testing.assert_allclose([known[name], vertices[name]], [column] * 2, atol=0.05)
    scale = yaml.safe_load((tmp_path / "out/magnetic_map.yaml").read_text())["magnetic_map"]
    pixels = np.flipud(Image.open(tmp_path / "out/magnetic_map.pgm"))
    decoded = np.interp(pixels[pixels <= 100], scale["cells"], scale["microtesla"])
    assert scale["quantity"] == "bz"
    np.testing.assert_allclose(decoded, known["bz"].clip(*scale["microtesla"]), atol=0.2)


def test_a_component_of_a_map_without_vectors_is_refused(export, capsys):
    assert export(corner_map(), "--set", "grid.layer=bx") == 1
    assert "only the field's magnitude" in capsys.readouterr().err
