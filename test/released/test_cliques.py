import numpy as np
from magnetic_array_mapping.refinement.cliques import Clique, CliqueSystem


def test_nested_dissection_equals_the_dense_solve():
    rng, size = np.random.default_rng(0), 40
    hessian, pull, cliques = np.zeros((size, size)), np.zeros(size), []
    for start in range(0, 32, 4):
        unknowns = np.r_[start : start + 10, 38, 39]  # the last two are in all, like offsets
        root = rng.normal(size=(12, 15))
        cliques.append(Clique(unknowns, root @ root.T, rng.normal(size=12)))
        hessian[np.ix_(unknowns, unknowns)] += cliques[-1].hessian
        pull[unknowns] += cliques[-1].pull
    system, inverse = CliqueSystem(cliques, size), np.linalg.inv(hessian)
    np.testing.assert_allclose(system.solve(), inverse @ pull, atol=1e-10)
    variances, with_next = system.covariances()
    np.testing.assert_allclose(variances, inverse.diagonal(), atol=1e-10)
    np.testing.assert_allclose(with_next[::2], inverse.diagonal(1)[::2], atol=1e-10)
