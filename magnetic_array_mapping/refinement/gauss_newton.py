"""Gauss-Newton on the field and the poses together.

Algorithm 1 linearises at the measured poses and discards the pose errors' mean. Here each frame
moves by that mean and is linearised again. Extra noise that fades keeps the first rounds smooth.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..gp.evidence import Evidence
from ..gp.iteration import SETTLED
from ..gp.model import Hyperparameters
from ..gp.noise import Observations, covariance_roots, curvature_variance, linearise, sensitivities
from ..gp.posterior import Posterior
from ..gp.solvers.choice import Solver
from .cliques import CliqueSystem
from .drift import Drift, Knots
from .estimate import Estimate, own_errors
from .shared_errors import SharedErrors
from .spread import DriftSpread

_FADE = 0.5  # of the extra variance, each round
_DRIFT_START = 0.1  # extra variance at the start, as a share of the signal's
_DRIFT_GAIN, _MOST_DRIFT_BLUR = 10.0, 30.0
_LONGEST_STEP = 0.3  # length scales
_MISFIT_WEIGHT = 3.0  # a frame that does not fit gets this much of its misfit as extra variance
_FEW_FRAMES, _MANY_FRAMES = 3, 48  # within a length scale of the array


class Refiner:
    """Holds the current estimate: each frame's own error, and the errors that frames share."""

    def __init__(
        self,
        observations: Observations,
        solver: Solver,
        drift: Drift | None = None,
        bias_std: float = 0.0,
    ) -> None:
        self.solver, hyperparameters = solver, solver.model.hyperparameters
        knots = Knots(drift, observations.centres, hyperparameters.length_scale) if drift else None
        roots = observations.pose_roots
        if knots:
            roots = covariance_roots(roots @ roots.transpose(0, 2, 1) + knots.leftover)
        self._measured = self._moved = replace(observations, pose_roots=roots)
        self._present = np.isfinite(observations.values)
        self._reach = observations.reach() / hyperparameters.length_scale
        self._roots = roots * self._reach[..., None]

        self._loneliness = _loneliness(observations, solver.context, hyperparameters.length_scale)

        self._shared = SharedErrors(knots, bias_std, observations.arms.shape[1])
        self._shared_errors = np.zeros(self._shared.size)
        self._own_errors = np.zeros((len(observations), roots.shape[2]))  # in standard deviations
        self._system: CliqueSystem | None = None
        self._misfits = np.zeros(len(observations))
        self.changes: list[float] = []
        self.converged = False

        blur = np.minimum((self._roots**2).sum(axis=(1, 2)), 1.0)
        if drift:
            # Frames that may have drifted far sharpen last, against the map of the earlier ones.
            so_far = drift.squared_error(observations.centres) / hyperparameters.length_scale**2
            blur += _DRIFT_START + np.minimum(_DRIFT_GAIN * so_far, _MOST_DRIFT_BLUR)
        self._fading = hyperparameters.signal_std**2 * blur + bias_std**2
        smooth = linearise(self._moved, None, "gp", solver.model, self._fading[:, None])
        self._gradients = solver.slopes_at(solver.sketch(smooth), smooth, is_sketch=True)[1]

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.solver.model.hyperparameters

    def run(self, max_rounds: int) -> None:
        """Iterate until the poses settle. It may be called again."""
        kernel, solver = self.hyperparameters, self.solver
        for _ in range(max_rounds):
            before = self._moves()
            self._fading *= _FADE
            evidence = self._step_shared(self.evidence())
            posterior = solver.sketch(evidence)
            self._step_own(evidence, solver.slopes_at(posterior, evidence, is_sketch=True)[0])
            self._look_again(posterior)
            moved = np.linalg.norm((self._moves() - before) * self._reach, axis=1)
            # A few frames may wander for good where the field is flat; they do not count.
            self.changes.append(float(np.quantile(moved, 0.9)))
            is_sharp = np.median(self._fading) < kernel.noise_std**2 / 4
            self.converged = (
                is_sharp and self.changes[-1] * kernel.signal_std < SETTLED * kernel.noise_std
            )
            if self.converged:
                break

    def estimate(self) -> Estimate:
        return Estimate(self._moves(), self._biases(), self._spread(), self.lost_share())

    def _moves(self) -> Floats:
        own = (self._measured.pose_roots @ self._own_errors[..., None])[..., 0]
        return own + self._shared.moves(self._shared_errors)

    def _biases(self) -> Floats:
        return self._shared.biases(self._shared_errors)

    def lost_share(self) -> float:
        """The share of frames that found no place on the map."""
        kernel = self.hyperparameters
        return float(
            np.mean(self._misfits > 4 * kernel.noise_std**2 + 0.005 * kernel.signal_std**2)
        )

    def _spread(self) -> DriftSpread | None:
        knots = self._shared.knots
        if knots is None or self._system is None:
            return None
        variances, with_next = self._system.covariances()
        x = np.arange(len(knots)) * knots.size
        covariances = np.array([[variances[x], with_next[x]], [with_next[x], variances[x + 1]]])
        return DriftSpread(self._moved.centres[knots.frames], covariances.T.copy())

    def evidence(self) -> Evidence:
        """At the corrected poses."""
        kernel, moved, gradients = self.hyperparameters, self._moved, self._gradients
        extra = np.maximum(self._fading, _MISFIT_WEIGHT * self._misfits)
        evidence = linearise(moved, gradients, "array_nigp", self.solver.model, extra[:, None])
        # What a frame's pose may still be off by meets the field's curvature.
        precision = evidence.error_precision()
        remaining = self._roots @ np.linalg.solve(precision, self._roots.transpose(0, 2, 1))
        remaining += self._roots @ self._roots.transpose(0, 2, 1) * self._loneliness[:, None, None]
        extra += kernel.signal_std**2 * curvature_variance(remaining)
        evidence = linearise(moved, gradients, "array_nigp", self.solver.model, extra[:, None])
        # The errors' prior is still centred on the measured poses.
        shift = (evidence.factors @ self._own_errors[..., None])[..., 0]
        return replace(evidence, targets=evidence.targets + shift)

    def _step_shared(self, evidence: Evidence) -> Evidence:
        """Step the drift and the biases, and take what they now explain out of the targets."""
        if not self._shared.size:
            return evidence
        model, directions = self.solver.model, self._shared.directions
        turn_response = model.turn_response(evidence.targets)
        changes = sensitivities(self._moved.arms, self._gradients, directions[None], turn_response)
        self._system = self._shared.system(
            self._shared_errors, self.solver.with_context(evidence), changes, model
        )
        step = self._system.solve()
        self._shared_errors += step
        explained = (changes @ (self._shared.moves(step) @ directions)[..., None])[..., 0]
        explained += np.repeat(self._shared.biases(step), evidence.channels)
        return replace(evidence, targets=evidence.targets - explained * self._present)

    def _step_own(self, evidence: Evidence, mean: Floats) -> None:
        step = own_errors(evidence, mean) - self._own_errors
        length = np.linalg.norm((self._roots @ step[..., None])[..., 0], axis=1)
        self._own_errors += step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]

    def _look_again(self, posterior: Posterior) -> None:
        """Move the frames, and take the field's gradients and each frame's misfit there."""
        measured, moves = self._measured, self._moves()
        arms, values = measured.arms, measured.by_sensor() - self._biases()[:, None]
        values = values.reshape(measured.values.shape)
        if moves[:, 3:].any():
            rotations = Rotation.from_rotvec(moves[:, 3:]).as_matrix()
            arms = arms @ rotations.transpose(0, 2, 1)
            values = self.solver.model.turned(values, rotations)
        self._moved = Observations(
            measured.centres + moves[:, :3], arms, values, measured.pose_roots
        )
        mean, gradients = posterior.slopes(self._moved.points.reshape(-1, 3))
        self._gradients = gradients.reshape(*values.shape, 3)
        squared = np.nanmean((values - mean.reshape(values.shape)) ** 2, axis=1)
        by_chance = 1 + 4 * np.sqrt(2 / self._present.sum(axis=1))
        self._misfits = np.maximum(squared - by_chance * self.hyperparameters.noise_std**2, 0.0)


def _loneliness(
    observations: Observations, context: Evidence | None, length_scale: float
) -> Floats:
    """The share of its prior error that a frame keeps, as it helps make the map that places it."""
    centres = observations.centres
    reach = length_scale + np.linalg.norm(observations.arms[0], axis=1).max()
    others = centres if context is None else np.vstack([centres, context.centres])
    distances = cKDTree(others).query(centres, _MANY_FRAMES, distance_upper_bound=reach)[0]
    return _FEW_FRAMES * (1 / np.isfinite(distances).sum(axis=1) - 1 / _MANY_FRAMES)
