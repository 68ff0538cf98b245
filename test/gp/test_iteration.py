from dataclasses import replace

import pytest

from magnetic_array_mapping.gp.iteration import iterate
from magnetic_array_mapping.gp.solvers.choice import Solver
from magnetic_array_mapping.gp.solvers.sparse import SparsePosterior
from magnetic_array_mapping.settings import IterationSettings
from magnetic_array_mapping.simulation import paths

from .problems import MODEL, observations_along


@pytest.fixture
def solves(monkeypatch):
    """Whether each was a sketch. Full solves differ from sketches, as they do across gaps."""
    calls, real = [], SparsePosterior.fit

    def counted(evidence, model, is_sketch=False):
        calls.append(is_sketch)
        targets = evidence.targets * (1.0 if is_sketch else 1.008)
        return real(replace(evidence, targets=targets), model, is_sketch)

    monkeypatch.setattr(SparsePosterior, "fit", counted)
    return calls


def test_only_the_last_round_is_a_full_solve_and_none_follows_it(solves):
    observations = observations_along(paths.lawnmower(2.0, 1.5, 0.5, 80))
    fit = iterate(observations, Solver(MODEL, "sparse"), "array_nigp", IterationSettings())
    assert fit.converged and solves == [True] * (fit.rounds - 1) + [False]
