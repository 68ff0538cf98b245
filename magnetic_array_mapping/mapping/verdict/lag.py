"""Readings whose stamps are early or late against the poses', in each recording by its own time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...common.words import listed
from .crossings import Crossings
from .finding import Finding
from .tracks import Tracks

_LAGS = np.linspace(-3.0, 3.0, 301)  # seconds
_MOST_RECORDINGS, _MOST_PAIRS, _SWEEPS = 8, 600, 4  # bound the search
_HARMFUL = 0.15  # length scales by which a lag misplaces the readings
_SAME = 0.05  # seconds between lags that count as one


def corrected(tracks: Tracks, lag: float) -> Finding | None:
    """A lag that self-calibration has taken out, if it would have spoiled the map."""
    step, pause = (np.median(np.diff(v)) for v in (tracks.travel, tracks.keyframes.times))
    if not lag or abs(lag) * step < _HARMFUL * tracks.length * pause:
        return None
    found = _finding(np.array([lag]))
    return replace(found, text=f"{found.text} This map is corrected for it.", spoils_map=False)


def from_crossings(
    tracks: Tracks, crossings: Crossings, known: float = 0.0
) -> tuple[Finding, Floats] | None:
    """The lags at which the passes agree best, with the differences that they leave.

    `known` is the lag that has been taken out of the tracks already.
    """
    recordings = tracks.keyframes.recordings()
    if (np.diff(tracks.keyframes.times) <= 0)[np.diff(recordings) == 0].mean() > 0.5:
        return None
    some = crossings[:: 1 + len(crossings) // _MOST_PAIRS]
    table, owners = _shifted(tracks, some, _LAGS[:, None, None]), recordings[some.nearest_rows]

    def misfits(values: Floats) -> Floats:
        # Rounded at zero, where the search for one lag at a time would stall on the kinks.
        return np.mean(np.hypot(1, (values[..., 0] - values[..., 1]) / some.tolerances), axis=-1)

    def refined(start: int) -> tuple[float, list[int]]:
        """One recording at a time."""
        chosen = np.full(recordings[-1] + 1, start)
        for recording in [*np.unique(owners)[:_MOST_RECORDINGS]] * _SWEEPS:
            present = np.take_along_axis(table, chosen[owners][None], axis=0)
            scores = misfits(np.where(owners == recording, table, present))
            chosen[recording] = np.argmin(scores + 1e-3 * np.abs(_LAGS))
        return float(scores.min()), chosen.tolist()

    lags = _LAGS[min(map(refined, {int(np.argmin(misfits(table))), len(_LAGS) // 2}))[1]]
    if np.abs(lags).max() < _SAME:
        return None
    values = _shifted(tracks, crossings, lags[recordings[crossings.nearest_rows]][None])[0]
    return _finding(lags + known), values[:, 0] - values[:, 1]


def _shifted(tracks: Tracks, crossings: Crossings, lags: Floats) -> Floats:
    """(lags, k, 2) what each pass read so much later."""
    times, recordings = tracks.keyframes.times, tracks.keyframes.recordings()
    when = np.interp(crossings.rows, np.arange(len(times)), times) + lags
    sources = np.stack([recordings[crossings.nearest_rows], crossings.sensors], axis=2)
    values = np.zeros(when.shape)
    for recording, sensor in np.unique(sources.reshape(-1, 2), axis=0):
        rows = (recordings == recording) & np.isfinite(tracks.values[:, sensor])
        ends = (sources == [recording, sensor]).all(axis=2)
        values[:, ends] = np.interp(when[:, ends], times[rows], tracks.values[rows, sensor])
    return values


def _finding(lags: Floats) -> Finding:
    def words(lag: float) -> str:
        return f"{abs(lag):.2f} s {'late' if lag > 0 else 'early'}"

    if np.ptp(lags) < _SAME:
        seen = f"the readings are stamped {words(float(np.median(lags)))}"
        fix = f"Stamp both from one clock, or add {-np.median(lags):.2f} to input.time_offset."
    else:
        each = [
            f"{words(lag)} in recording {n}" for n, lag in enumerate(lags, 1) if abs(lag) >= _SAME
        ]
        seen = f"the readings are stamped {listed(each)}"
        fix = "Stamp both from one clock, or shift the stamps of each recording by its lag."
    return Finding(
        "lag",
        f"There is a lag between the readings and the poses: {seen}. {fix}",
        details={"seconds": lags.round(2).tolist()},
    )
