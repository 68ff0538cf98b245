"""A localiser's errors, which last from one frame to the next."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import load_map, save_map
from magnetic_array_mapping.simulation import localised, paths
from magnetic_array_mapping.simulation.board import board_offsets

from ..mapping.test_mapper import live

FOUR_SENSORS = 4 * board_offsets(2, 2)
INDEPENDENT = {"pose.errors": "independent"}


def case_of(seed, errors, length=0.25, model="magnitude"):
    case = localised.localised_case(seed, errors, length, FOUR_SENSORS)
    return replace(case, settings=case.settings.updated({"model": model}))


@pytest.mark.parametrize("errors", ["held", "fading"])
def test_the_length_is_learned_and_the_band_holds_more(errors):
    cases = [case_of(seed, errors) for seed in range(2)]
    maps = [case.build() for case in cases]
    reports = [field_map.report["refinement"] for field_map in maps]
    assert {report["errors"] for report in reports} == {"persistent"}
    learned = np.median([report["persistence"]["length"] for report in reports])
    assert learned == pytest.approx(0.25, rel=0.5)
    band = np.mean([case.score(m).band for case, m in zip(cases, maps, strict=True)])
    plain = np.mean([case.score(case.build(**INDEPENDENT)).band for case in cases])
    assert 1 - band < 0.6 * (1 - plain)


def test_long_errors_are_corrected_further_than_independent_ones_would_be():
    cases = [localised.localised_case(seed, "fading", 1.5) for seed in range(2)]
    rmse = [
        np.mean([case.score(case.build(model="magnitude", **changes)).rmse for case in cases])
        for changes in ({}, INDEPENDENT)
    ]
    assert rmse[0] < 0.95 * rmse[1]


@pytest.mark.parametrize("errors", ["none", "independent"])
def test_a_survey_without_lasting_errors_gets_the_same_map(errors):
    case = case_of(0, errors)
    field_map = case.build()
    assert field_map.report["refinement"]["errors"] == "independent"
    assert case.score(field_map) == case.score(case.build(**INDEPENDENT))


def test_an_exact_curved_path_with_overstated_errors_is_not_bent_to_fit_the_kernel():
    turns = np.linspace(0.0, 8 * np.pi, 400)
    spiral = (0.3 + turns / 16)[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    case = localised.localised_case(
        0, "none", offsets=FOUR_SENSORS, path=paths.through(spiral, 480)
    )
    scores = [case.score(case.build(model="magnitude", **changes)) for changes in ({}, INDEPENDENT)]
    assert scores[0].rmse == pytest.approx(scores[1].rmse, rel=1e-9)


def test_the_vector_models_variance_grows_too_and_is_stored(tmp_path):
    case = case_of(0, "held", model="vector")
    field_map = case.build()
    save_map(field_map, tmp_path / "map", picture=False)
    stored = load_map(tmp_path / "map")
    assert stored.solution.plan == field_map.solution.plan
    assert stored.solution.plan.persistence_length > 0
    plain = replace(field_map.solution, corrections=None).predict(case.points)[1]
    assert case.score(stored).variance > 1.5 * plain.mean()


def test_the_live_map_keeps_the_wider_band(monkeypatch):
    monkeypatch.setattr("magnetic_array_mapping.mapping.mapper._YOUNG_READINGS", 1400)
    case = case_of(0, "held")
    settings = case.settings.updated({"solver": "sparse"})
    field_map = live(case.frames, settings, batch=40)[1]
    plain = live(case.frames, settings.updated(INDEPENDENT), batch=40)[1]
    assert field_map.report["refinement"]["errors"] == "persistent"
    assert case.score(field_map).variance > 1.5 * case.score(plain).variance
