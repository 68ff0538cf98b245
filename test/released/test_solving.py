"""Calls as version 0.1 made them, through its own paths."""

import subprocess
import sys
from dataclasses import astuple, replace
from functools import cache

import numpy as np
import pytest
from magnetic_array_mapping.gp.kernel import Hyperparameters
from magnetic_array_mapping.gp.refinement.drift import Drift
from magnetic_array_mapping.gp.refinement.guard import refine
from magnetic_array_mapping.gp.refinement.length_check import best_length_scale
from magnetic_array_mapping.survey.drift_rates import DriftRates
from magnetic_array_mapping.survey.tally import Tally

from magnetic_array_mapping import refining, solving
from magnetic_array_mapping.gp import solvers
from magnetic_array_mapping.gp.learning import Learned, learn
from magnetic_array_mapping.settings import GridSettings, PoseSettings, Settings

from ..small_maps import FIELD, corner_map

KERNEL, RULE = Hyperparameters(0.55, 3.5, 0.1), (30, 0.005)


def surveyed(pose_std):
    keyframes = corner_map().keyframes
    covariance = np.diag([pose_std**2] * 2 + [0.0] * 4)
    keyframes = replace(keyframes, covariances=np.tile(covariance, (len(keyframes), 1, 1)))
    return keyframes, solving.observe(keyframes, corner_map().prior_mean)


@cache
def evidence():
    return refine(surveyed(1e-4)[1], KERNEL, "exact", RULE).fit.posterior.evidence()


def test_readings_are_chosen_and_observed():
    keyframes = surveyed(0.02)[0]
    used = solving.readings_to_use(keyframes, Settings(), Tally())
    assert used.all()
    used[0], used[1, 2] = False, False
    kept = solving.in_use(keyframes=keyframes, used=used)
    kept = replace(kept, covariances=kept.covariances + 1e-4 * np.eye(6))
    observations = solving.observe(kept, 40.0)
    expected = np.where(used, keyframes.magnitudes - 40.0, np.nan)[1:]
    np.testing.assert_array_equal(observations.values, expected)
    roots = observations.pose_roots
    np.testing.assert_allclose(roots @ roots.transpose(0, 2, 1), kept.covariances, atol=1e-9)


def test_learning_keeps_what_is_given_and_finds_the_rest():
    observations = surveyed(1e-3)[1]
    learned = learn(observations, (0.55, 3.5, None))
    assert isinstance(learned, Learned) and learned.offset_std == 0
    assert astuple(learned.hyperparameters) == pytest.approx((0.55, 3.5, 0.1), abs=0.03)
    biased = replace(observations, values=observations.values + np.array([1.0, -1.0] * 3))
    assert learn(biased, astuple(KERNEL), None, with_offsets=True).offset_std > 0.5


@pytest.mark.parametrize("name, is_sketch", [("exact", False), ("sparse", False), ("sparse", True)])
def test_a_solver_is_a_function_of_the_evidence(name, is_sketch):
    posterior = solvers.make_solver(name, KERNEL, is_sketch)(evidence())
    points = corner_map().keyframes.positions
    mean = posterior.predict(points)[0] + corner_map().prior_mean
    assert np.abs(mean - FIELD.magnitudes(points)).max() < 0.3
    assert name in type(posterior).__name__.lower()


def test_the_solver_is_chosen_by_the_readings():
    most = solvers.MOST_EXACT_READINGS
    assert [solvers.resolve("auto", count) for count in (most, most + 1)] == ["exact", "sparse"]


def test_too_long_a_length_scale_is_shortened():
    assert best_length_scale(evidence(), replace(KERNEL, length_scale=1.0)) < 0.85


def test_the_guard_chooses_the_treatment():
    assert refine(surveyed(1e-4)[1], KERNEL, "exact", RULE).estimate.is_first_order
    keyframes, observations = surveyed(1e-4)
    drift = Drift(0.01, 0.001, keyframes.starts)
    drifting = refine(observations, KERNEL, "exact", RULE, drift, 0.1, False)
    assert not drifting.estimate.is_first_order and drifting.estimate.spread is not None
    assert drifting.estimate.offsets.shape == (6,) and drifting.hyperparameters == KERNEL
    lost = refine(surveyed(1.0)[1], KERNEL, "exact", RULE)
    assert lost.estimate is None and "length scales" in lost.reason


def test_refining_moves_a_misplaced_frame_back():
    true = surveyed(0.03)[0]
    moves = np.zeros((len(true), 6))
    moves[20, 0] = 0.06
    keyframes = replace(true, positions=refining.moved(true, moves)[0])
    observations = solving.observe(keyframes, corner_map().prior_mean)
    settings = Settings().updated({"kernel": vars(KERNEL)})
    fit, kernel, corrections, summary = refining.solve(
        keyframes, observations, None, "exact", settings, Tally()
    )
    assert fit.converged and kernel == KERNEL and summary["refinement"]["refined"]
    assert keyframes.positions[20, 0] - corrections.positions[20, 0] == pytest.approx(
        0.06, abs=0.03
    )
    tally = Tally()
    assert refining.solve(*surveyed(1.0), None, "exact", settings, tally)[2] is None
    assert "not refined" in tally.warnings()[0]


def test_a_growing_covariance_gives_way_to_the_pose_settings():
    keyframes = surveyed(1.0)[0]
    for from_covariance, variance in ((True, 1e-4), (False, 1.0)):
        rates = DriftRates(0.01, 0.001, from_covariance)
        own = refining.without_drift_so_far(keyframes, rates, Settings())
        assert own.covariances[:, 0, 0] == pytest.approx(variance)


def test_settings_keep_their_positions():
    pose = PoseSettings(None, None, None, None, None, (0.1, 0.1, 0.0))
    settings = Settings("nigp", False, "sparse")
    assert (settings.method, settings.refine_poses, settings.solver) == ("nigp", False, "sparse")
    assert pose.position_std == (0.1, 0.1, 0.0)
    assert GridSettings(0.1, None, (40.0, 60.0)).range == (40.0, 60.0)


def test_no_adapter_is_imported_unasked():
    program = (
        "import sys, magnetic_array_mapping.api, magnetic_array_mapping.io.bags.summary;"
        "assert 'magnetic_array_mapping.released' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
