"""Reads an input as `magmap build` would, solves nothing, and says in words what came of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..calibration.units import unit_advice
from ..common.tally import Tally
from ..errors import MappingError
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.plausibility import checked
from .quiet_tally import QuietTally
from .tables.csv_survey import read_csv_survey

_SAMPLES_A_BATCH = 10_000


def summarise_table(path: Path, settings: Settings) -> Iterator[str]:
    yield f"Table: {path}"
    missing = []
    for need_poses in (True, False):
        tally = QuietTally()
        batches = read_csv_survey(path, settings, tally, need_poses)
        try:
            yield from trial(batches, str(path), settings if need_poses else None, tally)
            break
        except MappingError as error:
            missing.append(str(error))
    yield from verdict(missing[:1])


def trial(batches: Iterable[Frames], name: str, posed: Settings | None, tally: Tally) -> list[str]:
    """`posed` are the settings, if the frames have poses. They are being counted in `tally`."""
    frame_count = sensor_count = reading_count = unreadable = 0
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    samples, unit = [], 1.0
    for frames in batches if posed is None else checked(batches, posed, tally, name):
        with np.errstate(over="ignore"):
            norms = np.linalg.norm(np.atleast_3d(frames.readings), axis=-1).ravel()
        finite = norms[np.isfinite(norms)]
        samples.append(finite[:: 1 + len(finite) // _SAMPLES_A_BATCH].copy())
        frame_count, sensor_count = frame_count + len(frames), len(frames.offsets)
        reading_count += len(norms)
        unreadable += len(norms) - len(finite)
        low = np.minimum(low, frames.positions.min(axis=0))
        high = np.maximum(high, frames.positions.max(axis=0))
        unit = frames.microtesla_per_unit
    if unreadable == reading_count:
        raise MappingError(f"All readings of {name} are NaN. Check the driver.")
    median = float(np.median(np.concatenate(samples)))
    if advice := unit_advice(median, unit):
        tally.warn(advice)
    lines = [
        f"Frames: {frame_count:,} of {sensor_count} sensor{'s' * (sensor_count != 1)}; "
        f"{unreadable / reading_count:.1%} of the readings are missing or NaN",
        f"Median field: {median:.4g} uT" + "; check input.unit" * bool(advice),
    ]
    if posed is not None:
        lines.append(f"Path: {extent_text(low, high)}")
    return lines + dropped_lines(tally.dropped()) + [f"Warning: {w}" for w in tally.warnings()]


def verdict(missing: list[str]) -> Iterator[str]:
    yield "Missing for mapping:" if missing else "Nothing is missing for mapping."
    yield from (f"  {line}" for line in dict.fromkeys(missing))


def extent_text(low: Floats, high: Floats) -> str:
    return (
        ", ".join(f"{a} {b:.2f} to {c:.2f}" for a, b, c in zip("xyz", low, high, strict=True))
        + " m"
    )


def dropped_lines(dropped: dict[str, dict[str, int]]) -> list[str]:
    return [
        f"Left out {unit}: "
        + ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in reasons.items())
        + "."
        for unit, reasons in dropped.items()
    ]
