"""Adds the loops: within each recording, between recordings, and then where passes meet."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from . import scales, selection
from .crossings import crossings
from .graph import PoseGraph
from .heights import height_drifts, levelled, on_one_floor
from .joining import Placement, find_placement
from .lanes import are_lanes, lane_shares, loosened, without_lanes
from .layout import Layout, agreement
from .matches import Matches
from .search import nearby
from .stretches import compare

_NEARBY_MARGIN = 1.0  # log odds; a match where the path already meets itself can do little harm
_NEARBY_PLAY = 2.0
_SURE = 3.0  # stations of doubt within which a repeating field cannot mislead
_BORNE_OUT = 3.0  # log odds of a recording's meetings with the others
_AS_STATED = 0.8  # metres; two origins are hardly ever this close by chance
_CROSSING_ROUNDS = 8  # each narrows the search for the crossings that were still ambiguous
_LEARNING_ROUNDS = 10


class Network:
    def __init__(
        self, graph: PoseGraph, may_share_frame: Bools, may_move: Bools, has_lanes: bool
    ) -> None:
        """`may_share_frame` says for each recording whether its stated pose could be right."""
        self.graph, self._stations = graph, graph.stations
        self.may_share_frame, self._may_move = may_share_frame, may_move
        self.placed, self.moved, self.assumed = [0], list[int](), list[int]()
        self.heights = self._stations.heights.copy()
        self._has_lanes, self._lanes = has_lanes, np.zeros(0)
        self.climbs = np.zeros(len(may_share_frame))

    def layout(self) -> Layout:
        return self.graph.layout(self.heights)

    def rows(self, recordings: list[int] | None = None) -> Ints:
        """The stations of these recordings, or of all that are placed."""
        chosen = self.placed if recordings is None else recordings
        return np.flatnonzero(np.isin(self._stations.recordings, chosen))

    def has_links(self) -> bool:
        return bool(len(self.graph.loops) or self.moved)

    def without_loops(self) -> Network:
        """Of the recordings that are placed and may stay where they say they are."""
        old = self.graph
        unknowns = old.unknowns
        graph = PoseGraph(unknowns.track, old.stations, unknowns.nodes, old.motion, old.rates)
        graph.scales = scales.usual(graph.rates)
        graph.solve(_LEARNING_ROUNDS, learns=True)
        network = Network(graph, self.may_share_frame, self._may_move, self._has_lanes)
        network.placed = [number for number in self.placed if self.may_share_frame[number]]
        return network

    def recognise(self, matches: Matches, likeness: Floats) -> Floats:
        """Close the loops that the readings find by themselves, where they have no rival.

        `likeness` is the `selection.rivals` that are known. Returns those that the new path shows.
        """
        self._lanes = lane_shares(self._stations, matches)
        matches = self._among_lanes(matches)
        earlier, later = (self._stations.recordings[s] for s in (matches.earlier, matches.later))
        self.graph.solve(3)
        is_own = (earlier == later) & on_one_floor(self._stations, self.heights, matches)
        is_refuted = np.zeros(len(matches), bool)
        is_refuted[is_own] = selection.refuted(self.graph, matches[is_own])
        is_clear = ~selection.is_ambiguous(self._stations, matches, likeness)
        selection.grow(self.graph, matches[is_own & is_clear & ~is_refuted])
        waiting = list(range(1, len(self.may_share_frame)))
        while waiting:
            count = len(waiting)
            for recording in list(waiting):
                links = (later == recording) & np.isin(earlier, self.placed)
                links |= (earlier == recording) & np.isin(later, self.placed)
                if self._may_move[recording] and self._join(recording, matches[links & is_clear]):
                    waiting.remove(recording)
            if len(waiting) == count:
                if (stated := next((r for r in waiting if self.may_share_frame[r]), None)) is None:
                    break
                waiting.remove(stated)
                self._assume(stated, matches[(earlier != later) & (later == stated) & is_clear])
        is_placed = self._is_among_placed(matches)
        return selection.rivals(self.graph, matches[is_placed], is_refuted[is_placed])

    def tighten(self, likeness: Floats) -> None:
        """Add the loops that only the corrected path can find, and learn the errors' sizes."""
        graph = self.graph
        if len(graph.loops) or len(graph.motion):
            graph.solve(_LEARNING_ROUNDS, learns=True)
        else:
            graph.scales = scales.usual(graph.rates)
        self._level_heights()
        if len(graph.loops):
            self._add_nearby(likeness)
        self._add_crossings()
        graph.solve(_LEARNING_ROUNDS, learns=True)
        selection.prune(graph)

    def _add_nearby(self, likeness: Floats) -> None:
        graph, stations = self.graph, self._stations
        layout = self.layout()
        matches = self.among_placed(
            compare(
                stations, nearby(stations, layout.points, layout.tangents(stations), layout.heights)
            )
        )
        if (is_ambiguous := selection.is_ambiguous(stations, matches, likeness)).any():
            doubts = graph.doubts(matches, graph.draws())
            is_sure = doubts[:, 0, 0] + doubts[:, 1, 1] < (_SURE * stations.spacing) ** 2
            matches = matches[is_sure | ~is_ambiguous]
        # They were picked for lying close, so their likeness is no sign that they lie closer.
        matches = replace(matches, play=_NEARBY_PLAY * matches.play)
        selection.grow(graph, self._among_lanes(matches), _NEARBY_MARGIN, len(matches))

    def takes_lanes_for_loops(self) -> bool:
        return not self._has_lanes and are_lanes(
            self.graph.loops, self._lanes, self.layout().points
        )

    def misplaced(self) -> list[int]:
        """Recordings that read another field than those that they now lie on.

        One that was moved there must read the same field, and not only fail to differ.
        """
        layout, stations, found = self.layout(), self._stations, []
        for index, recording in enumerate(self.placed[1:], start=1):
            odds = agreement(
                stations,
                layout,
                self.rows([recording]),
                self.rows(self.placed[:index]),
                is_lenient=True,
            )
            if odds < (_BORNE_OUT if recording in self.moved else -_BORNE_OUT):
                found.append(recording)
        return found

    def level(self, matches: Matches) -> Matches:
        return matches[on_one_floor(self._stations, self.heights, matches)]

    def among_placed(self, matches: Matches) -> Matches:
        return matches[self._is_among_placed(matches)]

    def _is_among_placed(self, matches: Matches) -> Bools:
        recordings = self._stations.recordings[np.column_stack([matches.earlier, matches.later])]
        is_level = on_one_floor(self._stations, self.heights, matches)
        return np.asarray(np.isin(recordings, self.placed).all(axis=1) & is_level)

    def _among_lanes(self, matches: Matches) -> Matches:
        if self._has_lanes:
            return without_lanes(self._stations, matches, self._lanes)
        return loosened(matches, self._lanes)

    def _join(self, recording: int, links: Matches) -> bool:
        placed = np.array(self.placed)
        placement = find_placement(self._stations, self.layout(), links, recording, placed)
        if placement is None:
            return False
        if self.may_share_frame[recording] and self._is_as_stated(recording, placement):
            self._assume(recording, links)  # its stated start is worth more than the match
            return True
        self.graph.place(recording, placement.turn, placement.shift, len(placement.seed) > 0)
        if (
            abs(placement.rise) > _SURE * self._stations.spacing
            or not self.may_share_frame[recording]
        ):
            self.heights[self.rows([recording])] += placement.rise
        self.placed.append(recording)
        self.moved.append(recording)
        self.graph.add(placement.seed)
        self.graph.solve(4)
        selection.grow(self.graph, self.level(links))
        return True

    def _is_as_stated(self, recording: int, placement: Placement) -> bool:
        points = self.layout().points[self.rows([recording])]
        moves = np.abs(points * (np.exp(1j * placement.turn) - 1) + placement.shift)
        return bool(moves.mean() + abs(placement.rise) < _AS_STATED)

    def _assume(self, recording: int, links: Matches) -> None:
        self.placed.append(recording)
        self.assumed.append(recording)
        selection.grow(self.graph, self.among_placed(links))

    def _level_heights(self) -> None:
        if height_drifts(self.heights, self.graph.loops):
            free = np.array(self.moved, np.int64)
            self.heights, self.climbs = levelled(
                self._stations, self.heights, self.graph.loops, free
            )

    def _add_crossings(self) -> None:
        graph, count = self.graph, 0
        for _ in range(_CROSSING_ROUNDS):
            found = crossings(graph, self.layout(), self.rows())
            if len(found) <= 1.1 * count:
                break
            graph.loops, count = graph.loops[graph.loops.directions != 0], len(found)
            graph.add(found)
            graph.solve(4)
