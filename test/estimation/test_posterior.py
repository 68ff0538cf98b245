import numpy as np
import pytest

from magnetic_array_mapping.estimation.factors.ties import tie_rows

from .test_factors import problem_of


def test_the_posterior_is_that_of_the_dense_normal_equations():
    problem = problem_of(3)
    problem.linearise()
    chain, size = problem.source.rows(problem.poses, problem.terms), len(problem.unknowns)
    posterior = problem.posterior_with(chain).given(problem.widths)

    is_term = np.arange(size) >= problem.nodes.size
    hessian, pull = np.diag(is_term * 1.0), -problem.unknowns * is_term
    ties = tie_rows(problem.ties, problem.nodes, problem.moves)
    for piece in [*chain.pieces(5), *ties.pieces(1), *problem._field]:
        hessian[np.ix_(piece.clique.unknowns, piece.clique.unknowns)] += piece.clique.hessian
        pull[piece.clique.unknowns] += piece.clique.pull
    inverse = np.linalg.inv(hessian)
    np.testing.assert_allclose(posterior.step, inverse @ pull, atol=1e-4)
    variances = np.einsum("nii->ni", posterior.covariances[0])[:, [0, 1, 2, 5]]
    np.testing.assert_allclose(variances.ravel(), inverse.diagonal()[~is_term], rtol=1e-3)
    assert np.mean(posterior.draws[:, [0, 1, 2, 5]] ** 2) == pytest.approx(
        variances.mean(), rel=0.35
    )
