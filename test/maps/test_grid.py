from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.maps import grid as grid_module
from magnetic_array_mapping.maps.arrows import arrows_of
from magnetic_array_mapping.maps.field_map import FieldMap
from magnetic_array_mapping.maps.floors import slice_heights
from magnetic_array_mapping.maps.grid import GridSampler, occupancy
from magnetic_array_mapping.settings import GridSettings

from ..small_maps import FIELD, SETTINGS, UTM, corner_map, map_of, survey, two_floor_map
from ..vector_maps import DIPOLES, vector_map

COARSE = GridSettings(resolution=0.1)


@pytest.mark.parametrize("shift", [(0.0, 0.0, 0.0), UTM])
def test_cells_hold_the_field_at_their_centres(shift):
    grid = GridSampler(COARSE).sample(corner_map(shift))
    for place in ([-0.55, 0.55, 0.0], [3.05, 2.05, 0.0]):
        column, row = ((np.add(place, shift)[:2] - grid.origin) / grid.resolution).astype(int)
        assert grid.mean[row, column] == pytest.approx(FIELD.magnitudes(np.array(place)), abs=0.25)
    np.testing.assert_allclose(grid.origin, 0.1 * np.rint(np.divide(grid.origin, 0.1)), rtol=1e-15)
    assert grid.height == pytest.approx(shift[2])


def test_skipping_far_cells_changes_nothing_and_the_margin_holds_all_that_is_known():
    field_map = corner_map()
    grid = GridSampler(COARSE).sample(field_map)
    mean, _, information = field_map.layers(grid.points(np.ones_like(grid.known)))
    np.testing.assert_allclose(grid.mean.ravel(), mean, atol=0.035)
    np.testing.assert_array_equal(grid.known.ravel(), information >= 0.05)
    assert grid.known[1:-1, 1:-1].sum() == grid.known.sum() > 0


def test_a_large_site_gets_coarser_cells():
    field_map = map_of(
        survey(), survey(shift=(900.0, 700.0, 0.0)), **{"input.reject_outliers": False}
    )
    grid = GridSampler(GridSettings(max_cells=10_000)).sample(field_map)
    assert 4_000 < grid.mean.size <= 10_000
    assert (grid.origin + grid.resolution * np.array(grid.mean.shape[::-1]) > [903, 702]).all()


def test_a_growing_map_is_predicted_only_where_it_changed(monkeypatch):
    mapper, sampler = Mapper(SETTINGS.updated({"solver": "sparse"})), GridSampler(COARSE)
    mapper.add(survey([(0, 0), (80, 0)], 500))
    earlier = sampler.sample(mapper.update())
    kept = earlier.mean.copy()
    mapper.add(survey([(0, 0), (-1, -1)], 15))  # moves the grid's origin along both axes
    field_map = mapper.update()

    asked, layers = [], FieldMap.layers
    monkeypatch.setattr(FieldMap, "layers", lambda m, p: asked.append(len(p)) or layers(m, p))
    grid = sampler.sample(field_map)
    incremental = sum(asked)
    fresh = GridSampler(COARSE).sample(field_map)
    assert incremental < 0.5 * (sum(asked) - incremental)
    assert grid.origin == fresh.origin != earlier.origin
    np.testing.assert_allclose(grid.mean[fresh.known], fresh.mean[fresh.known], atol=0.01 * 3.5)
    np.testing.assert_allclose(grid.variance, fresh.variance, atol=1e-2 * 3.5**2)
    np.testing.assert_array_equal(grid.known, fresh.known)
    np.testing.assert_array_equal(earlier.mean, kept)


def test_the_range_is_given_or_covers_the_field():
    grid = GridSampler(COARSE).sample(corner_map())
    surveyed = corner_map().mean(corner_map().sensor_positions())
    assert grid.field_range == pytest.approx((surveyed.min(), surveyed.max()), abs=2.0)
    assert grid.field_range[0] < surveyed.min() + 0.1 < surveyed.max() < grid.field_range[1] + 0.1
    fixed = GridSampler(replace(COARSE, range=(40.0, 60.0))).sample(corner_map())
    assert fixed.field_range == (40.0, 60.0)


def test_a_constant_field_and_an_empty_slice_have_a_scale():
    constant = map_of(
        replace(survey(), readings=np.full((60, 6), 50.0)), **{"input.reject_outliers": False}
    )
    empty = GridSampler(replace(COARSE, height=30.0)).sample(corner_map())
    assert not empty.known.any()
    for grid in (GridSampler(COARSE).sample(constant), empty):
        assert grid.field_range[0] < grid.field_range[1]


def test_occupancy_stays_on_the_heat_scale():
    values = np.array([0.0, 40.0, 45.0, 60.0, 99.0, np.nan])
    cells = occupancy(values, np.isfinite(values), 40.0, 60.0)
    assert cells.dtype == np.int8
    assert cells.tolist() == [1, 1, 25, 98, 98, -1]


