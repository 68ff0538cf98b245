"""Self-calibration as a step of the full solve. It goes with the choice of the model, because
each needs the other: a bias spoils the vector model, and only that model finds all of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..common.progress import announced
from ..estimation.calibration.errors import SteadyErrors, timeline_of
from ..estimation.calibration.limits import TOO_LARGE, limits_of
from ..estimation.calibration.pinning import pinned
from ..estimation.calibration.reading_out import is_plausible
from ..estimation.calibration.result import SelfCalibration
from ..estimation.calibration.terms import MOST_SENSORS, offsets_term, terms_of
from ..estimation.estimate import Estimate
from ..estimation.from_measured import Measured
from ..estimation.plan import Plan
from ..estimation.unknowns import Term
from ..gp.models.magnitude import MagnitudeModel
from ..maps.solution import Corrections, Solution
from ..poses.travel import travel_along
from ..settings import Settings
from ..survey.keyframes import Keyframes, Trajectory
from . import model_choice, steps
from .model_choice import Choice

# Metres. On a shorter path one turn can pass for a bias.
_LEAST_TRAVEL = 8.0
_STRIDE = 5  # keyframes, so that the poses' jitter does not count as travel


@dataclass(frozen=True)
class Calibrated:
    measured: Keyframes
    keyframes: Keyframes
    """Without the errors that were found."""
    calibration: SelfCalibration | None = None
    """None if it is turned off, or the survey is too short."""
    biases: Floats | float = 0.0
    """(m,) microtesla that each sensor still adds to its magnitudes."""

    @classmethod
    def of(cls, estimate: Estimate, settings: Settings) -> Calibrated:
        keyframes, found = estimate.keyframes, estimate.calibration
        if found is None:
            return cls(keyframes, keyframes, None, estimate.sensor_offsets)
        if not is_plausible(found.errors):
            none = found.errors.without(*found.errors.present())
            return cls(keyframes, keyframes, SelfCalibration(none, {}, {"survey": TOO_LARGE}))
        # A calibration file has used the strength already, where the field was the Earth's alone.
        if (strength := settings.calibration.field_strength) and settings.calibration_file is None:
            found = pinned(found, keyframes, strength)
        return cls(keyframes, found.errors.corrected(keyframes), found, estimate.sensor_offsets)

    @property
    def unbiased(self) -> Keyframes:
        """What the map is made of."""
        return steps.without_biases(self.keyframes, self.biases)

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
        if corrections is None or not (self.calibration and self.calibration.errors.changes_times):
            return corrections
        own = slice(-len(self.keyframes), None)
        positions, quaternions = corrections.positions.copy(), corrections.quaternions.copy()
        stamped = self._at_stamps(positions[own], quaternions[own])
        positions[own], quaternions[own] = stamped.positions, stamped.quaternions
        return replace(corrections, positions=positions, quaternions=quaternions)

    def carried_to(self, path: Trajectory) -> Calibrated:
        """With the readings taken at these poses."""
        keyframes = replace(self.keyframes, positions=path.positions, quaternions=path.quaternions)
        measured = self._at_stamps(path.positions, path.quaternions)
        return replace(self, measured=measured, keyframes=keyframes)

    def _at_stamps(self, positions: Floats, quaternions: Floats) -> Keyframes:
        read, measured = (
            Rotation.from_quat(np.array(k.quaternions)) for k in (self.keyframes, self.measured)
        )
        turns = Rotation.from_quat(np.array(quaternions)) * read.inv()
        positions = positions + turns.apply(self.measured.positions - self.keyframes.positions)
        return replace(self.measured, positions=positions, quaternions=(turns * measured).as_quat())

    def noted_in(self, solution: Solution) -> Solution:
        """For a solution that has just been extended by these keyframes."""
        corrections = self.at_stamps(solution.corrections)
        return replace(solution, corrections=corrections, self_calibration=self.calibration)


def terms_for(keyframes: Keyframes, channels: int, settings: Settings) -> list[Term]:
    """Those of the calibration that the settings and the survey allow."""
    with_sensors = settings.calibration.estimate_offsets
    terms = offsets_term(keyframes) if with_sensors and channels == 1 else []
    if _is_wanted(keyframes, settings):
        terms += terms_of(keyframes, channels, bool(timeline_of(keyframes).period), with_sensors)
    return terms


def _is_wanted(keyframes: Keyframes, settings: Settings) -> bool:
    travel = travel_along(keyframes.positions[::_STRIDE])[-1]
    return settings.self_calibration and bool(travel >= _LEAST_TRAVEL)


def measured_poses(keyframes: Keyframes, channels: int, plan: Plan, settings: Settings) -> Measured:
    covariances = steps.visible_covariances(keyframes, plan, settings.pose, channels == 3)
    return Measured(keyframes, covariances, channels, settings.iteration.max_rounds)


@announced("Learning the model and the calibration")
def calibrate_and_choose(
    keyframes: Keyframes, plan: Plan, settings: Settings, known: Calibrated | None = None
) -> tuple[Calibrated, Choice]:
    """`known` is what has been found along with the path."""

    def calibrate(channels: int) -> Calibrated:
        if plan.treatment != "refined":
            return Calibrated(keyframes, keyframes)
        if not (terms := terms_for(keyframes, channels, settings)):
            none = SteadyErrors.none(keyframes.present.shape[1], keyframes.recordings()[-1] + 1, 1)
            found = SelfCalibration(none, {}, limits_of(keyframes, {}))
            return Calibrated(
                keyframes, keyframes, found if _is_wanted(keyframes, settings) else None
            )
        estimate = measured_poses(keyframes, channels, plan, settings).calibrate(terms)
        return Calibrated.of(estimate, settings)

    with_vectors = model_choice.tries_vectors(keyframes, settings)
    calibrated = known or calibrate(3 if with_vectors else 1)
    choice = model_choice.choose_model(calibrated.unbiased, plan, settings)
    if not isinstance(choice.learned.model, MagnitudeModel):
        return calibrated, choice
    before = calibrated
    if known is None and with_vectors:
        calibrated = calibrate(1)  # what a model that does not hold has found is not to be trusted
    elif known is not None and choice.learned.bias_std:
        measured = measured_poses(known.unbiased, 1, plan, settings)
        offsets = measured.calibrate(offsets_term(keyframes)).sensor_offsets
        calibrated = replace(known, biases=known.biases + offsets)
    if calibrated is before or calibrated.unbiased is before.unbiased:
        return calibrated, choice
    if choice.is_fault:  # what was fitted to wrong axes may have hidden how they are wrong
        return calibrated, model_choice.choose_model(calibrated.unbiased, plan, settings)
    learned, observations = steps.learn(MagnitudeModel, calibrated.unbiased, plan, settings)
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
