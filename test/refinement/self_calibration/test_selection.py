import numpy as np
import pytest

from magnetic_array_mapping.refinement.self_calibration.equations import Equations
from magnetic_array_mapping.refinement.self_calibration.selection import Selection
from magnetic_array_mapping.refinement.self_calibration.terms import Term

TERMS = [Term("first", np.eye(1)), Term("second", np.eye(1))]
NONE = frozenset()


def selection_of(values_by_place, correlation=0.0):
    """Each place alone measures both unknowns to 0.01."""
    design = 100 * np.linalg.cholesky([[1, correlation], [correlation, 1]]).T
    patches = [Equations(design, design.T @ design @ values) for values in values_by_place]
    return Selection(TERMS, patches, np.arange(len(patches)), np.zeros(2))


def test_a_term_that_all_places_share_is_kept():
    selection = selection_of([[0.1, 0.0]] * 12)
    assert selection.helpful(NONE) == {"first"}
    assert selection.helpful(frozenset({"second"})) == {"first"}
    assert selection.fitted(frozenset({"first"})) == pytest.approx([0.1, 0.0], abs=1e-5)


def test_a_term_that_one_place_alone_asks_for_is_not():
    assert not selection_of([[1.2, 0.0]] + [[0.0, 0.0]] * 11).helpful(NONE)


def test_places_that_disagree_widen_the_uncertainty():
    values = np.random.default_rng(0).normal(1.0, 0.1, (12, 2))
    covariance, factor = selection_of(values).covariance("first", NONE)
    assert factor * covariance.item() == pytest.approx(values[:, 0].var(ddof=1) / 12, rel=0.01)


@pytest.mark.parametrize(("correlation", "look_alike"), [(0.999, True), (0.7, False)])
def test_of_two_terms_that_look_alike_one_is_kept(correlation, look_alike):
    selection = selection_of([[0.1, 0.0]] * 12, correlation)
    assert (kept := selection.helpful(NONE)) == {"first"}
    assert selection.look_alike("first", "second", kept) == look_alike
