import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from magnetic_array_mapping.common.resources import worker_count
from magnetic_array_mapping.gp.solvers import lapack, linalg


def test_a_large_matrix_is_kept_from_the_threads_that_crash_on_it(monkeypatch):
    factorise, threads = lapack.routines.factorise, []

    def noted(matrix):
        threads.append(max(k["num_threads"] for k in threadpool_info() if k["user_api"] == "blas"))
        return factorise(matrix)

    monkeypatch.setattr(lapack.routines, "factorise", noted)
    monkeypatch.setattr(linalg, "_MOST_THREADED", 10)
    worker_count()  # it is kept from its first call, which must not see the limit below
    with threadpool_limits(2):
        factors = [linalg.cholesky((4 * np.eye(size)).copy) for size in (10, 11)]
    assert threads == [2, 1]
    np.testing.assert_array_equal(factors[1], 2 * np.eye(11))
