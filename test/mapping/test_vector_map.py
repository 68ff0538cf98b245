"""The vector model through the mapper. docs/benchmarks.md has the full runs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping import Mapper, MappingError, load_map, save_map
from magnetic_array_mapping.estimation.plan import Plan
from magnetic_array_mapping.gp import lasting
from magnetic_array_mapping.gp.folds import Fold
from magnetic_array_mapping.mapping.model_choice import choose_model
from magnetic_array_mapping.poses.travel import travel_along
from magnetic_array_mapping.simulation import paths

from ..vector_surveys import FIELD, ONE_SENSOR, ROOM, SETTINGS, mapper_of, survey

POINTS = np.random.default_rng(0).uniform(0.0, [3.5, 3.5, 0.0], (150, 3))


def error(field_map, points=POINTS):
    return np.sqrt(np.mean((field_map.mean(points) - FIELD.magnitudes(points)) ** 2))


@pytest.fixture(scope="module")
def vector_map():
    return mapper_of(survey()).finish()


def test_auto_takes_the_vector_model_says_why_and_predicts_better(vector_map):
    report = vector_map.report
    assert report["model"] == "vector" and not report["warnings"]
    assert "predicts held-out stretches" in report["model_choice"]["reason"]
    magnitude_map = mapper_of(survey(), model="magnitude").finish()
    assert error(vector_map) < 0.6 * error(magnitude_map)
    with pytest.raises(MappingError, match=r"only the field's magnitude.*model set to vector"):
        magnitude_map.predict_vector(POINTS)


@pytest.mark.parametrize("height", [0.0, 0.3])
def test_the_vector_and_its_band_hold_between_and_above_the_lanes(vector_map, height):
    points = POINTS + np.array([0.0, 0.0, height])
    mean, variance = vector_map.predict_vector(points)
    errors = mean - FIELD.vectors(points)
    assert np.sqrt(np.mean(errors**2)) < 0.06
    assert np.mean(errors**2 < 1.96**2 * variance) > 0.85
    np.testing.assert_allclose(np.linalg.norm(mean, axis=1), vector_map.predict(points)[0])


def test_a_stored_map_gives_the_same_answers_and_is_continued_live(vector_map, tmp_path):
    save_map(vector_map, tmp_path, picture=False)
    stored = load_map(tmp_path)
    np.testing.assert_allclose(
        stored.predict_vector(POINTS), vector_map.predict_vector(POINTS), atol=1e-6
    )
    onwards = paths.through(np.array([[0.0, 3.5], [0.0, 6.0]]), 40)
    mapper = Mapper(stored.settings, resume=stored)
    mapper.add(survey(onwards))
    live = mapper.update()
    assert not mapper.is_settled and live.has_vectors
    assert error(live, onwards.positions) < 0.06 < error(stored, onwards.positions)


def test_each_sensors_mounting_is_applied():
    frames = survey().part(slice(120))
    mountings = Rotation.from_rotvec([[0, 0, 0], [0, 0, np.pi / 2], [np.pi, 0, 0], [0.3, 0.2, 0.1]])
    readings = np.einsum("mji,nmj->nmi", mountings.as_matrix(), frames.readings)
    mounted = replace(frames, readings=readings, mountings=mountings.as_quat())
    mean = mapper_of(mounted, model="vector").finish().predict_vector(frames.positions)[0]
    assert np.abs(mean - FIELD.vectors(frames.positions)).max() < 0.3


def test_positions_and_headings_are_refined_on_the_vector_field():
    path = paths.square_laps(2.0, 2, 200)
    stds = {"position_std": [0.05, 0.05, 0.0], "orientation_std": [0.0, 0.0, 0.05]}
    reported = paths.with_independent_errors(path, np.random.default_rng(0), *stds.values())
    refined = mapper_of(
        survey(path, reported=reported), model="vector", pose=stds, **{"keyframe.distance": 0}
    ).finish()
    turns = (
        Rotation.from_quat(refined.path.quaternions) * Rotation.from_quat(path.quaternions).inv()
    )
    assert refined.solution.plan.treatment == "refined"
    assert (refined.path.positions - path.positions)[:, :2].std(axis=0).max() < 0.05 / 2
    assert turns.as_rotvec()[:, 2].std() < 0.05 / 4


def test_magnitudes_alone_are_refused_by_the_vector_model():
    frames = survey()
    frames = replace(frames, readings=np.linalg.norm(frames.readings, axis=2))
    with pytest.raises(MappingError, match="needs three axes"):
        mapper_of(frames, model="vector").finish()


def one_sensor(turn=None, quaternions=None):
    frames = survey(offsets=ONE_SENSOR)
    if turn is not None:
        return replace(frames, readings=frames.readings @ np.array(turn, float))
    return replace(frames, quaternions=quaternions(frames.quaternions))


def one_turned_sensor():
    frames = survey()
    frames.readings[:, 2] *= [1, -1, -1]
    return frames


def scattered(quaternions):
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal(0.0, 0.4, (len(quaternions), 3)))
    return (turns * Rotation.from_quat(quaternions)).as_quat()


FAULTS = {
    "swapped or mirrored": lambda: one_sensor([[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
    "turned by about 90 degrees": lambda: one_sensor([[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "z axis is mirrored": lambda: one_sensor(np.diag([1, 1, -1])),
    "has no orientation": lambda: one_sensor(quaternions=lambda _: None),
    "order w, x, y, z": lambda: one_sensor(quaternions=lambda q: np.roll(q, 1, axis=1)),
    "orientations were wrong": lambda: one_sensor(quaternions=scattered),
    "sensor 2 points another way": one_turned_sensor,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_wrong_vectors_are_found_with_their_cause(cause):
    keyframes = mapper_of(FAULTS[cause]()).snapshot().keyframes
    choice = choose_model(keyframes, Plan("refined"), SETTINGS)
    assert choice.learned.model.name == "magnitude" and choice.is_fault and cause in choice.reason


def test_wrong_vectors_end_in_a_good_magnitude_map_and_a_warning():
    field_map = mapper_of(FAULTS["swapped or mirrored"](), self_calibration=True).finish()
    assert field_map.model == "magnitude" and error(field_map, ROOM.positions) < 0.15
    assert any("swapped or mirrored" in warning for warning in field_map.report["warnings"])


@pytest.mark.parametrize(("ratio", "taken"), [(1.03, "vector"), (1.2, "magnitude")])
def test_each_model_is_judged_by_its_solver_and_a_tie_goes_to_the_vector(monkeypatch, ratio, taken):
    solvers = []

    def errors(fold, evidence, solver):
        solvers.append((solver.model.name, solver.name))
        return np.full(10, ratio if solver.model.shape else 1.0)

    monkeypatch.setattr(Fold, "errors", errors)
    choice = choose_model(mapper_of(survey()).snapshot().keyframes, Plan("refined"), SETTINGS)
    assert choice.learned.model.name == taken
    assert set(solvers) == {("magnitude", "exact"), ("vector", "sparse")}


def test_the_map_does_not_depend_on_how_often_the_walk_was_logged():
    """The sensor's errors last, so the readings in between add little."""
    path = paths.lawnmower(3.5, 3.5, 0.7, 1400)
    frames, travel = survey(path, ONE_SENSOR), travel_along(path.positions)
    draws = np.random.default_rng(0).normal(size=(len(path), 3))
    errors = 0.7 * np.linalg.cholesky(lasting.correlation(travel, travel)) @ draws
    frames = replace(frames, readings=frames.readings + errors[:, None])
    (mean, variance), (slow_mean, slow_variance) = (
        mapper_of(frames.part(slice(None, None, step))).finish().predict(POINTS) for step in (1, 8)
    )
    assert np.std(mean - slow_mean) < 0.5 * np.sqrt(variance.mean())
    assert 1 / 2 < np.median(variance / slow_variance) < 2  # as far as so short a walk can tell