def test_floors_are_found_unless_a_height_is_given():
    assert slice_heights(two_floor_map(), COARSE) == pytest.approx([0.0, 3.0])
    assert slice_heights(two_floor_map(), replace(COARSE, height=1.0)) == [1.0]


def test_a_ramp_is_not_a_floor():
    flat = survey()
    ramp = replace(flat, positions=flat.positions + np.outer(np.linspace(0, 6, 60), [0, 0, 1]))
    field_map = map_of(flat, ramp, survey(frames=10, shift=(0.0, 0.0, 6.0)))
    assert slice_heights(field_map, COARSE) == pytest.approx([0.0, 6.0], abs=0.01)


def test_a_blob_beside_the_path_does_not_take_over_the_colours(monkeypatch):
    plain, layers = GridSampler(COARSE).sample(corner_map()), FieldMap.layers

    def with_blob(field_map, points):
        mean, variance, information = layers(field_map, points)
        is_beside = np.linalg.norm(np.array(points)[:, :2] - [1.0, -0.3], axis=1) < 0.5
        return mean + 100 * is_beside, variance, information

    monkeypatch.setattr(FieldMap, "layers", with_blob)
    grid = GridSampler(COARSE).sample(corner_map())
    assert np.mean(grid.mean[grid.known] > 100) > 0.03
    assert np.ptp(grid.field_range) < 1.2 * np.ptp(plain.field_range)


def test_a_layer_shows_one_component_and_a_map_without_vectors_its_magnitude():
    settings = replace(COARSE, layer="bz")
    grid = GridSampler(settings).sample(vector_map())
    inside, (mean, std) = grid.information > 0.99, grid.shown()
    np.testing.assert_allclose(mean[inside], DIPOLES.vectors(grid.points(inside))[:, 2], atol=1.0)
    variances = vector_map().predict_vector(grid.points(inside))[1]
    np.testing.assert_allclose(std[inside] ** 2, variances[:, 2], rtol=1e-4)
    assert grid.field_range[0] < np.median(mean[inside]) < grid.field_range[1] < 0 < grid.mean.min()
    assert GridSampler(settings).sample(corner_map()).layer == "magnitude"


def test_arrows_point_along_the_horizontal_field_less_its_mean():
    grid = GridSampler(COARSE).sample(vector_map())
    arrows = arrows_of(grid, 0.2, 1000)
    is_inside = (np.abs(arrows.points[:, :2] - [1.5, 0.75]) < [1.5, 0.75]).all(axis=1)
    is_inside &= np.linalg.norm(arrows.shafts, axis=1) < 1.4 * arrows.spacing
    truth = (DIPOLES.vectors(arrows.points) - vector_map().solution.model.prior_mean)[:, :2]
    drawn = arrows.shafts / arrows.spacing * arrows.microtesla
    assert is_inside.sum() > 80
    np.testing.assert_allclose(drawn[is_inside], truth[is_inside], atol=0.5)
    assert len(arrows_of(grid, 0.2, 30).points) <= 36
    assert arrows_of(GridSampler(COARSE).sample(corner_map()), 0.2, 1000) is None


def test_a_passing_map_is_interpolated_from_fewer_cells(monkeypatch):
    asked, layers = [], FieldMap.vector_layers
    monkeypatch.setattr(
        FieldMap, "vector_layers", lambda m, p: asked.append(len(p)) or layers(m, p)
    )
    exact, rough = (GridSampler(GridSettings()).sample(vector_map(), p) for p in (False, True))
    assert asked[-1] < 0.3 * asked[1]
    spread = vector_map().hyperparameters.signal_std
    np.testing.assert_allclose(rough.mean, exact.mean, atol=0.01 * spread)
    np.testing.assert_allclose(rough.components.mean, exact.components.mean, atol=0.01 * spread)
    assert np.quantile(np.abs(np.log(rough.variance / exact.variance)), 0.99) < 0.1
    assert np.mean(rough.known != exact.known) < 0.01


def test_a_grid_that_would_take_long_is_interpolated_closely(monkeypatch):
    mapper, fine = Mapper(SETTINGS.updated({"solver": "sparse"})), GridSettings(resolution=0.04)
    mapper.add(survey([(0, 0), (2, 0), (2, 1)], 40))
    field_map = mapper.finish()
    asked, layers = [], FieldMap.layers
    monkeypatch.setattr(FieldMap, "layers", lambda m, p: asked.append(len(p)) or layers(m, p))
    whole = GridSampler(fine).sample(field_map)
    every, asked[:] = sum(asked), []
    monkeypatch.setattr(grid_module, "_DEAR", 1.0)
    quick = GridSampler(fine).sample(field_map)
    assert sum(asked) < every / 4
    np.testing.assert_allclose(quick.mean[whole.known], whole.mean[whole.known], atol=0.02)
    assert np.std(np.log(quick.variance / whole.variance)[whole.known]) < 0.1
