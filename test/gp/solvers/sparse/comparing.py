"""Compares the sparse solver with the exact one."""

from dataclasses import replace

import numpy as np

from magnetic_array_mapping.gp.solvers.sparse import SparsePosterior
from magnetic_array_mapping.gp.solvers.sparse.effort import FULL, ROOM


def near(evidence, count=150):
    rng = np.random.default_rng(2)
    points = rng.choice(evidence.points.reshape(-1, 3), count)
    return points + rng.uniform(-0.3, 0.3, points.shape) * [1, 1, 0]


def gaps(sparse, exact, points):
    """The largest of the means, in the prior's spread there, and of the standard deviations."""
    (mean, covariance), (true_mean, true_covariance) = sparse.predict(points), exact.predict(points)
    c = mean.size // len(points)
    own, true, prior = (
        np.sqrt(np.einsum("nii->ni", each.reshape(-1, c, c)))
        for each in (covariance, true_covariance, exact._model.prior_covariance(points))
    )
    misses = np.abs(mean - true_mean).reshape(-1, c) / prior.mean(axis=1, keepdims=True)
    return misses.max(), np.abs(own / true - 1).max()


def assert_faithful(sparse, exact, points):
    of_mean, of_std = gaps(sparse, exact, points)
    assert of_mean < 0.02 and of_std < 0.1


def in_windows(evidence, model):
    """As a large site is solved, though this one may be small enough for one window."""
    posterior = SparsePosterior.fit(evidence, model, effort=replace(ROOM, halo=FULL.halo))
    posterior.whole = None
    return posterior


def shifted(evidence, shift):
    return replace(evidence, centres=evidence.centres + shift, points=evidence.points + shift)
