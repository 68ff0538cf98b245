import numpy as np
import pytest
from scipy.linalg import cython_lapack

from magnetic_array_mapping import MappingError
from magnetic_array_mapping.gp.solvers import lapack, linalg


@pytest.fixture(params=[lapack.PlainRoutines(), lapack.best_routines()], ids=["plain", "best"])
def routines(request, monkeypatch):
    monkeypatch.setattr(lapack, "routines", request.param)


@pytest.mark.parametrize("size", [0, 1, 40])
def test_both_ways_to_lapack_agree_with_numpy(routines, size):
    rng = np.random.default_rng(size)
    root, columns = rng.normal(size=(size, size + 3)), rng.normal(size=(size, 2))
    matrix = root @ root.T
    expected = np.linalg.inv(np.linalg.cholesky(matrix))
    np.testing.assert_allclose(linalg.inverse_root(matrix), expected, atol=1e-9)
    solved = linalg.solve_lower(linalg.cholesky(matrix.copy), columns)
    np.testing.assert_allclose(solved, expected @ columns, atol=1e-9)


def test_rounding_is_cured_and_a_wrong_matrix_is_refused(routines):
    assert np.isfinite(linalg.inverse_root(np.ones((5, 5)))).all()
    with pytest.raises(MappingError, match="cannot be factorised"):
        linalg.inverse_root(-np.eye(3))


@pytest.mark.parametrize("capsules", [None, {}, {"dpotrf": cython_lapack.__pyx_capi__["dgesv"]}])
def test_a_scipy_with_other_private_capsules_gets_the_plain_routines(capsules, monkeypatch):
    monkeypatch.setattr(cython_lapack, "__pyx_capi__", capsules)
    assert type(lapack.best_routines()) is lapack.PlainRoutines
