"""What self-calibration found. A map stores it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from .errors import OF_RECORDINGS, SteadyErrors


@dataclass(frozen=True, eq=False)
class SelfCalibration:
    errors: SteadyErrors
    """Those that were kept, and taken out of the map's readings. The others are zero."""
    stds: dict[str, Floats]
    """Of each term that was tested, kept or not, in the shape of its values. NaN stands for a
    value that the survey does not determine."""
    notes: dict[str, str] = field(default_factory=dict)
    """What the survey cannot show, in a sentence for each term that it concerns."""

    @property
    def level_variance(self) -> float:
        """Of the sensors' mean bias along an axis that the survey cannot show, by their spread."""
        own = self.errors.sensor_biases
        is_unknown = np.isnan(self.stds.get("bias", np.full(3, np.nan)))
        return float((own.var(axis=0) * is_unknown).max()) / len(own)

    def widened(self, sensors: int, recordings: int) -> SelfCalibration:
        """Nothing is known of the sensors and recordings that came later."""
        errors, stds = self.errors.widened(sensors, recordings), {}
        for name, known in self.stds.items():
            stds[name] = np.full_like(getattr(errors, name), np.nan)
            stds[name][: len(known)] = known
        return replace(self, errors=errors, stds=stds)

    def renumbered(self, numbers: Ints, recordings: int) -> SelfCalibration:
        """It was found from the recordings with these numbers, and says nothing of the rest."""

        def spread_out(values: Floats, unknown: float) -> Floats:
            wider = np.full((recordings, *values.shape[1:]), unknown)
            wider[numbers] = values
            return wider

        return self._by_recording(spread_out)

    def only(self, recordings: Ints) -> SelfCalibration:
        """For a survey of these recordings alone."""
        return self._by_recording(lambda values, _: values[recordings])

    def _by_recording(self, change: Callable[[Floats, float], Floats]) -> SelfCalibration:
        values = {k: change(getattr(self.errors, k), 0.0) for k in (*OF_RECORDINGS, "spans")}
        stds = {k: change(v, np.nan) for k, v in self.stds.items() if k in OF_RECORDINGS}
        return replace(self, errors=replace(self.errors, **values), stds=self.stds | stds)

    def to_header(self) -> dict[str, Any]:
        """In types that JSON can hold. The report shows the same."""
        return {
            "kept": self.errors.present(),
            "values": {name: values.tolist() for name, values in self.errors.by_name().items()},
            "stds": {k: np.where(np.isnan(v), None, v).tolist() for k, v in self.stds.items()},  # type: ignore[call-overload]
            "notes": dict(self.notes),
            "spans": self.errors.spans.tolist(),
        }

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> SelfCalibration:
        """Raises KeyError, TypeError or ValueError if the header is not valid."""
        values = {name: np.array(own, float) for name, own in header["values"].items()}
        stds = {name: np.array(own, float) for name, own in header["stds"].items()}
        recordings, channels = values["levels"].shape
        none = SteadyErrors.none(len(values["sensor_biases"]), recordings, channels)
        values["spans"] = np.array(header.get("spans", none.spans), float)
        for name, own in [*values.items(), *stds.items()]:
            if own.shape != vars(none)[name].shape or channels not in (1, 3):
                raise ValueError(f"the self-calibration's {name} has the shape {own.shape}")
        if not all(np.isfinite(own).all() for own in values.values()):
            raise ValueError("the self-calibration holds a value that is not finite")
        errors = replace(none, **values)  # format 2 had fewer terms
        return cls(errors, stds, {name: str(note) for name, note in header["notes"].items()})
