import numpy as np
import pytest

from magnetic_array_mapping.gp.scoring import climb

BOUNDS = np.array([[1e-3] * 3, [1e3] * 3])


def terms_for(stds, calls):
    """Of 500 normal draws for each standard deviation."""

    def terms(values):
        calls.append(values)
        ratios = (stds / values) ** 2
        return 500 * np.sum(np.log(values) + ratios / 2), 500 * (1 - ratios), np.diag(1000 * ratios)

    return terms


def test_values_that_start_far_off_are_found_in_a_few_evaluations():
    calls, stds = [], np.array([0.02, 1.5, 8.0])
    values = climb(terms_for(stds, calls), np.ones(3), np.ones(3, dtype=bool), BOUNDS)[0]
    assert values == pytest.approx(stds, rel=0.01) and len(calls) < 12


def test_fixed_values_stay_and_free_ones_stop_at_their_bounds():
    terms = terms_for(np.array([1e-6, 1.5, 8.0]), [])
    values = climb(terms, np.ones(3), np.array([True, True, False]), BOUNDS)[0]
    assert values == pytest.approx([1e-3, 1.5, 1.0], rel=0.01)
