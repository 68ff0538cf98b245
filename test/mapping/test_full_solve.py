import logging
from dataclasses import astuple, replace

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, Settings
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.maps.evaluation import evaluate_frames
from magnetic_array_mapping.poses.drift_rates import drift_rates
from magnetic_array_mapping.simulation import laps

from ..small_maps import FIELD, map_of, survey

LEARNED = {"kernel": dict.fromkeys(["length_scale", "signal_std", "noise_std"])}


@pytest.mark.parametrize(
    "pose", [{"position_std": [0.01, 0.01, 0.0]}, {"orientation_std": [0.0, 0.0, 0.01]}]
)
def test_a_stated_pose_error_does_not_hide_a_growing_covariance(pose):
    frames = survey()
    travel = np.linspace(0.0, 6.0, len(frames))[:, None, None]
    covariances = (1e-3 + travel) * np.diag(np.square([0.03, 0.03, 0, 0, 0, 0.02]))
    frames = replace(frames, covariances=covariances)
    field_map = map_of(frames, refine_poses=True, pose={"position_std": None} | pose)
    assert field_map.solution.plan.drift.from_covariance
    drift = drift_rates(field_map.keyframes, field_map.settings.pose)
    assert (drift.position, drift.heading) == pytest.approx((0.03, 0.02), rel=0.05)


@pytest.mark.parametrize("stds", [([0.01, 0.01, 0.3], [0, 0, 0]), ([0.01, 0.01, 0], [0.5, 0.5, 0])])
@pytest.mark.parametrize("jitter", [1e-15, 1e-8, 1e-4])
def test_a_nearly_flat_survey_gives_the_flat_surveys_map(jitter, stds):
    frames = survey(frames=100)
    heights = np.random.default_rng(0).normal(size=(100, 3)) * [0, 0, jitter]
    pose = dict(zip(["position_std", "orientation_std"], stds, strict=True))
    flat, rough = (
        map_of(
            replace(frames, positions=frames.positions + z), refine_poses=True, pose=pose, **LEARNED
        )
        for z in (0.0, heights)
    )
    assert astuple(rough.hyperparameters) == pytest.approx(astuple(flat.hyperparameters), rel=0.01)
    np.testing.assert_allclose(rough.mean(frames.positions), flat.mean(frames.positions), atol=0.01)


@pytest.mark.parametrize("max_rounds", [1, 3])
def test_refinement_keeps_to_the_most_rounds_and_says_that_they_were_too_few(max_rounds):
    case = laps.laps_case(0, "independent", laps.laps_field(0, "dipoles"))
    report = case.build(iteration={"max_rounds": max_rounds}).report
    assert (report["rounds"], report["converged"]) == (max_rounds, False)


def test_gradients_that_swing_without_moving_the_map_draw_no_warning():
    changes = {"pose.position_std": [0.02, 0.02, 0.0], "iteration.tolerance": 0.0}
    report = map_of(survey(), **changes).report
    assert report["rounds"] == 30 and report["converged"] and not report["warnings"]


def test_a_warning_that_a_later_solve_disproves_is_retracted_in_the_log(caplog):
    tally = Tally()
    tally.warn("The iteration did not converge in 30 rounds. Try again.", key="convergence")
    mapper = Mapper(Settings(), tally=tally)
    mapper.add(survey())
    with caplog.at_level(logging.INFO, "magnetic_array_mapping"):
        assert not mapper.finish().report["warnings"]
    assert "no longer holds: The iteration did not converge in 30 rounds." in caplog.text


def test_a_later_recording_is_scored_with_the_sensors_biases_taken_out():
    biases = np.array([0.6, -0.6, 0.3, -0.3, 0.5, -0.5])

    def biased(seed):
        frames = survey(frames=120, seed=seed)
        return replace(frames, readings=np.linalg.norm(frames.readings, axis=2) + biases)

    field_map = map_of(biased(0), refine_poses=True)
    assert evaluate_frames(field_map, [biased(1)]).rmse < 0.13

    other, tally = survey(frames=120), Tally()
    other = replace(other, readings=other.readings[:, :4], offsets=other.offsets[:4])
    assert evaluate_frames(field_map, [other], tally=tally).rmse < 0.15
    assert "another array" in tally.warnings()[0]


def test_a_magnitude_is_never_negative():
    frames = survey()
    dip = np.abs(FIELD.magnitudes(frames.positions[:, None] + frames.offsets) - 50)
    field_map = map_of(replace(frames, readings=dip), **{"kernel.noise_std": 0.01})
    points = np.random.default_rng(0).uniform([-2, -1, 0], [4, 3, 0], (2000, 3))
    assert field_map.predict(points)[0].min() == field_map.mean(points).min() == 0
