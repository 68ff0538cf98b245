"""Scores a model as it is delivered: the solver maps a sample without some of its frames, and the
map is asked for their magnitudes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..poses.travel import travel_along
from .evidence import Evidence
from .held_out import stretches_of
from .lasting import meetings
from .patches import nearest_frames, spread_seeds
from .solvers.choice import Solver

_PLACES, _READINGS = 6, 1200
_MOST_READINGS = 2400  # in the folds of one kind together, so that a small survey gets them all
_STRETCH = 4.0  # length scales: like the gap between two lanes
_ONE_IN = 4  # of the stretches, or of the passes, is left out


@dataclass(frozen=True)
class Fold:
    frames: Ints
    is_held_out: Bools

    def errors(self, evidence: Evidence, solver: Solver) -> Floats:
        """Of the held-out magnitudes. The evidence is that of `frames`."""
        model, test = solver.model, evidence[self.is_held_out]
        readings = test.targets.reshape(*test.present.shape, *model.shape)[test.present]
        mean = solver.solve(evidence[~self.is_held_out]).slopes(test.points[test.present])[0]
        return np.asarray(model.magnitude(readings)[0] - model.magnitude(mean)[0])


def folds_of(centres: Floats, readings_a_frame: int, length_scale: float) -> list[Fold]:
    """Some that leave out stretches of the path, and some that leave out whole passes through a
    place. A stretch is easier, as the rest of its pass shares its errors."""
    count = _READINGS // readings_a_frame
    frames = np.arange(len(centres))
    if len(frames) > count:
        each = count // _PLACES
        sample, is_met = meetings(centres, travel_along(centres))
        places = sample[is_met] if is_met.sum() >= _PLACES else sample
        seeds = places[spread_seeds(centres[places], _PLACES, 0.0)].tolist()
        frames = np.unique(
            np.concatenate([nearest_frames(centres, s, 0.0, each, each) for s in seeds])
        )
    stretches = stretches_of(centres, frames, length_scale, _STRETCH)
    passes = stretches_of(centres, frames, length_scale, _ONE_IN * _STRETCH)
    turns = range(1, 1 + min(_ONE_IN, max(1, _MOST_READINGS // (len(frames) * readings_a_frame))))
    folds = [
        Fold(frames, own % _ONE_IN == k % _ONE_IN) for own in (stretches, passes) for k in turns
    ]
    return [fold for fold in folds if 0 < fold.is_held_out.sum() < len(frames)]
