"""A survey that is too large to solve at once, solved in parts whose results go to disk.

The model and the calibration come from a sample. Each part then finds its frames' poses and noise
with a rim of its neighbours' frames, and the map is one posterior over all parts' evidence.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..common.frame_table import ScatteredTable
from ..common.progress import Progress
from ..estimation.calibration.errors import timeline_of
from ..estimation.calibration.result import SelfCalibration
from ..estimation.map_fit import MapFit, fit_map
from ..gp.evidence import Evidence
from ..gp.solvers.choice import Solver
from ..settings import Settings
from ..survey.keyframes import Keyframes
from . import steps
from .calibration_step import Calibrated

MOST_AT_ONCE = 5_000_000  # readings, which take about 5 GB with the vector model
_PART = 1_000_000  # readings
_PIECES_A_PART = 32  # the sample is of pieces so small that every floor gets some
_RIM = 5.0  # length scales: frames further off do not move a frame


def is_needed(keyframes: Keyframes) -> bool:
    return keyframes.present.size > MOST_AT_ONCE


class Parts:
    def __init__(self, keyframes: Keyframes) -> None:
        self._keyframes, self._recordings = keyframes, keyframes.recordings()
        frames = _PART // keyframes.present.shape[1]
        self._parts = _split(keyframes.positions, np.arange(len(keyframes)), frames)
        pieces = _split(keyframes.positions, np.arange(len(keyframes)), frames // _PIECES_A_PART)
        count = max(1, frames // len(pieces[0]))
        chosen = ((np.arange(count) + 0.5) * len(pieces) / count).astype(int)
        self._sampled = np.sort(np.concatenate([pieces[index] for index in np.unique(chosen)]))

    def sample(self) -> Keyframes:
        """As large as a part, and from all over the site."""
        starts = np.diff(self._recordings[self._sampled], prepend=-1) > 0
        return replace(self._keyframes[self._sampled], starts=starts)

    def calibrated(self, of_sample: SelfCalibration | None) -> Calibrated:
        """All keyframes, without the errors that the sample showed."""
        keyframes, recordings = self._keyframes, self._recordings
        if of_sample is None:
            return Calibrated(keyframes, keyframes)
        found = of_sample.renumbered(np.unique(recordings[self._sampled]), int(recordings[-1]) + 1)
        if not found.errors.present():
            return Calibrated(keyframes, keyframes, found)
        corrected: ScatteredTable[Keyframes] = ScatteredTable(len(keyframes))
        timeline = timeline_of(keyframes)
        for rows in self._parts:
            part = found.errors.corrected_rows(keyframes, rows, recordings[rows], timeline)
            corrected.write(rows, part)
        return Calibrated(keyframes, corrected.whole(), found)

    def fitted(self, calibrated: Calibrated, like: MapFit, settings: Settings) -> MapFit:
        """With the model and the plan of the sample's map."""
        model, plan, keyframes = like.model, like.plan, calibrated.keyframes
        solver, progress = Solver(model, "sparse", is_lazy=True), Progress("Solving in parts")
        evidence: ScatteredTable[Evidence] = ScatteredTable(len(keyframes))
        moves, variances = np.zeros((2, len(keyframes), 6))
        converged, lost, changes = True, 0.0, like.fit.changes
        for number, own in enumerate(self._parts):
            progress.update(number, len(self._parts))
            rows = self._with_rim(own, _RIM * model.hyperparameters.length_scale)
            part, is_own = (
                steps.without_biases(keyframes[rows], calibrated.biases),
                np.isin(rows, own),
            )
            observations = steps.observe(part, model, model.prior_mean, plan, settings.pose)
            found = fit_map(observations, solver, plan, settings.iteration)
            evidence.write(own, found.fit.evidence[is_own])
            converged &= found.fit.converged
            changes = max(changes, found.fit.changes, key=len)
            if found.moves is not None and found.variances is not None:
                moves[own], variances[own] = found.moves[is_own], found.variances[is_own]
                lost += found.lost_share * len(own) / len(keyframes)
        whole = evidence.whole()
        fit = replace(
            like.fit,
            posterior=solver.solve(whole),
            converged=converged,
            changes=changes,
            evidence=whole,
            mean=None,
        )
        return MapFit(fit, model, plan, *(() if like.moves is None else (moves, variances, lost)))

    def _with_rim(self, rows: Ints, rim: float) -> Ints:
        positions = self._keyframes.positions
        low, high = positions[rows].min(axis=0) - rim, positions[rows].max(axis=0) + rim
        return np.flatnonzero(((positions >= low) & (positions <= high)).all(axis=1))


def _split(positions: Floats, rows: Ints, most: int) -> list[Ints]:
    """Halved along the longest axis until small enough. Neighbours come next to each other."""
    if len(rows) <= max(most, 1):
        return [np.sort(rows)]
    along = positions[rows, np.argmax(np.ptp(positions[rows], axis=0))]
    halves = np.array_split(rows[np.argsort(along, kind="stable")], 2)
    return [part for half in halves for part in _split(positions, half, most)]
