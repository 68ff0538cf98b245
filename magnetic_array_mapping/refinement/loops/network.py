"""Adds the loops that the readings find by themselves: within recordings, and between them."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Floats, Ints
from . import scales, selection
from .graph import PoseGraph
from .heights import on_one_floor
from .joining import Placement, find_placement
from .lanes import are_lanes, lane_shares, loosened, without_lanes
from .layout import Layout, agreement
from .matches import Matches

_SAME_HEIGHT = 3.0  # stations
_BORNE_OUT = 3.0  # log odds of a recording's meetings with the others
_AS_STATED = 0.8  # metres; two origins are hardly ever this close by chance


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
        graph.learn()
        network = Network(graph, self.may_share_frame, self._may_move, self._has_lanes)
        network.placed = [number for number in self.placed if self.may_share_frame[number]]
        return network

    def recognise(self, matches: Matches, likeness: Floats) -> Floats:
        """Close the loops that the readings find by themselves, where they have no rival.

        `likeness` is the `selection.rivals` that are known. Returns those that the new path shows.
        """
        self._lanes = lane_shares(self._stations, matches)
        matches = self.among_lanes(matches)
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

    def _level(self, matches: Matches) -> Matches:
        return matches[on_one_floor(self._stations, self.heights, matches)]

    def among_placed(self, matches: Matches) -> Matches:
        return matches[self._is_among_placed(matches)]

    def _is_among_placed(self, matches: Matches) -> Bools:
        recordings = self._stations.recordings[np.column_stack([matches.earlier, matches.later])]
        is_level = on_one_floor(self._stations, self.heights, matches)
        return np.asarray(np.isin(recordings, self.placed).all(axis=1) & is_level)

    def among_lanes(self, matches: Matches) -> Matches:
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
            abs(placement.rise) > _SAME_HEIGHT * self._stations.spacing
            or not self.may_share_frame[recording]
        ):
            self.heights[self.rows([recording])] += placement.rise
        self.placed.append(recording)
        self.moved.append(recording)
        self.graph.add(placement.seed)
        self.graph.solve(4)
        selection.grow(self.graph, self._level(links))
        return True

    def _is_as_stated(self, recording: int, placement: Placement) -> bool:
        points = self.layout().points[self.rows([recording])]
        moves = np.abs(points * (np.exp(1j * placement.turn) - 1) + placement.shift)
        return bool(moves.mean() + abs(placement.rise) < _AS_STATED)

    def _assume(self, recording: int, links: Matches) -> None:
        self.placed.append(recording)
        self.assumed.append(recording)
        selection.grow(self.graph, self.among_placed(links))
