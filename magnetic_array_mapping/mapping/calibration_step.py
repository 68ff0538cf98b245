"""Self-calibration as a step of the full solve. It goes with the choice of the model, because
each needs the other: a bias spoils the vector model, and only that model finds all of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..common.progress import announced
from ..gp.model import FieldModel, Learned
from ..gp.models.magnitude import MagnitudeModel
from ..gp.models.vector import VectorModel
from ..gp.noise import Observations
from ..maps.solution import Corrections, Solution
from ..poses.travel import travel_along
from ..refinement.plan import Plan
from ..refinement.self_calibration.errors import timeline_of
from ..refinement.self_calibration.fitting import fit
from ..refinement.self_calibration.pinning import pinned
from ..refinement.self_calibration.problem import Problem
from ..refinement.self_calibration.result import SelfCalibration
from ..refinement.self_calibration.terms import MOST_SENSORS
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import model_choice, steps
from .model_choice import Choice

# Metres. On a shorter path the held-out places overlap, and one turn can pass for a bias.
_LEAST_TRAVEL = 8.0
_STRIDE = 5  # keyframes, so that the poses' jitter does not count as travel


@dataclass(frozen=True)
class Calibrated:
    measured: Keyframes
    keyframes: Keyframes
    """Without the errors that were found."""
    calibration: SelfCalibration | None = None
    """None if it is turned off, or the survey is too short."""

    @property
    def sensor_offsets(self) -> Floats:
        """(m,) how much more than the others was taken out of each sensor's mean magnitude."""
        present, kept = (
            self.measured.present,
            self.calibration and self.calibration.errors.present(),
        )
        if not kept or not MOST_SENSORS.keys() & kept:
            return np.zeros(present.shape[1])
        taken = np.ma.masked_array(self.measured.magnitudes - self.keyframes.magnitudes, ~present)
        return np.asarray((taken.mean(axis=0) - taken.mean()).filled(0.0))

    def at_stamps(self, corrections: Corrections | None) -> Corrections | None:
        """Corrections whose last rows are these keyframes', moved back along the path by the lag.
        A path gives the pose at each stamp on the poses' clock, whenever the readings were taken.
        """
        if corrections is None or not (self.calibration and self.calibration.errors.lag.any()):
            return corrections
        own = slice(-len(self.keyframes), None)
        positions, quaternions = corrections.positions.copy(), corrections.quaternions.copy()
        measured = Rotation.from_quat(np.array(self.measured.quaternions))
        turns = Rotation.from_quat(quaternions[own])
        turns = turns * Rotation.from_quat(np.array(self.keyframes.quaternions)).inv()
        positions[own] += turns.apply(self.measured.positions - self.keyframes.positions)
        quaternions[own] = (turns * measured).as_quat()
        return replace(corrections, positions=positions, quaternions=quaternions)

    def noted_in(self, solution: Solution) -> Solution:
        """For a solution that has just been extended by these keyframes."""
        corrections = self.at_stamps(solution.corrections)
        return replace(solution, corrections=corrections, self_calibration=self.calibration)


@announced("Learning the model and the calibration")
def calibrate_and_choose(
    keyframes: Keyframes, plan: Plan, settings: Settings
) -> tuple[Calibrated, Choice]:
    is_short = travel_along(keyframes.positions[::_STRIDE])[-1] < _LEAST_TRAVEL
    if not settings.self_calibration or plan.treatment != "refined" or is_short:
        return Calibrated(keyframes, keyframes), model_choice.choose_model(
            keyframes, plan, settings
        )
    if model_choice.tries_vectors(keyframes, settings):
        learned = steps.learn(VectorModel, keyframes, plan, settings)[0]
        calibrated, learned = _calibrate(keyframes, learned, plan, settings)
        choice = model_choice.choose_model(calibrated.keyframes, plan, settings, learned)
        if choice.learned is learned:
            return calibrated, choice
        # What a model that does not hold has found is not to be trusted either.
        is_as_measured = calibrated.keyframes is keyframes
    else:
        choice, is_as_measured = model_choice.choose_model(keyframes, plan, settings), True

    learned = choice.learned
    if not is_as_measured:
        learned = steps.learn(MagnitudeModel, keyframes, plan, settings)[0]
    calibrated, learned = _calibrate(keyframes, learned, plan, settings)
    if is_as_measured and calibrated.keyframes is keyframes:
        return calibrated, choice
    observations = _observe(calibrated.keyframes, learned.model, plan, settings)
    return calibrated, replace(choice, learned=learned, observations=observations)


def continued(solution: Solution, last: Keyframes, new: Keyframes) -> Calibrated:
    """New keyframes of a live map, without the errors that the latest full solve found.

    `last` ends with the latest keyframe that is in the solution.
    """
    known = solution.self_calibration
    if known is None:
        return Calibrated(new, new)
    recordings = len(known.errors.levels) - 1 + np.cumsum(new.starts)
    known = known.widened(new.present.shape[1], int(recordings[-1]) + 1)
    if not known.errors.present():
        return Calibrated(new, new, known)
    both = Keyframes.join([last, new])
    rows = np.arange(len(last), len(both))
    corrected = known.errors.corrected_rows(both, rows, recordings, timeline_of(both))
    return Calibrated(new, corrected, known)


def _calibrate(
    keyframes: Keyframes, learned: Learned, plan: Plan, settings: Settings
) -> tuple[Calibrated, Learned]:
    """With the model as it is learned from the corrected keyframes."""

    def learn(corrected: Keyframes) -> Learned:
        return steps.learn(type(learned.model), corrected, plan, settings)[0]

    problem = Problem(
        keyframes,
        int(np.prod(learned.model.shape)),
        lambda sample, model: _observe(sample, model, plan, settings),
        drifts=plan.drift is not None,
        with_sensors=settings.calibration.estimate_offsets,
    )
    fitted = fit(problem, learned, learn)
    found, strength = fitted.calibration, settings.calibration.field_strength
    # A calibration file has used the strength already, where the field was the Earth's alone.
    if strength is not None and settings.calibration_file is None:
        found = pinned(found, keyframes, strength)
    calibrated = Calibrated(keyframes, found.errors.corrected(keyframes), found)
    return calibrated, fitted.learned if found is fitted.calibration else learn(
        calibrated.keyframes
    )


def _observe(
    keyframes: Keyframes, model: FieldModel, plan: Plan, settings: Settings
) -> Observations:
    return steps.observe(keyframes, model, model.prior_mean, plan, settings.pose)
