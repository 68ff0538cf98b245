"""The readings that a calibration is found from: a bounded sample, with dead sensors named."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..common.tally import Tally
from ..errors import MappingError
from ..limits import MAX_FIELD
from ..poses.frames import Frames
from .ellipsoid import extent
from .units import unit_fix

MIN_READINGS = 30
_MAX_FRAMES, _MAX_READINGS = 30_000, 2_000_000


@dataclass(frozen=True)
class Sample:
    readings: Floats
    """(N, m, 3) raw microtesla; NaN where a reading is unusable."""
    microtesla_per_unit: float = 1.0
    mountings: Floats | None = None


def collect(batches: Iterable[Frames], tally: Tally, saturation: float | None = None) -> Sample:
    """Evenly spaced frames from the whole recording, however long it is."""
    parts: list[Floats] = []
    seen, kept, stride = 0, 0, 1
    last = None
    for last in batches:
        if last.readings.ndim != 3:
            raise MappingError("The input has only magnitudes. Calibration needs bx, by and bz.")
        if parts and last.readings.shape[1] != parts[0].shape[1]:
            raise MappingError(
                f"The input changes from {parts[0].shape[1]} to {last.readings.shape[1]} sensors. "
                "Give recordings of one array."
            )
        parts.append(np.array(last.readings[-seen % stride :: stride], dtype=float))
        seen, kept = seen + len(last), kept + len(parts[-1])
        while kept > min(_MAX_FRAMES, _MAX_READINGS // last.readings.shape[1]):
            parts, stride = [np.concatenate(parts)[::2].copy()], 2 * stride
            kept = len(parts[0])
    if last is None or kept < MIN_READINGS:
        raise MappingError(
            f"The input has {kept} frames, and calibration needs at least {MIN_READINGS}. "
            "Record the board being turned for about a minute."
        )
    readings = np.concatenate(parts)
    peaks = np.abs(readings).max(axis=2)
    too_large = np.isfinite(peaks) & (peaks >= (saturation or MAX_FIELD))
    if np.all(too_large | ~np.isfinite(peaks)) and too_large.any():
        raw = float(np.nanmedian(np.linalg.norm(readings, axis=2))) / last.microtesla_per_unit
        raise MappingError(
            f"Every reading is past {saturation or MAX_FIELD:g} uT. "
            f"Check input.unit and input.saturation. {unit_fix(raw) or ''}".rstrip()
        )
    missing = ~np.isfinite(peaks) | (peaks == 0)
    tally.drop("readings", "missing", int(missing.sum()))
    tally.drop("readings", "saturated", int(too_large.sum()))
    readings[missing | too_large] = np.nan
    return Sample(readings, last.microtesla_per_unit, last.mountings)


def fresh(readings: Floats) -> Bools:
    """(N, m) the readings that are there and are not the one before, held."""
    changed = np.ones(readings.shape[:2], bool)
    changed[1:] = np.any(readings[1:] != readings[:-1], axis=2)
    return np.asarray(changed & np.isfinite(readings).all(axis=2))


def faulty_sensors(readings: Floats) -> dict[int, str]:
    """What is wrong with each sensor that does not follow the turns."""
    faults, extents = {}, {}
    for sensor, is_fresh in enumerate(fresh(readings).T):
        present = readings[np.isfinite(readings[:, sensor]).all(axis=1), sensor]
        if len(present) == 0:
            faults[sensor] = "is dead: it gives nothing, NaN or zeros"
        elif len(present) < MIN_READINGS:
            faults[sensor] = f"is dead: it gave only {len(present)} readings"
        elif is_fresh.sum() < MIN_READINGS or not extent(readings[is_fresh, sensor]).any():
            faults[sensor] = "is stuck at ({:.4g}, {:.4g}, {:.4g}) uT".format(*present[-1])
        else:
            extents[sensor] = extent(readings[is_fresh, sensor])
    if not extents:
        return faults
    widest = np.quantile([spans.max() for spans in extents.values()], 0.75)
    narrowest = np.quantile([spans.min() for spans in extents.values()], 0.75)
    for sensor, spans in extents.items():
        if spans.max() < 0.1 * widest:
            faults[sensor] = "is dead: it hardly changes while the others do"
        elif spans.min() < 0.1 * narrowest and narrowest > 0.3 * widest:
            faults[sensor] = f"is stuck on its {'xyz'[int(np.argmin(spans))]} axis"
    return dict(sorted(faults.items()))
