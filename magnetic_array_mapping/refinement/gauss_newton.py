"""Gauss-Newton on the field and the poses together.

Algorithm 1 linearises at the measured poses and discards the pose errors' mean. Here each frame
moves by that mean and is linearised again. Extra noise that fades keeps the first rounds smooth.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..gp.evidence import Evidence
from ..gp.model import Hyperparameters
from ..gp.noise import Observations, covariance_roots, linearise, sensitivities
from ..gp.posterior import Posterior
from ..gp.solvers.choice import Solver
from .cliques import CliqueSystem
from .doubt import Doubt
from .drift import Drift, Knots
from .estimate import Estimate, own_errors
from .persistence import Persistence, PersistentKnots
from .shared_errors import PathKnots, SharedErrors
from .spread import DriftSpread

_LONGEST_STEP = 0.3  # length scales: about as far as the field is linear
_SETTLING_SHARE = 0.9  # of the frames must settle; a few may wander for good on flat field


class Refiner:
    """Holds the current estimate: each frame's own error, and the errors that frames share."""

    def __init__(
        self,
        observations: Observations,
        solver: Solver,
        drift: Drift | None = None,
        bias_std: float = 0.0,
        persistence: Persistence | None = None,
        start: tuple[Estimate, Posterior] | None = None,
    ) -> None:
        """`start` is where another refinement of the same frames ended."""
        self.solver, hyperparameters = solver, solver.model.hyperparameters
        knots, roots = _knots_and_own_roots(
            observations, hyperparameters.length_scale, drift, persistence
        )
        self._measured = self._moved = replace(observations, pose_roots=roots)
        self._present = np.isfinite(observations.values)
        self._reach = observations.reach() / hyperparameters.length_scale
        self._roots = roots * self._reach[..., None]

        self._doubt = Doubt(observations, solver.context, solver.model, drift, bias_std)
        self._shared = SharedErrors(knots, bias_std, observations.arms.shape[1])
        self._shared_errors = np.zeros(self._shared.size)
        self._own_errors = np.zeros((len(observations), roots.shape[2]))  # in standard deviations
        self._system: CliqueSystem | None = None
        self.changes: list[float] = []
        self.converged = False

        if start is None:
            smooth = linearise(self._moved, None, "gp", solver.model, self._doubt.variance())
            self._gradients = solver.slopes_at(solver.sketch(smooth), smooth)[1]
        else:
            self._start_from(*start)

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.solver.model.hyperparameters

    def run(self, max_rounds: int) -> None:
        """Iterate until the poses settle. It may be called again."""
        solver = self.solver
        for _ in range(max_rounds):
            before = self._moves()
            self._doubt.fade()
            evidence = self._step_shared(self.evidence())
            posterior = solver.sketch(evidence)
            self._step_own(evidence, solver.slopes_at(posterior, evidence)[0])
            self._look_again(posterior)
            moved = np.linalg.norm((self._moves() - before) * self._reach, axis=1)
            self.changes.append(float(np.quantile(moved, _SETTLING_SHARE)))
            self.converged = self._doubt.is_settled(self.changes[-1])
            if self.converged:
                break

    def _start_from(self, estimate: Estimate, posterior: Posterior) -> None:
        self._shared_errors = self._shared.nearest_to(estimate.moves, estimate.biases)
        rest = estimate.moves - self._shared.moves(self._shared_errors)
        self._own_errors = (np.linalg.pinv(self._measured.pose_roots) @ rest[..., None])[..., 0]
        self._doubt.fade(kept=0.0)
        self._look_again(posterior)

    def estimate(self) -> Estimate:
        return Estimate(self._moves(), self._biases(), self._spread(), self.lost_share())

    def _moves(self) -> Floats:
        own = (self._measured.pose_roots @ self._own_errors[..., None])[..., 0]
        return own + self._shared.moves(self._shared_errors)

    def _biases(self) -> Floats:
        return self._shared.biases(self._shared_errors)

    def lost_share(self) -> float:
        return self._doubt.lost_share

    def spread_here(self, share: float) -> DriftSpread | None:
        """A share of what stays uncertain of the shared errors, without stepping them."""
        self._linearise_shared(self.evidence())
        return self._spread(share)

    def _spread(self, share: float = 1.0) -> DriftSpread | None:
        knots = self._shared.knots
        if knots is None or self._system is None:
            return None
        variances, with_next = self._system.covariances()
        x = np.arange(len(knots)) * knots.size
        covariances = np.array([[variances[x], with_next[x]], [with_next[x], variances[x + 1]]])
        headings = share * variances[x + 2] if knots.size == 3 else None
        return DriftSpread(self._moved.centres[knots.frames], share * covariances.T, headings)

    def evidence(self) -> Evidence:
        """At the corrected poses."""
        linearised = partial(
            linearise, self._moved, self._gradients, "array_nigp", self.solver.model
        )
        extra = self._doubt.variance()
        evidence = linearised(extra + self._doubt.curvature(linearised(extra), self._roots))
        # The errors' prior is still centred on the measured poses.
        shift = (evidence.factors @ self._own_errors[..., None])[..., 0]
        return replace(evidence, targets=evidence.targets + shift)

    def _linearise_shared(self, evidence: Evidence) -> tuple[CliqueSystem, Floats]:
        """The shared errors' cost, and how the values follow them."""
        model, directions = self.solver.model, self._shared.directions
        turn_response = model.turn_response(evidence.targets)
        changes = sensitivities(self._moved.arms, self._gradients, directions[None], turn_response)
        self._system = self._shared.system(
            self._shared_errors, self.solver.with_context(evidence), changes, model
        )
        return self._system, changes

    def _step_shared(self, evidence: Evidence) -> Evidence:
        """Step the drift and the biases, and take what they now explain out of the targets."""
        if not self._shared.size:
            return evidence
        system, changes = self._linearise_shared(evidence)
        step, directions = system.solve(), self._shared.directions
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
        self._doubt.take_residuals(values - mean.reshape(values.shape))


def _knots_and_own_roots(
    observations: Observations,
    length_scale: float,
    drift: Drift | None,
    persistence: Persistence | None,
) -> tuple[PathKnots | None, Floats]:
    """The pose errors, split into what frames share along the path and what is each one's own."""
    roots = observations.pose_roots
    if drift:
        knots = Knots(drift, observations.centres, length_scale)
        return knots, covariance_roots(roots @ roots.transpose(0, 2, 1) + knots.leftover)
    if persistence:
        lasting = PersistentKnots(persistence, observations, length_scale)
        return lasting, covariance_roots(lasting.own_covariances)
    return None, roots
