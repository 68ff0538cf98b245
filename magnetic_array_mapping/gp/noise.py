"""The array noise model: how a frame's pose error shows in its readings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..common.frame_table import FrameTable
from .evidence import Evidence
from .model import FieldModel

# Below this share of the signal, double precision cannot factorise the covariance.
_LEAST_NOISE = 1e-5


@dataclass(frozen=True)
class Observations(FrameTable):
    """N frames of m readings, at poses that are only roughly known."""

    centres: Floats
    """(N, 3) the array's origin."""
    arms: Floats
    """(N, m, 3) from the origin to each sensor along the map's axes: the paper's S_k."""
    values: Floats
    """(N, m c) without the prior mean; NaN where a reading is missing."""
    pose_roots: Floats
    """(N, 6, rank) L, where L L^T is the covariance of position and rotation about the origin."""

    @property
    def points(self) -> Floats:
        return self.centres[:, None] + self.arms

    @property
    def reading_count(self) -> int:
        return int(np.isfinite(self.by_sensor()[..., 0]).sum())

    def by_sensor(self) -> Floats:
        """The values as (N, m, c)."""
        return self.values.reshape(*self.arms.shape[:2], -1)

    def reach(self) -> Floats:
        """(N, 6) how far a unit error on each axis moves the sensors."""
        radii = np.sqrt(np.einsum("nmk,nmk->nm", self.arms, self.arms).max(axis=1))
        return np.column_stack([np.ones((len(self), 3)), radii, radii, radii])

    def shift_roots(self) -> Floats:
        """(N, 6, rank) `pose_roots`, in metres that the sensors move."""
        return self.pose_roots * self.reach()[..., None]

    def shift_variances(self) -> Floats:
        """(N,) of the sensors' positions, summed over the axes."""
        return np.asarray((self.shift_roots() ** 2).sum(axis=(1, 2)))


def curvature_variance(covariances: Floats) -> Floats:
    """The mean square of the field's second-order term, in units of signal_std^2, for (N, k, k)
    covariances of the error in length scales."""
    traces = np.einsum("nii->n", covariances)
    return 0.75 * traces**2 + 1.5 * np.einsum("nij,nij->n", covariances, covariances)


def covariance_roots(covariances: Floats) -> Floats:
    """(N, 6, rank) roots of (N, 6, 6) covariances, without the columns that are zero in all."""
    variances, axes = np.linalg.eigh(covariances)
    variances[variances <= 1e-12 * variances[:, -1:]] = 0.0
    return (axes * np.sqrt(variances)[:, None])[..., variances.any(axis=0)]


def sensitivities(
    arms: Floats, gradients: Floats, directions: Floats, turn_response: Floats | None = None
) -> Floats:
    """(N, m c, k): how each value changes as its frame moves along (N, 6, k) directions."""
    change = gradients @ directions[:, :3]
    if directions[:, 3:].any():
        by_turn = np.cross(np.repeat(arms, gradients.shape[1] // arms.shape[1], axis=1), gradients)
        change += (by_turn if turn_response is None else by_turn + turn_response) @ directions[
            :, 3:
        ]
    return change


def linearise(
    observations: Observations,
    gradients: Floats | None,
    method: str,
    model: FieldModel,
    extra_variance: Floats | float = 0.0,
) -> Evidence:
    """Carry the pose errors to the readings through the field's (N, m c, 3) gradients.

    array_nigp keeps a frame's whole block, nigp its diagonal, and gp none of it.
    """
    present, scales = np.isfinite(observations.values), model.hyperparameters
    targets = np.where(present, observations.values, 0.0)
    noise_std = max(scales.noise_std, _LEAST_NOISE * scales.signal_std)
    variances = np.full(present.shape, noise_std**2) + extra_variance
    if (lasting := model.lasting) is not None:
        variances += lasting.stand_in(present.shape[1]) - lasting.in_magnitude
    factors = np.zeros((*present.shape, 0))
    roots = observations.pose_roots
    turn_response = model.turn_response(targets) if roots[:, 3:].any() else None
    if gradients is None and turn_response is not None:
        gradients = np.zeros(turn_response.shape)
    if gradients is not None and method != "gp":
        shared = sensitivities(observations.arms, gradients, roots, turn_response)
        if method == "nigp":
            variances += np.einsum("nmk,nmk->nm", shared, shared)
        else:
            factors = shared * present[..., None]
    weights = present / np.sqrt(variances)
    return Evidence(observations.centres, observations.points, targets, weights, factors)
