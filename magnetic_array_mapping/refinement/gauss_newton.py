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
from ..gp.models.squared_exponential import Hyperparameters
from ..gp.noise import Observations, covariance_roots, curvature_variance, linearise, sensitivities
from ..gp.posterior import Posterior
from ..gp.solvers.choice import make_solver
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
_SETTLED = 0.3  # RMS change that the last moves make to a reading, in noise_std


class Refiner:
    """Holds the current estimate: each frame's own error, and the errors that frames share."""

    def __init__(
        self,
        observations: Observations,
        hyperparameters: Hyperparameters,
        solver: str,
        drift: Drift | None = None,
        offset_std: float = 0.0,
        context: Evidence | None = None,
    ) -> None:
        """`context` is earlier evidence nearby, which informs the field but does not move."""
        self.hyperparameters, self._solver, self._context = hyperparameters, solver, context
        knots = Knots(drift, observations.centres, hyperparameters.length_scale) if drift else None
        roots = observations.pose_roots
        if knots:
            roots = covariance_roots(roots @ roots.transpose(0, 2, 1) + knots.leftover)
        self._measured = self._moved = replace(observations, pose_roots=roots)
        self._present = np.isfinite(observations.values)
        self._reach = observations.reach() / hyperparameters.length_scale
        self._roots = roots * self._reach[..., None]

        self._loneliness = _loneliness(observations, context, hyperparameters.length_scale)

        self._shared = SharedErrors(knots, offset_std, observations.values.shape[1])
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
        self._fading = hyperparameters.signal_std**2 * blur + offset_std**2
        smooth = linearise(self._moved, None, "gp", hyperparameters, self._fading[:, None])
        self._gradients = self._slopes_at_readings(self._fit(smooth))[1]

    def run(self, max_rounds: int) -> Evidence:
        """Iterate, and return the evidence at the corrected poses. It may be called again."""
        kernel = self.hyperparameters
        for _ in range(max_rounds):
            before = self._moves()
            self._fading *= _FADE
            evidence = self._step_shared(self._linearise())
            posterior = self._fit(evidence)
            self._step_own(evidence, self._slopes_at_readings(posterior)[0])
            self._look_again(posterior)
            moved = np.linalg.norm((self._moves() - before) * self._reach, axis=1)
            # A few frames may wander for good where the field is flat; they do not count.
            self.changes.append(float(np.quantile(moved, 0.9)))
            is_sharp = np.median(self._fading) < kernel.noise_std**2 / 4
            self.converged = (
                is_sharp and self.changes[-1] * kernel.signal_std < _SETTLED * kernel.noise_std
            )
            if self.converged:
                break
        return self._linearise()

    def estimate(self) -> Estimate:
        return Estimate(self._moves(), self._offsets(), self._spread(), self.lost_share())

    def _moves(self) -> Floats:
        own = (self._measured.pose_roots @ self._own_errors[..., None])[..., 0]
        return own + self._shared.moves(self._shared_errors)

    def _offsets(self) -> Floats:
        return self._shared.offsets(self._shared_errors)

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

    def _linearise(self) -> Evidence:
        kernel, moved, gradients = self.hyperparameters, self._moved, self._gradients
        extra = np.maximum(self._fading, _MISFIT_WEIGHT * self._misfits)
        evidence = linearise(moved, gradients, "array_nigp", kernel, extra[:, None])
        # What a frame's pose may still be off by meets the field's curvature.
        precision = evidence.error_precision()
        remaining = self._roots @ np.linalg.solve(precision, self._roots.transpose(0, 2, 1))
        remaining += self._roots @ self._roots.transpose(0, 2, 1) * self._loneliness[:, None, None]
        extra += kernel.signal_std**2 * curvature_variance(remaining)
        evidence = linearise(moved, gradients, "array_nigp", kernel, extra[:, None])
        # The errors' prior is still centred on the measured poses.
        shift = (evidence.factors @ self._own_errors[..., None])[..., 0]
        return replace(evidence, targets=evidence.targets + shift)

    def _step_shared(self, evidence: Evidence) -> Evidence:
        """Step the drift and the offsets, and take what they now explain out of the targets."""
        if not self._shared.size:
            return evidence
        self._system = self._shared.system(
            self._shared_errors, self._with_context(evidence), self._gradients, self.hyperparameters
        )
        step = self._system.solve()
        moves = self._shared.moves(step)
        self._shared_errors += step
        explained = sensitivities(self._moved.arms, self._gradients, moves[..., None])[..., 0]
        explained += self._shared.offsets(step)
        return replace(evidence, targets=evidence.targets - explained * self._present)

    def _step_own(self, evidence: Evidence, mean: Floats) -> None:
        step = own_errors(evidence, mean) - self._own_errors
        length = np.linalg.norm((self._roots @ step[..., None])[..., 0], axis=1)
        self._own_errors += step * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]

    def _look_again(self, posterior: Posterior) -> None:
        """Move the frames, and take the field's gradients and each frame's misfit there."""
        measured, moves = self._measured, self._moves()
        arms = measured.arms
        if moves[:, 3:].any():
            arms = arms @ Rotation.from_rotvec(moves[:, 3:]).as_matrix().transpose(0, 2, 1)
        self._moved = Observations(
            measured.centres + moves[:, :3],
            arms,
            measured.values - self._offsets(),
            measured.pose_roots,
        )
        mean, gradients = posterior.slopes(self._moved.points.reshape(-1, 3))
        self._gradients = gradients.reshape(arms.shape)
        squared = np.nanmean((self._moved.values - mean.reshape(arms.shape[:2])) ** 2, axis=1)
        by_chance = 1 + 4 * np.sqrt(2 / self._present.sum(axis=1))
        self._misfits = np.maximum(squared - by_chance * self.hyperparameters.noise_std**2, 0.0)

    def _with_context(self, evidence: Evidence) -> Evidence:
        return evidence if self._context is None else Evidence.join([evidence, self._context])

    def _fit(self, evidence: Evidence) -> Posterior:
        solve = make_solver(self._solver, self.hyperparameters, is_sketch=True)
        return solve(self._with_context(evidence))

    def _slopes_at_readings(self, posterior: Posterior) -> tuple[Floats, Floats]:
        frames, sensors = self._present.shape
        mean, gradients = posterior.slopes_at_evidence()
        return mean[:frames, :sensors], gradients[:frames, :sensors]


def _loneliness(
    observations: Observations, context: Evidence | None, length_scale: float
) -> Floats:
    """The share of its prior error that a frame keeps, as it helps make the map that places it."""
    centres = observations.centres
    reach = length_scale + np.linalg.norm(observations.arms[0], axis=1).max()
    others = centres if context is None else np.vstack([centres, context.centres])
    distances = cKDTree(others).query(centres, _MANY_FRAMES, distance_upper_bound=reach)[0]
    return _FEW_FRAMES * (1 / np.isfinite(distances).sum(axis=1) - 1 / _MANY_FRAMES)
