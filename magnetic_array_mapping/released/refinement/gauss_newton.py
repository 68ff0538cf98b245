"""Refinement on the map, with drift and sensors' biases stepped between its rounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...estimation.own_errors import Relinearisation
from ...estimation.spread import DriftSpread
from ...gp.evidence import Evidence
from ...gp.model import Hyperparameters
from ...gp.noise import Observations, covariance_roots, sensitivities
from ...gp.posterior import Posterior
from ...gp.solvers.choice import Solver
from .cliques import CliqueSystem
from .drift import Drift, Knots
from .estimate import Estimate
from .shared_errors import SharedErrors

_DRIFT_BLUR = 10.0  # frames that may have drifted further sharpen last


class Refiner(Relinearisation):
    def __init__(
        self,
        observations: Observations,
        solver: Solver,
        drift: Drift | None = None,
        bias_std: float = 0.0,
    ) -> None:
        scales, centres, roots = (
            solver.model.hyperparameters,
            observations.centres,
            observations.pose_roots,
        )
        knots, blur = None, np.full(len(centres), bias_std**2)
        if drift:
            knots = Knots(drift, centres, scales.length_scale)
            roots = covariance_roots(roots @ roots.transpose(0, 2, 1) + knots.leftover)
            blur += (
                _DRIFT_BLUR
                * drift.squared_error(centres)
                * (scales.signal_std / scales.length_scale) ** 2
            )
        self._shared = SharedErrors(knots, bias_std, observations.arms.shape[1])
        self._shared_errors, self._values = np.zeros(self._shared.size), observations.by_sensor()
        self._system: CliqueSystem | None = None
        super().__init__(replace(observations, pose_roots=roots), solver, blur)

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.solver.model.hyperparameters

    def moves(self) -> Floats:
        return super().moves() + self._shared.moves(self._shared_errors)

    def estimate(self) -> Estimate:
        biases, knots, spread = self._shared.biases(self._shared_errors), self._shared.knots, None
        if knots and self._system:
            (variances, with_next), x = (
                self._system.covariances(),
                np.arange(len(knots)) * knots.size,
            )
            covariances = np.array([[variances[x], with_next[x]], [with_next[x], variances[x + 1]]])
            headings = variances[x + 2] if knots.size == 3 else None
            spread = DriftSpread(self._moved.centres[knots.frames], covariances.T, headings)
        return Estimate(self.moves(), biases, spread, self.lost_share())

    def _step(self, evidence: Evidence) -> Posterior:
        shared, model = self._shared, self.solver.model
        if not shared.size:
            return super()._step(evidence)
        turning = model.turn_response(evidence.targets)
        changes = sensitivities(self._moved.arms, self._gradients, shared.directions[None], turning)
        self._system = shared.system(
            self._shared_errors, self.solver.with_context(evidence), changes, model
        )
        step = self._system.solve()
        self._shared_errors += step
        values = self._values - shared.biases(self._shared_errors)[:, None]
        self._measured = replace(self._measured, values=values.reshape(len(values), -1))
        explained = (changes @ (shared.moves(step) @ shared.directions)[..., None])[..., 0]
        explained += np.repeat(shared.biases(step), evidence.channels)
        return super()._step(
            replace(evidence, targets=evidence.targets - explained * (evidence.weights > 0))
        )
