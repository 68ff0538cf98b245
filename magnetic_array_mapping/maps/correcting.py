"""Applies what a map's survey found out about its array to another recording of that array."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..calibration.correction import Calibration
from ..common.tally import Tally
from ..estimation.calibration.errors import OF_RECORDINGS, SteadyErrors
from ..estimation.calibration.wording import listed
from ..poses.frames import Frames
from ..poses.retiming import Retimer
from ..settings import Settings
from ..survey.readings import magnitudes, vectors
from .field_map import FieldMap

_SAME_PLACE = 0.005  # metres between a sensor of the map and of the recording
_MOUNT = ("mount_position", "mount_rotation")
_OF_VECTORS = ("bias", "distortion", "sensor_biases", "sensor_distortions")


class FrameCorrector:
    """Call it on each batch in turn. It gives calibrated frames, which need no further calibration.

    `settings` are those that the recording is read with. Where they differ from the map's, they
    may hold a correction already, so that part is left out.
    """

    def __init__(
        self,
        field_map: FieldMap,
        calibration: Calibration | None = None,
        tally: Tally | None = None,
        settings: Settings | None = None,
        self_calibration: bool = True,
    ) -> None:
        self._map, self._calibration, self._tally = field_map, calibration, tally or Tally()
        errors = field_map.steady_errors.widened(field_map.used.shape[1], 1)
        self._errors = errors.without(*OF_RECORDINGS)
        if not self_calibration:
            self._errors = self._errors.without(*self._errors.present())
        if settings is not None:
            self._leave_to(settings)
        self._retimer = Retimer(-self._errors.lag.item())
        self.applied: list[str] = []
        """The terms that have been applied so far, by their names in the report."""

    def __call__(self, frames: Frames) -> Frames:
        is_same_array = self._is_same_array(frames)
        errors = self._usable(frames, is_same_array)
        self.applied = list(dict.fromkeys(self.applied + errors.present()))
        if errors.lag.any():
            frames = self._retimer(frames)
        readings = vectors(frames, self._calibration)
        if readings is None:
            readings = frames.readings
        elif errors.changes_vectors:
            with np.errstate(invalid="ignore", over="ignore"):
                readings = np.where(
                    readings.any(axis=2, keepdims=True), errors.vectors(readings), 0.0
                )
        offsets = errors.offsets(frames.offsets)
        frames = replace(frames, readings=readings, offsets=offsets, mountings=None)
        return self._without_biases(frames, is_same_array)

    def _leave_to(self, settings: Settings) -> None:
        def name(file: str | None) -> str | None:
            return file and Path(file).name

        own = self._map.settings
        is_changed = {
            "input.time_offset": settings.input.time_offset != own.input.time_offset,
            "calibration_file": name(settings.calibration_file) != name(own.calibration_file),
            "array.position": settings.array.position not in (None, own.array.position),
            "array.orientation": settings.array.orientation not in (None, own.array.orientation),
        }
        terms = ("lag",), (*_OF_VECTORS, _MOUNT[1]), _MOUNT[:1], _MOUNT[1:]
        for (setting, differs), names in zip(is_changed.items(), terms, strict=True):
            if differs:
                self._errors = self._skipping(self._errors, names, f"{setting} is not the map's")

    def _usable(self, frames: Frames, is_same_array: bool) -> SteadyErrors:
        errors = self._errors
        if not is_same_array:
            return self._skipping(errors, errors.present(), "the sensors' offsets differ")
        if frames.times is None:
            errors = self._skipping(errors, ["lag"], "the recording has no times")
        if frames.readings.ndim == 2:
            errors = self._skipping(errors, _OF_VECTORS, "the recording has only magnitudes")
        if (frames.quaternions is not None) != self._map.keyframes.oriented[-1]:
            errors = self._skipping(errors, _MOUNT, "only one of the two has orientations")
        return errors

    def _skipping(
        self, errors: SteadyErrors, names: tuple[str, ...] | list[str], cause: str
    ) -> SteadyErrors:
        if skipped := [name for name in errors.present() if name in names]:
            self._tally.warn(
                f"The map's self-calibration of the {listed(skipped)} is not applied, because "
                f"{cause}."
            )
        return errors.without(*skipped)

    def _is_same_array(self, frames: Frames) -> bool:
        known, is_placed = self._map.keyframes.offsets[-1], np.isfinite(frames.offsets)
        return known.shape == frames.offsets.shape and np.allclose(
            known[is_placed], frames.offsets[is_placed], atol=_SAME_PLACE
        )

    def _without_biases(self, frames: Frames, is_same_array: bool) -> Frames:
        """Without the constant that the magnitude model found each sensor to add."""
        corrections = self._map.solution.corrections
        if corrections is None or not corrections.sensor_biases.any():
            return frames
        if not is_same_array:
            self._tally.warn(
                "The recording is from another array, so the map's sensor offsets are not applied."
            )
            return frames
        biases = corrections.biases_of(len(frames.offsets))
        if frames.readings.ndim == 2:
            return replace(frames, readings=frames.readings - biases)
        lengths = magnitudes(frames)
        with np.errstate(invalid="ignore"):
            shrink = 1 - biases / np.where(lengths > 0, lengths, np.inf)
            return replace(frames, readings=frames.readings * shrink[..., None])
