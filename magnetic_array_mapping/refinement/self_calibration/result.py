"""What self-calibration found. A map stores it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from .errors import SteadyErrors


@dataclass(frozen=True, eq=False)
class SelfCalibration:
    errors: SteadyErrors
    """Those that were kept, and taken out of the map's readings. The others are zero."""
    stds: dict[str, Floats]
    """Of each term that was tested, kept or not, in the shape of its values. NaN stands for a
    value that the survey does not determine."""
    notes: dict[str, str] = field(default_factory=dict)
    """What the survey cannot show, in a sentence for each term that it concerns."""

    def widened(self, sensors: int, recordings: int) -> SelfCalibration:
        """Nothing is known of the sensors and recordings that came later."""
        errors, stds = self.errors.widened(sensors, recordings), {}
        for name, known in self.stds.items():
            stds[name] = np.full_like(getattr(errors, name), np.nan)
            stds[name][: len(known)] = known
        return replace(self, errors=errors, stds=stds)

    def renumbered(self, numbers: Ints, recordings: int) -> SelfCalibration:
        """It was found from the recordings with these numbers, and says nothing of the rest."""

        def spread_out(by_name: dict[str, Floats], unknown: float) -> dict[str, Floats]:
            wider = {}
            for name in by_name.keys() & {"levels", "recording_biases"}:
                wider[name] = np.full((recordings, by_name[name].shape[1]), unknown)
                wider[name][numbers] = by_name[name]
            return by_name | wider

        errors = SteadyErrors(**spread_out(self.errors.by_name(), 0.0))
        return replace(self, errors=errors, stds=spread_out(self.stds, np.nan))

    def to_header(self) -> dict[str, Any]:
        """In types that JSON can hold. The report shows the same."""
        return {
            "kept": self.errors.present(),
            "values": {name: values.tolist() for name, values in self.errors.by_name().items()},
            "stds": {k: np.where(np.isnan(v), None, v).tolist() for k, v in self.stds.items()},  # type: ignore[call-overload]
            "notes": dict(self.notes),
        }

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> SelfCalibration:
        """Raises KeyError, TypeError or ValueError if the header is not valid."""
        errors = SteadyErrors(**{k: np.array(v, float) for k, v in header["values"].items()})
        stds = {name: np.array(values, float) for name, values in header["stds"].items()}
        recordings, channels = errors.levels.shape
        expected = SteadyErrors.none(len(errors.sensor_biases), recordings, channels).by_name()
        for name, values in [*errors.by_name().items(), *stds.items()]:
            if values.shape != expected[name].shape or channels not in (1, 3):
                raise ValueError(f"the self-calibration's {name} has the shape {values.shape}")
        if not all(np.isfinite(values).all() for values in errors.by_name().values()):
            raise ValueError("the self-calibration holds a value that is not finite")
        return cls(errors, stds, {name: str(note) for name, note in header["notes"].items()})
