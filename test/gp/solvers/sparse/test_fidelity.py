from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import load_map, save_map
from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.gp.solvers.sparse import SparsePosterior, fidelity
from magnetic_array_mapping.gp.solvers.sparse import effort as efforts
from magnetic_array_mapping.gp.solvers.sparse.effort import FULL
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.priors import random_problem

from ....vector_surveys import MODEL, ONE_SENSOR, evidence_of, mapper_of, observations_along, survey
from .comparing import assert_faithful, gaps, near

LANES = paths.lawnmower(6.0, 6.0, 0.6, 560)
NARROW = replace(FULL, halo=60)


@pytest.mark.parametrize("seed", range(12))
def test_any_prior_sensors_and_track_are_solved_faithfully(seed):
    evidence, model = random_problem(np.random.default_rng(seed), numbers=2700)
    sparse, found = fidelity.made_faithful(SparsePosterior.fit(evidence, model))
    assert found.excess <= 1
    assert_faithful(sparse, ExactPosterior(evidence, model), near(evidence))


@pytest.mark.parametrize("effort", [NARROW, replace(FULL, left_out=0.1)])
def test_too_narrow_a_halo_or_too_few_pivots_are_noticed_and_mended(effort):
    evidence = evidence_of(observations_along(LANES, ONE_SENSOR, pose_std=1e-4))
    exact, points = ExactPosterior(evidence, MODEL), near(evidence)
    coarse = SparsePosterior.fit(evidence, MODEL, effort=effort)
    of_mean, of_std = gaps(coarse, exact, points)
    assert of_mean > 0.02 or of_std > 0.1
    assert_faithful(fidelity.made_faithful(coarse)[0], exact, points)


def test_a_build_keeps_the_effort_that_it_needed_in_its_file(monkeypatch, tmp_path):
    monkeypatch.setattr(efforts, "ROOM", NARROW)
    field_map = mapper_of(survey(LANES, ONE_SENSOR), model="vector").finish()
    assert field_map.report["fidelity"]["std"] <= 0.1 and not field_map.report["warnings"]
    save_map(field_map, tmp_path, picture=False)
    assert load_map(tmp_path).solution.posterior.effort == field_map.solution.posterior.effort
    assert field_map.solution.posterior.effort.halo > NARROW.halo


def test_a_build_that_cannot_afford_to_be_faithful_warns(monkeypatch):
    monkeypatch.setattr(efforts, "ROOM", NARROW)
    monkeypatch.setattr(fidelity, "_HALOS", (60, 60))
    report = mapper_of(survey(LANES, ONE_SENSOR), model="vector").finish().report
    assert report["fidelity"]["std"] > 0.1
    assert any("sparse solver is off the exact one" in line for line in report["warnings"])
