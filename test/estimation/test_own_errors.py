"""Each rule for frames' own errors, on a case that goes wrong without it."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.estimation.inflation import Inflation
from magnetic_array_mapping.estimation.own_errors import Relinearisation
from magnetic_array_mapping.gp.model import Hyperparameters
from magnetic_array_mapping.gp.models import magnitude_learning
from magnetic_array_mapping.gp.solvers.choice import Solver
from magnetic_array_mapping.simulation import paths, studies

from ..gp.problems import KERNEL, MODEL, evidence_of, observations_along
from ..small_maps import FIELD, map_of, survey

LANE = paths.through(np.array([[0.0, 0.0], [6.0, 0.0]]), 120)
POSE = {"position_std": [0.05, 0.05, 0.0]}
REFINED = {
    "refine_poses": True,
    "self_calibration": False,
    "keyframe.distance": 0,
    "input.reject_outliers": False,
}


def mean_score(cases, **changes):
    scores = [case.score(case.build(**changes)) for case in cases]
    return np.mean([[score.rmse, score.band] for score in scores], axis=0)


def jittered(frames):
    errors = np.random.default_rng(1).normal(size=(len(frames), 3)) * POSE["position_std"]
    return replace(frames, positions=frames.positions + errors)


def test_frames_with_few_neighbours_do_not_settle_on_a_map_of_their_own_making():
    cases = [studies.board_case(seed, 3.0, 0.1) for seed in range(3)]
    rmse, band = mean_score(cases, refine_poses=True, solver="sparse")
    assert rmse < 0.95 * mean_score(cases, method="nigp", solver="sparse")[0] and band > 0.88


def test_a_fallback_adds_the_error_that_linearising_leaves_out():
    cases = [studies.line_case(seed, 0.25) for seed in range(6)]
    assert mean_score(cases, refine_poses=True)[1] > 1.7 * mean_score(cases, method="nigp")[1]


def test_a_few_frames_that_fit_nowhere_leave_no_mark_on_the_map():
    exact = survey(frames=120)
    frames = jittered(exact)
    readings = frames.readings.copy()
    readings[10::20] = readings[::-1][10::20]  # taken somewhere else
    errors = [
        map_of(replace(frames, readings=own), pose=POSE, **REFINED).mean(exact.positions)
        - FIELD.magnitudes(exact.positions)
        for own in (frames.readings, readings)
    ]
    assert np.linalg.norm(errors[1]) < 1.5 * np.linalg.norm(errors[0])


def test_too_long_a_length_scale_is_shortened_at_the_corrected_poses(monkeypatch):
    too_long = Hyperparameters(0.8, 3.5, 0.1)
    monkeypatch.setattr(magnitude_learning, "learn", lambda *_: (too_long, 0.0))
    frames = jittered(survey(frames=120))
    field_map = map_of(frames, pose=POSE, **REFINED, **{"kernel.length_scale": None})
    assert field_map.hyperparameters.length_scale == pytest.approx(0.55, rel=0.2)


def test_no_frame_steps_further_than_the_field_is_linear():
    observations = observations_along(LANE, pose_std=(0.4, 0.4, 0, 0, 0, 0))
    observations.centres[60, 0] += 0.5
    rounds = Relinearisation(observations, Solver(MODEL, "sparse"))
    rounds._inflation.fade(kept=0.0)
    rounds.run(1)
    longest = np.linalg.norm(rounds.moves(), axis=1).max()
    assert longest == pytest.approx(0.3 * KERNEL.length_scale)


def test_the_first_maps_are_blurred_by_the_pose_errors_and_none_counts_as_settled():
    inflation = Inflation(observations_along(LANE, pose_std=(0.2, 0.2, 0, 0, 0, 0)), None, MODEL)
    effect = 2 * (0.2 * KERNEL.signal_std / KERNEL.length_scale) ** 2
    assert inflation.variance() == pytest.approx(effect) and not inflation.is_settled(0.0)
    for _ in range(10):
        inflation.fade()
    assert inflation.is_settled(0.0) and not inflation.is_settled(0.1)


def test_noise_alone_is_no_misfit():
    inflation, rng = Inflation(observations_along(LANE), None, MODEL), np.random.default_rng(0)
    inflation.fade(kept=0.0)
    inflation.take_residuals(rng.normal(0.0, KERNEL.noise_std, (len(LANE), 30)))
    assert np.mean(inflation.variance() > 0) < 0.03


def test_a_frame_that_the_field_cannot_place_keeps_the_curvatures_error():
    crowd = paths.Path(LANE.positions / 20, LANE.quaternions)  # none of them is lonely
    observations = observations_along(crowd, pose_std=(0.1, 0.1, 0, 0, 0, 0))
    inflation, evidence = Inflation(observations, None, MODEL), evidence_of(observations)
    roots = observations.pose_roots / KERNEL.length_scale
    on_flat_field = inflation.curvature(replace(evidence, factors=0 * evidence.factors), roots)
    assert np.median(inflation.curvature(evidence, roots)) < 0.5 * on_flat_field.min()
