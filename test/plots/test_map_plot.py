import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.quiver import Quiver

from magnetic_array_mapping.plots.map_plot import draw_map
from magnetic_array_mapping.plots.panels import Sheet
from magnetic_array_mapping.settings import GridSettings

from ..small_maps import UTM, corner_map, map_of, survey, two_floor_map
from ..vector_maps import vector_map

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Draws a map, and gives the panels that show it."""
    figures, save = [], Sheet.save
    monkeypatch.setattr(Sheet, "save", lambda s, file: figures.append(s.figure) or save(s, file))

    def panels(field_map, **settings):
        draw_map(field_map, tmp_path / "map.png", GridSettings(**settings))
        assert imread(tmp_path / "map.png").std() > 0.02
        return [axes for axes in figures[-1].axes if axes.images]

    return panels


def test_utm_coordinates_get_short_ticks_and_the_offset_in_the_label(draw):
    field, std = draw(corner_map(UTM))
    assert (field.get_xlabel(), field.get_ylabel()) == ("x − 512300 (m)", "y − 5712300 (m)")
    assert std.get_title() == "Standard deviation at z = 80.00 m"
    np.testing.assert_allclose(field.lines[0].get_xydata()[1], [44.0, 45.5])
    assert field.get_xlim()[0] < 44.0 and field.get_xlim()[1] > 48.0


def test_each_floor_gets_its_panels_and_its_own_path(draw):
    panels = sorted(draw(two_floor_map()), key=lambda axes: -axes.bbox.y0)  # from the top
    assert [axes.get_title()[-6:] for axes in panels] == ["3.00 m"] * 2 + ["0.00 m"] * 2
    assert [np.isfinite(axes.lines[0].get_xdata()).sum() for axes in panels] == [40, 40, 60, 60]


@pytest.mark.parametrize("end", [(120, 0), (0, 120)])
def test_a_long_corridor_is_stretched_and_says_so(draw, end):
    field, _ = draw(map_of(survey([(0, 0), end], 300), solver="sparse"))
    assert min(field.bbox.size) > 80
    assert "stretched" in (field.get_ylabel() if end[0] else field.get_xlabel())


def test_a_slice_with_nothing_known_is_drawn(draw):
    assert draw(corner_map(), height=30.0)[0].get_title() == "Field magnitude at z = 30.00 m"


def test_a_vector_map_has_arrows_and_can_show_a_component(draw, caplog):
    field, _ = draw(vector_map(), layer="bz")
    assert field.get_title() == "Field bz at z = 0.00 m" and field.images[0].get_clim()[1] < 0
    assert sum(c.N for c in field.collections if isinstance(c, Quiver)) > 100
    field, _ = draw(corner_map(), layer="bz")
    assert field.get_title().startswith("Field magnitude") and "shows no bz" in caplog.text
