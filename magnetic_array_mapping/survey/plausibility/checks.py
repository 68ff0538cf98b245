"""Each check compares a sample of the survey with what holds for any walk or drive indoors."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...calibration.units import unit_advice
from ...limits import MAX_EXTENT
from ...settings import Settings
from .sample import Finding, Sample

_TOP_SPEED = 20.0  # m/s: past any robot indoors, and a slow robot whose centimetres pass for metres
_LONGEST_SCALE = 25.0  # metres over which the field stays alike; indoors it is 0.2 to 3
_MILLIMETRE_SCALE = 200.0  # what the shortest of those becomes when millimetres pass for metres
_STRONGEST = 1e5  # microtesla
_FEW_KEYFRAMES = 5
_DEGREES_ACROSS = 0.01  # a site of a kilometre
_FLAT = 0.15  # of the height, below which a path is too thin to be stairs
_LEAST_HEIGHT = 1.0  # metres


def strength(sample: Sample, settings: Settings) -> Finding | None:
    """Readings in too fine a unit are past the range of any compass."""
    median = float(np.median(sample.magnitudes))
    if median < _STRONGEST or settings.input.unit is not None:
        return None
    return Finding(unit_advice(median, float(sample.units[0])) or "", is_fatal=True)


def scale(sample: Sample, settings: Settings) -> Finding | None:
    """Positions in too fine a unit make the body fast, and the field slow to change."""
    speed, length = _speed(sample), _length_scale(sample)
    is_fast, is_stretched = (speed or 0) > _TOP_SPEED, (length or 0) > _LONGEST_SCALE
    is_room_sized = sample.extent.max() < _LONGEST_SCALE if length is None else not is_stretched
    if is_fast and is_room_sized:
        return Finding(
            f"the array moves at {speed:.0f} m/s. Check the unit of its times (csv.time_unit) and "
            "of its positions (pose.unit)."
        )
    if not (is_fast or is_stretched) or settings.pose.unit == "m":
        return None
    if sample.extent.max() > MAX_EXTENT and not is_fast:
        return None  # the map's own limit refuses it
    signs = [f"the path spans {sample.extent.max():,.0f} m"]
    signs += [f"the array moves at {speed:,.0f} m/s"] if speed and is_fast else []
    signs += [f"the field stays alike over {length:,.0f} m"] if length and is_stretched else []
    is_finest = (length or 0) > _MILLIMETRE_SCALE or (speed or 0) > 10 * _TOP_SPEED
    likely, other = ("mm", "cm") if is_finest else ("cm", "mm")
    return Finding(
        f"{', and '.join(signs)}, which no survey indoors does. Set pose.unit to {likely} if the "
        f"positions are in that unit, or else to {other}; if they are metres after all, to m.",
        is_fatal=settings.pose.unit is None and (is_fast or (is_finest and speed is None)),
    )


def travel(sample: Sample, settings: Settings) -> Finding | None:
    """Positions in too coarse a unit leave a handful of keyframes."""
    across, turn = float(np.linalg.norm(sample.extent)), sample.turning
    steps = (across + turn * sample.reaches.max()) / (settings.keyframe.distance or 0.05)
    if steps >= _FEW_KEYFRAMES:
        return None
    x, y, _ = np.abs(np.median(sample.positions, axis=0))
    is_geographic = min(x, y) <= 90 and 1 < max(x, y) <= 180
    is_tiny = 0 < sample.extent[:2].max() < _DEGREES_ACROSS
    if is_geographic and is_tiny and _length_scale(sample) and _runs_smoothly(sample.positions):
        return Finding(
            f"the position stays within {across:.2g} of ({x:.4f}, {y:.4f}) while the field "
            "changes, so it looks like degrees of latitude and longitude. Convert it to metres, "
            "such as UTM; if it is in metres, set pose.unit to m.",
            is_fatal=settings.pose.unit is None,
        )
    return Finding(
        f"the path is only {across:.2g} m across, which makes a handful of keyframes. Check that "
        "the poses follow the array and are in metres (pose.unit), or lower keyframe.distance.",
        may_pass=True,
    )


def up_axis(sample: Sample, settings: Settings) -> Finding | None:
    """A body travels far along the floor, and little up and down."""
    x, y, z = sample.extent
    if z < _LEAST_HEIGHT or min(x, y) > _FLAT * z:
        return None
    shape = f"the path spans {z:.1f} m in height, but only {min(x, y):.2f} m across"
    if y > _FLAT * z:
        advice = "If x is up, exchange the axes with csv.columns or pose.columns."
    else:
        likely = "z" if settings.pose.up_axis == "y" else "y"
        advice = (
            f"If the poses' {likely} axis is the one that points up, set pose.up_axis to {likely}."
        )
    return Finding(f"{shape}, as if it ran along a wall. {advice}")


def _speed(sample: Sample) -> float | None:
    """While under way. None without times, or if the rows are not a path."""
    seconds = np.diff(sample.times)
    steps = np.linalg.norm(np.diff(sample.positions, axis=0), axis=1)[seconds > 0]
    if not len(steps) or not _runs_smoothly(sample.positions):
        return None
    return float(np.quantile(steps / seconds[seconds > 0], 0.9))


def _runs_smoothly(positions: Floats) -> bool:
    """Whether most of the longer steps go on the way that the one before went."""
    moves = np.diff(positions, axis=0)
    products = np.einsum("nk,nk->n", moves[1:], moves[:-1])
    longer = products[np.abs(products) >= np.quantile(np.abs(products), 0.75)]
    return bool(np.mean(longer > 0) > 0.8)


def _length_scale(sample: Sample) -> float | None:
    """The travel in which the field changes by its own spread. None if the rows are unrelated."""
    steps = np.linalg.norm(np.diff(sample.positions, axis=0), axis=1)
    is_usual = steps <= np.quantile(steps, 0.95)
    values = np.clip(sample.magnitudes, *np.quantile(sample.magnitudes, [0.01, 0.99]))
    change = float(np.sqrt(np.mean(np.diff(values)[is_usual] ** 2)))
    if not 1e-6 * values.mean() < change < 0.7 * values.std():
        return None
    return float(values.std() * np.sqrt(np.mean(steps[is_usual] ** 2)) / change)
