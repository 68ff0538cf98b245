from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.gp.noise import linearise
from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.gp.validation import Validation, Widening, validate
from magnetic_array_mapping.simulation import paths

from .problems import FIELD, KERNEL, MODEL, evidence_of, observations_along

LAPS = 8


def laps_with_shifts(std, seed):
    """One sensor. Each side of each lap is misplaced as a whole."""
    path = paths.square_laps(4.0, LAPS, 160 * LAPS)
    observations = observations_along(path, np.zeros((1, 3)), pose_std=np.zeros(6))
    shifts = np.random.default_rng(seed).normal(size=(4 * LAPS, 3)) * [std, std, 0]
    values = observations.values + (
        FIELD.magnitudes(path.positions + np.repeat(shifts, 40, axis=0))
        - FIELD.magnitudes(path.positions)
    )[:, None]  # fmt: skip
    return linearise(replace(observations, values=values), None, "gp", MODEL)


def test_a_right_model_is_not_widened():
    found = validate(laps_with_shifts(0.0, 0), MODEL)
    assert found.widening == Widening() and 0.925 <= found.coverage <= 0.98


def test_errors_that_a_pass_shares_are_widened_for_until_a_later_run_is_held():
    evidence, later = laps_with_shifts(0.1, 0), laps_with_shifts(0.1, 1)
    found = validate(evidence, MODEL)
    posterior = ExactPosterior(evidence, MODEL)
    mean, variance = posterior.predict(later.centres)
    slope = np.linalg.norm(posterior.slopes(later.centres)[1], axis=1)

    def band(widening):
        total = widening.apply(variance, slope, KERNEL.signal_std**2) + KERNEL.noise_std**2
        return np.mean((later.targets[:, 0] - mean) ** 2 <= 1.96**2 * total)

    assert found.coverage < 0.8 and band(Widening()) < 0.8
    assert 0.9 <= band(found.widening) <= 0.98


def test_too_few_readings_give_no_verdict():
    assert validate(laps_with_shifts(0.1, 0)[:30], MODEL) == Validation()


def test_the_stated_band_is_that_of_a_walk_whose_poses_are_as_rough():
    """The held-out readings' pose errors excuse the model, but another walk has them too."""
    path = paths.square_laps(4.0, LAPS, 160 * LAPS)

    def walk(seed):
        observations = observations_along(path, np.zeros((1, 3)), pose_std=[0.06, 0.06, 0, 0, 0, 0])
        errors = np.random.default_rng(seed).normal(size=(len(path), 3)) * [0.06, 0.06, 0]
        return evidence_of(replace(observations, centres=observations.centres + errors))

    evidence, later = walk(0), walk(1)
    found = validate(evidence, MODEL)
    mean, variance = ExactPosterior(evidence, MODEL).predict(later.centres)
    total = found.widening.apply(variance, 0.0, KERNEL.signal_std**2) + KERNEL.noise_std**2
    band = np.mean((later.targets[:, 0] - mean) ** 2 <= 1.96**2 * total)
    assert found.delivered == pytest.approx(band, abs=0.05) and band < found.coverage - 0.1
