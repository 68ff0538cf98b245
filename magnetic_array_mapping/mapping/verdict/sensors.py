"""Sensors that have died: they are silent or stuck, or give only noise."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools
from ...common.words import listed
from ...survey.keyframes import Keyframes
from .finding import Finding, spans_in_words, stamps_of

_BLOCK, _MOST_BLOCKS = 20, 500  # keyframes in a block, at least: about a metre
_LEAST_BLOCKS, _LEAST_SHARE = 2, 0.05  # of a death; a shorter one is a dropout
_LIVELY = 4.0  # variance over that of the noise, where the field clearly changes
_TURN = 0.5  # radians that must change a sensor's vector, however even the field is
_STILL = 1.0  # microtesla: more than a sensor's noise, and less than such a turn gives


def dead_sensors(keyframes: Keyframes, used: Bools) -> list[Finding]:
    """`used` is what the screening has left."""
    if not (has_reading := keyframes.present.any(axis=1)).all():  # such as before a pose's jump
        keyframes, used = keyframes.in_use(keyframes.present), used[has_reading]
    size = max(_BLOCK, len(keyframes) // _MOST_BLOCKS)
    blocks = len(keyframes) // size
    if blocks < _LEAST_BLOCKS:
        return []
    is_there = used[: blocks * size].reshape(blocks, size, -1)
    is_silent = is_there.mean(axis=1) < 0.5
    if used.shape[1] > 1:  # what all sensors lack is no fault of one
        is_silent &= ~is_silent.all(axis=1, keepdims=True)
    is_deaf, is_hearing = _deafness(keyframes, is_there)
    findings = []
    for is_bad, is_good, spoils in ((is_silent, ~is_silent, False), (is_deaf, is_hearing, True)):
        by_span: dict[tuple[int, int], list[int]] = {}
        for sensor in np.flatnonzero(is_bad.any(axis=0)).tolist():
            if span := _death(is_bad[:, sensor], is_good[:, sensor]):
                last = len(keyframes) if span[1] == blocks else span[1] * size
                by_span.setdefault((span[0] * size, last - 1), []).append(sensor)
        findings += [_finding(keyframes, *entry, spoils) for entry in by_span.items()]
    return findings


def _deafness(keyframes: Keyframes, is_there: Bools) -> tuple[Bools, Bools]:
    """(blocks, m) where a sensor clearly does not follow the field, and where it clearly does."""
    blocks, size, sensors = is_there.shape
    raw = keyframes.raw[: blocks * size].reshape(blocks, size, sensors, 3)
    is_whole = is_there.all(axis=1)
    variance = raw.var(axis=1).sum(axis=2)
    noise = np.mean(np.diff(raw, axis=1) ** 2, axis=1).sum(axis=2) / 2
    is_lively = is_whole & (variance > _LIVELY * noise)
    if sensors > 1:
        must_change = is_lively.sum(axis=1, keepdims=True) >= sensors / 2
    else:
        turns = keyframes.quaternions[: blocks * size].reshape(blocks, size, 4)
        closest = np.abs(np.einsum("bnk,bk->bn", turns, turns[:, 0])).min(axis=1, keepdims=True)
        must_change = (closest < np.cos(_TURN / 2)) & (variance < _STILL**2) & keyframes.has_vectors
    return is_whole & must_change & (variance < _LIVELY / 2 * noise), is_lively


def _death(is_bad: Bools, is_good: Bools) -> tuple[int, int] | None:
    """The run of blocks without a good one that has most bad ones, if they are enough."""
    edges = np.r_[-1, np.flatnonzero(is_good), len(is_good)]
    counts = np.diff(np.r_[0, np.cumsum(is_bad)][edges.clip(0)])
    run = int(np.argmax(counts))
    first, stop = int(edges[run]) + 1, int(edges[run + 1])
    is_enough = counts[run] >= _LEAST_BLOCKS and stop - first >= _LEAST_SHARE * len(is_bad)
    return (first, stop) if is_enough else None


def _finding(
    keyframes: Keyframes, span: tuple[int, int], sensors: list[int], spoils_map: bool
) -> Finding:
    starts = [row for row in np.flatnonzero(keyframes.starts).tolist() if span[0] < row <= span[1]]
    spans = list(zip([span[0], *starts], [*(row - 1 for row in starts), span[1]], strict=True))
    who = f"Sensor {sensors[0]} is" if len(sensors) == 1 else f"Sensors {listed(sensors)} are"
    effect = "Those readings are missing or stuck, and are not in the map. Check the wiring."
    if spoils_map:
        effect = (
            "Those readings do not follow the field, and are in the map. Check the wiring, and "
            "build again with `disabled: true` for it in a calibration file."
        )
    return Finding(
        "dead_sensor",
        f"{who} dead {spans_in_words(keyframes, spans)}. {effect}",
        spoils_map,
        {"sensors": sensors, "spans": stamps_of(keyframes, spans)},
    )
