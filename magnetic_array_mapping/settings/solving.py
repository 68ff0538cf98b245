"""Settings of the field's model and its solution."""

from __future__ import annotations

from dataclasses import dataclass

from ..limits import MAX_FIELD
from .spec import setting


# fmt: off
@dataclass(frozen=True)
class KernelSettings:
    length_scale: float | None = setting(
        "float", None, "Length scale l of the field (m). Learned unless given.",
        bounds=(1e-3, 1e3))
    signal_std: float | None = setting(
        "float", None, "Standard deviation of the field (uT). Learned unless given.",
        bounds=(1e-6, MAX_FIELD))
    noise_std: float | None = setting(
        "float", None, "Standard deviation of one reading's noise (uT). Learned unless given.",
        bounds=(1e-9, MAX_FIELD))


@dataclass(frozen=True)
class VarianceSettings:
    scale: float | None = setting(
        "float", None, "Factor on the posterior variance. The three variance settings are "
        "validated on held-out stretches of the path, unless one of them is given, or all three "
        "kernel settings; then this is 1 unless given.", bounds=(1.0, 1e6))
    floor_std: float | None = setting(
        "float", None, "Error that more readings do not average away (uT); its square is added "
        "to the variance. Validated like variance.scale, else 0.", bounds=(0.0, MAX_FIELD))
    shift_std: float | None = setting(
        "float", None, "Position error that a whole pass shares (m); times the field's gradient, "
        "it is added like variance.floor_std. Validated like variance.scale, else 0.",
        bounds=(0.0, 1e6))


@dataclass(frozen=True)
class IterationSettings:
    max_rounds: int = setting(
        "int", 30, "Most rounds of Algorithm 1.", bounds=(1, 1000))
    tolerance: float = setting(
        "float", 0.005, "Algorithm 1 stops when the gradients' RMS change is below this share "
        "of signal_std / length_scale.", bounds=(0.0, 1.0))


@dataclass(frozen=True)
class KeyframeSettings:
    distance: float = setting(
        "float", 0.05, "Travel of the fastest-moving sensor between the frames used (m). 0 uses "
        "every frame.", bounds=(0.0, 100.0))
    max_per_place: int = setting(
        "int", 24, "Most keyframes in one cube of four times keyframe.distance, which keeps "
        "memory level on mapped floor. 0 sets no limit.", bounds=(0, 1_000_000))


@dataclass(frozen=True)
class CalibrationSettings:
    field_strength: float | None = setting(
        "float", None, "The local field strength (uT). It sets the sensors' common scale in magmap "
        "calibrate. Without a calibration_file, it sets the vertical bias of a robot that only "
        "yaws.", bounds=(1e-3, MAX_FIELD))
    estimate_offsets: bool = setting(
        "bool", True, "With refine_poses: estimate each sensor's leftover offset too, and with "
        "self_calibration its own bias and distortion.")
