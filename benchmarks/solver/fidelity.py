"""The sparse solver against the exact one, on random priors, arrays and tracks."""

from __future__ import annotations

import argparse
from collections import defaultdict

import numpy as np

from magnetic_array_mapping.gp.solvers.exact import ExactPosterior
from magnetic_array_mapping.gp.solvers.sparse import SparsePosterior
from magnetic_array_mapping.gp.solvers.sparse.fidelity import gaps_to_exact, made_faithful
from magnetic_array_mapping.simulation.priors import random_problem

from ..common import print_table

_SEEDS, _NUMBERS = range(2000, 2024), 5400  # none was used for tuning


def run(_: argparse.Namespace) -> None:
    """The largest difference in each survey, at 600 points up to 0.3 m beside its readings."""
    found = defaultdict(list)
    for seed in _SEEDS:
        rng = np.random.default_rng(seed)
        evidence, model = random_problem(rng, _NUMBERS)
        sparse, stated = made_faithful(SparsePosterior.fit(evidence, model))
        points = rng.choice(evidence.points.reshape(-1, 3), 600)
        points += rng.uniform(-0.3, 0.3, points.shape) * [1, 1, 0]
        answers = (own.predict(points) for own in (sparse, ExactPosterior(evidence, model)))
        gaps = gaps_to_exact(model, points, *answers)
        found[model.name].append([gaps.mean, gaps.std, gaps.excess > 1, stated.excess > 1])
    rows = []
    for name, own in found.items():
        means, stds, unfaithful, warned = np.transpose(own)
        cells = (f"{np.median(gaps):.1%}; {gaps.max():.1%}" for gaps in (means, stds))
        rows.append([name, len(own), *cells, int(unfaithful.sum()), int(warned.sum())])
    print_table(
        ["Model", "Surveys", "Mean: median; worst", "Std", "Over the limits", "Warned"], rows
    )
