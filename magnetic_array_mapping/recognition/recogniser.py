"""The place recogniser: what the readings alone say about which keyframes are at one place."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..common.frame_table import FrameTable
from ..poses.planar import xy
from ..survey.keyframes import Keyframes
from .agreement import agreement, meeting_odds, meetings
from .floors import on_one_floor, rises
from .matches import Matches
from .placement import Placement, find_placement, moved
from .runs import run_evidence, run_means, runs_of
from .search import STRIDE, alike
from .stations import stations_of
from .stretches import compare
from .track import track_of

_STRONG = 15.0  # evidence that chance hardly gives a run
_RIVAL = 0.6  # of a match's evidence: a twin that is this alike makes its place ambiguous
_LOOP_SPACING = 1.0  # metres of travel between the loops that are reported


@dataclass(frozen=True)
class Revisits(FrameTable):
    """Pairs of keyframes that read alike. Those of one run stand or fall together."""

    earlier: Ints
    later: Ints
    misses: Floats
    """(k, 4) how the later would have to move to lie on the earlier: x, y, height and heading."""
    gaps: Floats
    """Metres by which the two may lie beside each other all the same."""
    runs: Ints
    evidence: Floats
    """The log odds of each one's run."""
    is_firm: Bools
    """False for the poor matches at a run's ends, which may be wrong by themselves."""


class Recogniser:
    """For one estimate of the path. A new piece begins wherever the keyframes start anew."""

    def __init__(self, keyframes: Keyframes) -> None:
        self._stations = stations_of(track_of(keyframes))

    def revisits(self, placed: Collection[int]) -> tuple[Revisits, Matches]:
        """Within each piece, and between the `placed` pieces, which are in one frame."""
        stations, matches = self._stations, self._matches
        pieces = stations.recordings[np.column_stack([matches.earlier, matches.later])]
        has_one_frame = np.isin(pieces, list(placed)).all(axis=1) | (pieces[:, 0] == pieces[:, 1])
        matches = matches[has_one_frame & on_one_floor(stations, matches)]
        runs, apart = (
            runs_of(matches, stations),
            xy(stations.points[matches.earlier] - stations.points[matches.later]),
        )
        return Revisits(
            stations.keyframes[matches.earlier],
            stations.keyframes[matches.later],
            np.column_stack([apart, -rises(stations, matches), matches.turns]),
            matches.gaps + stations.spacing,
            runs,
            run_evidence(matches, runs)[runs],
            matches.evidence >= _RIVAL * run_means(matches.evidence, runs)[runs],
        ), matches

    def ambiguous(self, matches: Matches, is_elsewhere: Bools) -> Bools:
        """A field that repeats says nothing about which of its repeats this is, for a whole run.

        `is_elsewhere` marks the matches whose two places are known to be different ones.
        """
        runs = runs_of(matches, self._stations)
        twins = matches[is_elsewhere & (run_evidence(matches, runs)[runs] > _STRONG)]
        likeness = np.zeros(len(self._stations) // STRIDE + 2)
        for side in (twins.earlier, twins.later):
            for shift in (-1, 0, 1):
                np.maximum.at(likeness, side // STRIDE + shift, twins.evidence)
        rival = np.maximum(likeness[matches.earlier // STRIDE], likeness[matches.later // STRIDE])
        has_rival = rival > _RIVAL * matches.evidence
        return has_rival | (run_means(has_rival, runs)[runs] > 0.5)

    def placement(self, piece: int, placed: Collection[int]) -> Placement | None:
        """Where a piece with an origin of its own lies among the placed ones, if that is clear."""
        matches, pieces = self._matches, self._stations.recordings
        earlier, later = pieces[matches.earlier], pieces[matches.later]
        links = (later == piece) & np.isin(earlier, list(placed))
        links |= (earlier == piece) & np.isin(later, list(placed))
        return find_placement(
            self._stations, matches[links], self._rows([piece]), self._rows(placed)
        )

    def agreement(
        self, piece: int, placed: Collection[int], placement: Placement | None = None
    ) -> float:
        """The log odds that a piece reads the same field as the placed ones that it lies on."""
        rows = self._rows([piece])
        stations = moved(self._stations, rows, placement) if placement else self._stations
        return agreement(stations, rows, self._rows(placed), is_lenient=True)

    def loops(self, placed: Collection[int]) -> Ints:
        """(k, 2) keyframes at which the path meets itself and the readings agree."""
        stations, rows = self._stations, self._rows(placed)
        later, earlier = meetings(stations, rows, rows)
        is_loop = (later > earlier) & (meeting_odds(stations, later, earlier, is_lenient=True) > 0)
        later, earlier = later[is_loop], earlier[is_loop]
        firsts = np.unique(later * stations.spacing // _LOOP_SPACING, return_index=True)[1]
        return stations.keyframes[np.column_stack([earlier, later])[firsts]]

    @cached_property
    def _matches(self) -> Matches:
        return compare(self._stations, alike(self._stations))

    def _rows(self, pieces: Collection[int]) -> Ints:
        return np.flatnonzero(np.isin(self._stations.recordings, list(pieces)))
