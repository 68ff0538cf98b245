from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, MappingError, load_map, save_map
from magnetic_array_mapping.common import large_arrays
from magnetic_array_mapping.estimation.map_fit import fit_map
from magnetic_array_mapping.estimation.plan import Plan
from magnetic_array_mapping.gp.solvers.choice import Solver
from magnetic_array_mapping.mapping import parts, steps
from magnetic_array_mapping.simulation import paths, sites
from magnetic_array_mapping.simulation.odometry import Odometry

from ..vector_surveys import FIELD, ONE_SENSOR, SETTINGS, mapper_of, survey

PATH = paths.lawnmower(2.1, 10.0, 0.5, 600)
POINTS = np.random.default_rng(0).uniform([0, 0, 0], [2.1, 10.0, 0], (300, 3))


@pytest.fixture
def in_parts(monkeypatch):
    """Call it, and this survey counts as huge. It gives the frames of each solve."""
    sizes = []

    def shrink(readings=1200):
        monkeypatch.setattr(parts, "MOST_AT_ONCE", 1.25 * readings)
        monkeypatch.setattr(parts, "_PART", readings)
        monkeypatch.setattr(parts, "_PIECES_A_PART", 4)
        monkeypatch.setattr(large_arrays, "MOST_IN_MEMORY", 10_000)
        monkeypatch.setattr(
            parts, "fit_map", lambda o, *rest: sizes.append(len(o)) or fit_map(o, *rest)
        )
        return sizes

    return shrink


def rmse(field_map):
    return np.sqrt(np.mean((field_map.mean(POINTS) - FIELD.magnitudes(POINTS)) ** 2))


@pytest.mark.parametrize("model", ["magnitude", "vector"])
def test_a_survey_in_parts_is_mapped_as_well_as_at_once(in_parts, tmp_path, model):
    reported = paths.with_independent_errors(PATH, np.random.default_rng(1), [0.03, 0.03, 0])
    frames, changes = survey(PATH, reported=reported), {"pose.position_std": [0.03, 0.03, 0.0]}
    at_once = mapper_of(frames, model=model, **changes).finish()
    if model == "magnitude":  # half of so small a survey teaches another length scale
        changes["kernel"] = at_once.report["hyperparameters"]
    sizes = in_parts()
    field_map = mapper_of(frames, model=model, **changes).finish()

    assert len(sizes) > 1 and max(sizes) < 0.85 * len(field_map.keyframes)
    assert rmse(field_map) < 1.15 * rmse(at_once)
    moved = at_once.path.positions - at_once.measured_path.positions
    assert np.std(field_map.path.positions - at_once.path.positions) < 0.3 * np.std(moved)
    assert field_map.report.keys() == at_once.report.keys()

    save_map(field_map, tmp_path, picture=False)
    for own in (field_map, opened := load_map(tmp_path)):
        base = own.solution.posterior.evidence().targets
        assert isinstance(base.base, np.memmap)
    np.testing.assert_allclose(opened.mean(POINTS[:5]), field_map.mean(POINTS[:5]), atol=1e-6)


def test_frames_at_a_parts_edge_are_placed_with_their_neighbours_in_the_next(in_parts):
    reported = paths.with_independent_errors(PATH, np.random.default_rng(1), [0.03, 0.03, 0])
    frames = survey(PATH, ONE_SENSOR, reported)
    changes = {"pose.position_std": [0.03, 0.03, 0.0], "model": "vector", "keyframe.distance": 0}
    in_parts(readings=300)
    field_map = mapper_of(frames, **changes).finish()
    solution, keyframes = field_map.solution, field_map.keyframes
    model, plan = solution.model, solution.plan
    observations = steps.observe(keyframes, model, model.prior_mean, plan, field_map.settings.pose)
    at_once = fit_map(observations, Solver(model, "sparse"), plan, field_map.settings.iteration)
    gaps = field_map.path.positions - keyframes.positions - at_once.moves[:, :3]
    is_at_edge = np.abs(keyframes.positions[:, 1] - 5.0) < 0.6
    assert np.std(gaps[is_at_edge]) < 0.1 * np.std(at_once.moves[is_at_edge, :3])


def test_what_the_sample_shows_of_a_bias_is_taken_out_of_all_parts(in_parts):
    in_parts()
    frames = survey(PATH)
    frames = replace(frames, readings=frames.readings + np.array([4.0, -3.0, 0.0]))
    mapper = Mapper(SETTINGS.updated({"self_calibration": True, "model": "vector"}))
    for rows in (slice(20), slice(20, 300), slice(300, None)):  # the first is not in the sample
        mapper.add(replace(frames.part(rows), starts_recording=True))
    field_map = mapper.finish()
    np.testing.assert_allclose(field_map.steady_errors.bias[:2], [4.0, -3.0], atol=0.3)
    assert len(field_map.steady_errors.levels) == 3 and rmse(field_map) < 0.2


def test_a_drifting_survey_in_parts_keeps_its_closed_loops_and_their_doubt(in_parts):
    path = paths.through(sites.ring(2.0, 10.0, 2), 800)
    rng, times = np.random.default_rng(1), np.arange(len(path)) / 10
    odometry = Odometry(0.02, 0.005, gyro_bias=0.004).report(path, times, rng)
    changes = {"model": "magnitude", "pose.errors": "drift", "keyframe.distance": 0}
    sizes = in_parts()
    field_map = mapper_of(survey(path, reported=odometry), **changes).finish()

    assert len(sizes) > 1 and len(field_map.loops.pairs)
    before, after = (np.std(own.positions - path.positions) for own in (odometry, field_map.path))
    assert after < 0.3 * before
    assert field_map.solution.corrections.spread is not None
    errors = field_map.mean(path.positions) - FIELD.magnitudes(path.positions)
    assert np.mean(errors**2 < 4 * field_map.predict(path.positions)[1]) > 0.9


def test_biases_that_a_fallback_leaves_in_count_as_noise_in_parts_too(in_parts, monkeypatch):
    monkeypatch.setattr(
        Plan, "fitted_to", lambda plan, *_: replace(plan, bias_std=2.0).fallen_back("of the test")
    )
    in_parts()
    evidence = mapper_of(survey(PATH), model="magnitude").finish().solution.posterior.evidence()
    assert evidence.weights.max() == pytest.approx(1 / 2.0, rel=0.01)


def test_a_disk_that_cannot_take_the_arrays_is_named(in_parts, monkeypatch, tmp_path):
    in_parts()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with pytest.raises(MappingError, match=r"absent cannot take .* set TMPDIR"):
        mapper_of(survey(PATH), model="magnitude").finish()
