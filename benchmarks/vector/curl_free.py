"""The literature's vector model: a squared-exponential potential, and white noise."""

from __future__ import annotations

import numpy as np

from magnetic_array_mapping import FieldMap
from magnetic_array_mapping.estimation.plan import Plan
from magnetic_array_mapping.gp import learning
from magnetic_array_mapping.gp.models.levels import Levels
from magnetic_array_mapping.gp.models.potentials import Bumps
from magnetic_array_mapping.gp.models.vector import VectorModel
from magnetic_array_mapping.gp.models.vector_kernel import VectorKernel
from magnetic_array_mapping.gp.models.vector_patch import VectorPatch
from magnetic_array_mapping.gp.noise import linearise
from magnetic_array_mapping.gp.solvers.sparse import SparsePosterior
from magnetic_array_mapping.mapping.steps import observe
from magnetic_array_mapping.maps.solution import Solution


def curl_free_map(other: FieldMap) -> FieldMap:
    """Of the same readings as `other`, at their measured poses."""
    keyframes, plan = other.keyframes.in_use(other.used), Plan("as_measured", "gp")
    mean = VectorModel.readings(keyframes)[keyframes.present].mean(axis=0)
    observations = observe(keyframes, VectorModel, mean, plan, other.settings.pose)
    low, high = np.quantile(observations.points[..., 2], [0, 1])
    levels, length = (
        Levels(((low + high) / 2,), (high - low) / 2),
        other.hyperparameters.length_scale,
    )
    patches = [
        VectorPatch(observations, mean, frames, sensors, np.zeros(len(frames)), levels)
        for frames, sensors in learning.pick_patches(observations, 4 * length, 150)
    ]
    spread = np.nanstd(observations.values)
    values = np.array([1, 0, 1, 0, 1, 0, length, spread, spread / 10, 0, 0, 0, 0, 1, 0, 0, 1])
    is_free = np.isin(np.arange(len(values)), [6, 7, 8])
    bounds = np.array([values / 30, values * 30])
    length, std, noise_std = learning.maximise(patches, values, is_free, bounds)[0][6:9]
    model = VectorModel(VectorKernel(levels, (), Bumps(length, std)), noise_std, tuple(mean))
    posterior = SparsePosterior.fit(linearise(observations, None, "gp", model), model)
    solution = Solution(posterior, model, "sparse", plan)
    return FieldMap(other.keyframes, other.used, solution, other.settings, other.frame_id)
