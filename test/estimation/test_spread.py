import numpy as np
import pytest

from magnetic_array_mapping.estimation.spread import DriftSpread


def test_an_uncertain_heading_widens_the_components_that_a_turn_changes():
    spread = DriftSpread(np.eye(3), np.zeros((3, 2, 2)), np.full(3, 0.1**2))
    variances = spread.turn_variance(np.zeros((1, 3)), np.array([[20.0, 3.0, -45.0]]))
    assert variances[0] == pytest.approx([0.3**2, 2.0**2, 0.0])
