import numpy as np
import pytest

from magnetic_array_mapping.gp.evidence import Columns
from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.gp.solvers.low_rank import LowRank
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets

from ..problems import MODEL, evidence_of, observations_along


def test_a_patch_has_the_exact_likelihood_and_gram_matrix():
    observations = observations_along(paths.lawnmower(2.0, 1.5, 0.5, 80), board_offsets(3, 2))
    observations.values[::3, 4] = np.nan
    evidence, rng = evidence_of(observations), np.random.default_rng(0)
    columns = Columns(rng.normal(size=(80, 6, 2)), rng.integers(0, 9, (80, 2)))
    patch, exact = LowRank(evidence, MODEL), ExactPosterior(evidence, MODEL)
    assert patch.log_likelihood() == pytest.approx(exact.log_likelihood(), abs=0.5)
    expected = exact.gram(columns, 9)
    np.testing.assert_allclose(patch.gram(columns, 9), expected, atol=1e-3 * expected.max())
