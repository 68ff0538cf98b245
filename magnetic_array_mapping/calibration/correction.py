"""Each sensor's bias and distortion: calibrated = distortion⁻¹ (raw − bias)."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Bools, Floats
from ..errors import MappingError
from ..poses.frames import Frames
from ..settings.spec import MICROTESLA_PER_UNIT

# Raw readings this much weaker or stronger than the calibration's own are in another unit.
_WEAKEST, _STRONGEST = 1 / 30, 8.0


def unit_name(microtesla_per_unit: float) -> str | float:
    """The value of input.unit that gives this factor."""
    names = (n for n, f in MICROTESLA_PER_UNIT.items() if math.isclose(f, microtesla_per_unit))
    return next(names, float(microtesla_per_unit))


class Calibration:
    """(m, 3) biases in microtesla and (m, 3, 3) distortions, and what they were found from."""

    def __init__(
        self,
        biases: Floats,
        distortions: Floats,
        disabled: Bools | None = None,
        field_strength: float | None = None,
        microtesla_per_unit: float | None = None,
        source: str = "The calibration",
    ) -> None:
        self.biases = np.array(biases, dtype=float)
        self.distortions = np.array(distortions, dtype=float)
        self.disabled = np.zeros(len(biases), bool) if disabled is None else np.array(disabled)
        self.field_strength = field_strength
        self.microtesla_per_unit = microtesla_per_unit
        self.source = source
        self._corrections = np.linalg.inv(self.distortions).transpose(0, 2, 1)
        self._corrections[self.disabled] = np.nan
        self._accepted_unit: float | None = None

    def __len__(self) -> int:
        return len(self.biases)

    def apply(self, frames: Frames) -> Floats:
        """(N, m, 3) calibrated microtesla; NaN for a disabled sensor."""
        if frames.readings.ndim != 3:
            raise MappingError(
                f"{self.source} needs three axes a sensor, but the input has only magnitudes. "
                "Give bx, by and bz, or unset calibration_file."
            )
        if frames.readings.shape[1] != len(self):
            raise MappingError(
                f"{self.source} is for {len(self)} sensors, but the input has "
                f"{frames.readings.shape[1]}. Run magmap calibrate on this array."
            )
        if frames.microtesla_per_unit != self._accepted_unit:
            self._check_unit(frames)
        return self.corrected(frames.readings)

    def corrected(self, raw: Floats) -> Floats:
        """The formula alone, on (N, m, 3) microtesla."""
        with np.errstate(invalid="ignore", over="ignore"):
            by_sensor = (raw - self.biases).transpose(1, 0, 2) @ self._corrections
        return np.asarray(by_sensor.transpose(1, 0, 2))

    def _check_unit(self, frames: Frames) -> None:
        """Tesla in a bag and microtesla in a CSV are both right; the readings' size tells.

        Only the first readings are judged, so that a magnet met later is no error.
        """
        now, then = frames.microtesla_per_unit, self.microtesla_per_unit
        changed = 1.0 if then is None or math.isclose(now, then) else now / then
        units = f"input.unit is {unit_name(now)}"
        if then is not None:
            units += f", and was {unit_name(then)} when calibrating"
            if changed != 1 and float in (type(unit_name(now)), type(unit_name(then))):
                raise self._another_unit(units)  # a count's size is not checked by the data
        with np.errstate(over="ignore"):
            norms = np.linalg.norm(frames.readings, axis=2)
        norms = norms[np.isfinite(norms) & (norms > 0)]
        if not norms.size:
            return
        radii = (self.field_strength or 0.0) * np.cbrt(np.abs(np.linalg.det(self.distortions)))
        expected = np.median(np.hypot(np.linalg.norm(self.biases, axis=1), radii)[~self.disabled])
        ratio = np.median(norms) / expected if expected > 0 else 1.0
        too_strong = self.field_strength is not None and ratio > _STRONGEST
        only_relabelled = abs(math.log(ratio / changed)) < abs(math.log(ratio))
        if ratio < _WEAKEST or too_strong or (self.field_strength and only_relabelled):
            raise self._another_unit(
                f"it expects raw readings near {expected:.3g} uT, but they are near "
                f"{np.median(norms):.3g} uT; {units}"
            )
        self._accepted_unit = now

    def _another_unit(self, evidence: str) -> MappingError:
        return MappingError(
            f"{self.source} is for another unit: {evidence}. Correct input.unit, or run "
            "magmap calibrate again with the unit that you map with."
        )
