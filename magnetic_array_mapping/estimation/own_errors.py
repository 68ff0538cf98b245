"""Algorithm 1, linearised again at each frame's likeliest pose.

An error that is one frame's own is the paper's noise, which the map's solver integrates out.
Algorithm 1 discards that error's mean. Here each frame moves by it, until the poses settle.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..gp.evidence import Evidence
from ..gp.noise import Observations, linearise
from ..gp.posterior import Posterior
from ..gp.solvers.choice import Solver
from .inflation import Inflation

_LONGEST_STEP = 0.3  # length scales: about as far as the field is linear
_SETTLING_SHARE = 0.9  # of the frames must settle; a few may wander for good on flat field


def own_errors(evidence: Evidence, mean: Floats) -> Floats:
    """(N, rank) the mean of each frame's pose error, in standard deviations: L^T G^T alpha."""
    weighted = evidence.precision_times((evidence.targets - mean)[..., None])
    return (evidence.factors.transpose(0, 2, 1) @ weighted)[..., 0]


def own_variances(roots: Floats, evidence: Evidence) -> Floats:
    """(N, 6) of what is left of errors with these roots, on a map that is taken as known."""
    if evidence.factors.shape[2] != roots.shape[2] or not roots.size:
        return np.square(roots).sum(axis=2)
    left = np.linalg.solve(evidence.error_precision(), roots.transpose(0, 2, 1))
    return np.asarray(np.einsum("nar,nra->na", roots, left))


class Relinearisation:
    def __init__(
        self, observations: Observations, solver: Solver, blur: Floats | float = 0.0
    ) -> None:
        """`blur` is added to the variance with which each frame's readings start."""
        self.solver = solver
        self._measured = self._moved = observations
        self._reach = observations.reach() / solver.model.hyperparameters.length_scale
        self._roots = observations.pose_roots * self._reach[..., None]
        self._inflation = Inflation(observations, solver.context, solver.model)
        self._inflation.blur += blur
        self._errors = np.zeros((len(observations), self._roots.shape[2]))  # in standard deviations
        self.changes: list[float] = []
        self.converged = False
        smooth = linearise(observations, None, "gp", solver.model, self._inflation.variance())
        self._gradients = solver.slopes_at(solver.sketch(smooth), smooth)[1]

    def run(self, max_rounds: int) -> None:
        """Iterate until the poses settle. It may be called again."""
        for _ in range(max_rounds):
            before = self.moves()
            self._inflation.fade()
            self._look_again(self._step(self.evidence()))
            moved = np.linalg.norm((self.moves() - before) * self._reach, axis=1)
            self.changes.append(float(np.quantile(moved, _SETTLING_SHARE)))
            self.converged = self._inflation.is_settled(self.changes[-1])
            if self.converged:
                break

    def moves(self) -> Floats:
        """(N, 6) each frame's shift, and its rotation vector about the map's axes."""
        return (self._measured.pose_roots @ self._errors[..., None])[..., 0]

    def lost_share(self) -> float:
        return self._inflation.lost_share

    def evidence(self) -> Evidence:
        """At the corrected poses."""
        linearised = partial(
            linearise, self._moved, self._gradients, "array_nigp", self.solver.model
        )
        extra = self._inflation.variance()
        evidence = linearised(extra + self._inflation.curvature(linearised(extra), self._roots))
        # The errors' prior is still centred on the measured poses.
        shift = (evidence.factors @ self._errors[..., None])[..., 0]
        return replace(evidence, targets=evidence.targets + shift)

    def _step(self, evidence: Evidence) -> Posterior:
        posterior = self.solver.sketch(evidence)
        step = own_errors(evidence, self.solver.slopes_at(posterior, evidence)[0]) - self._errors
        length = np.linalg.norm((self._roots @ step[..., None])[..., 0], axis=1)
        self._errors += step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]
        return posterior

    def _look_again(self, posterior: Posterior) -> None:
        """Move the frames, and take the field's gradients and each frame's misfit there."""
        measured, moves = self._measured, self.moves()
        arms, values = measured.arms, measured.values
        if moves[:, 3:].any():
            rotations = Rotation.from_rotvec(moves[:, 3:]).as_matrix()
            arms = arms @ rotations.transpose(0, 2, 1)
            values = self.solver.model.turned(values, rotations)
        self._moved = Observations(
            measured.centres + moves[:, :3], arms, values, measured.pose_roots
        )
        mean, self._gradients = posterior.slopes_at_frames(self._moved.centres, self._moved.points)
        self._inflation.take_residuals(values - mean)
