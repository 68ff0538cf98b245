"""Brings pieces of odometry that each have an origin of their own into the first one's frame."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ..arrays import Bools, Floats
from ..poses.planar import planar, xy
from ..poses.travel import turning_along
from ..recognition.placement import Placement
from ..recognition.recogniser import Recogniser
from ..survey.origins import may_continue, may_share_frame
from .factors.odometry import AXES
from .factors.ties import Ties
from .loops import tie_stds
from .odometry_source import OdometrySource
from .problem import Problem

Way = Literal["continued", "recognised", "stated"]

_FIRST_START = np.array([1e-4, 1e-4, 1e-4, 1e-5])  # the first pose defines the map's frame
_STATED_START = np.array([0.1, 0.1, 1e-3, 0.03])  # a later piece starts near its stated pose
_WAITING_START = np.array([0.1, 0.1, 0.1, 1.0])  # the Earth's field turns a piece that waits
_RESTART = np.array([0.05, 0.05, 0.01, 0.05])  # between the last pose and the first after it
_BORNE_OUT = 3.0  # log odds of a piece's meetings with the others
_AS_STATED = 0.8  # metres; two origins are hardly ever this close by chance
_FALSE_START = 3.0  # metres; nothing can be joined to so short a piece


class Joiner:
    def __init__(self, problem: Problem, source: OdometrySource, origins: str) -> None:
        self._problem, self._source, self._origins = problem, source, origins
        nodes, path = problem.nodes, source.path
        self._firsts = np.flatnonzero(np.diff(nodes.pieces, prepend=-1))
        self._may_share_frame = may_share_frame(path, origins)
        self._may_continue = may_continue(path)
        self.placed: dict[int, Way] = {0: "stated"}
        """In the order in which they were."""
        self._tried: set[tuple[int, Way]] = set()
        self._starts = [self._anchor(0, _FIRST_START)] * len(self._firsts)
        is_short = nodes.travel[self._firsts] < _FALSE_START
        for piece in range(1, len(self._firsts)):
            if origins == "shared" or (origins == "auto" and is_short[piece]):
                self._place(piece, "stated", self._as_stated(piece))
            else:
                self._set_aside(piece)
        self._face_north()

    @property
    def ties(self) -> Ties:
        return Ties.join(self._starts)

    def join(self, recogniser: Recogniser) -> bool:
        """Whether any piece has found its place, by the field or else as it is stated."""
        placed = list(self.placed)
        waiting = [piece for piece in range(len(self._firsts)) if piece not in placed]
        for piece in waiting:
            for way, placement in self._proposals(piece, recogniser, placed):
                if (piece, way) not in self._tried:
                    self._place(piece, way, placement)
                    break
        if len(self.placed) == len(placed):
            for piece in waiting:
                stated = self._as_stated(piece)
                is_open = self._may_share_frame[piece] and (piece, "stated") not in self._tried
                # Once it is placed, the path would bend to hide what contradicts it.
                if is_open and recogniser.agreement(piece, placed, stated) > -3 * _BORNE_OUT:
                    self._place(piece, "stated", stated)
        return len(self.placed) > len(placed)

    def misplaced(self, recogniser: Recogniser) -> list[int]:
        """Pieces that read another field than those that they lie on. They are set aside.

        One that was recognised there must read the same field, and not only fail to differ.
        """
        order = list(self.placed)
        found: list[int] = []
        for index, piece in enumerate(order[1:] if self._origins != "shared" else [], start=1):
            least = _BORNE_OUT if self.placed[piece] == "recognised" else -_BORNE_OUT
            if found or recogniser.agreement(piece, order[:index]) < least:
                # The later ones may hang on it, and get another try.
                self._tried -= {(piece, self.placed[piece])} if found else set()
                found.append(piece)
                del self.placed[piece]
                self._set_aside(piece)
        return found

    def _proposals(
        self, piece: int, recogniser: Recogniser, placed: list[int]
    ) -> Iterator[tuple[Way, Placement]]:
        if self._may_continue[piece] and piece - 1 in placed:
            yield "continued", self._continuing(piece)
        stated = self._as_stated(piece)
        # Odometry that is always started at one dock has one frame after all.
        if self._origins == "auto" and recogniser.agreement(piece, placed, stated) > 2 * _BORNE_OUT:
            yield "stated", stated
        if (found := recogniser.placement(piece, placed)) is not None:
            points = planar(self._places()[self._problem.nodes.pieces == piece])
            apart = np.abs(found.of(points) - stated.of(points)).mean() + abs(
                found.rise - stated.rise
            )
            if self._may_share_frame[piece] and apart < _AS_STATED:
                yield "stated", stated  # its stated start is worth more than the match
            yield "recognised", found

    def _as_stated(self, piece: int) -> Placement:
        first = self._firsts[piece]
        stated = self._problem.keyframes.positions[self._problem.nodes.rows[first]]
        return self._carrying(first, stated, -self._problem.moves[first, 5])

    def _continuing(self, piece: int) -> Placement:
        problem, first = self._problem, self._firsts[piece]
        rows, headings = problem.nodes.rows[first - 1 : first + 1], problem.moves[:, 5]
        turn = turning_along(problem.keyframes.quaternions[rows])[1]
        return self._carrying(
            first, self._places()[first - 1], headings[first - 1] - headings[first] - turn
        )

    def _carrying(self, node: int, target: Floats, turn: float) -> Placement:
        place = self._places()[node]
        shift = planar(target) - planar(place) * np.exp(1j * turn)
        return Placement(float(turn), complex(shift), float(target[2] - place[2]))

    def _place(self, piece: int, way: Way, placement: Placement) -> None:
        problem, first = self._problem, self._firsts[piece]
        self._move(piece, placement)
        self.placed[piece], problem.frames[piece] = way, 0
        self._tried.add((piece, way))
        if way == "stated":
            turns = self._source.rates[2] > 2 * _FIRST_START[2]
            stds = np.r_[_STATED_START[:3], (_STATED_START if turns else _FIRST_START)[3]]
            self._starts[piece] = self._anchor(first, stds)
        elif way == "continued":
            self._starts[piece] = self._tie(first - 1, first, _RESTART)
        else:
            other, own = problem.nodes.nearest(np.array([placement.other, placement.own]))
            self._starts[piece] = self._tie(
                other, own, tie_stds(problem.prior.length_scale, np.zeros(1))[0]
            )

    def _set_aside(self, piece: int) -> None:
        self._problem.frames[piece] = piece
        self._starts[piece] = self._anchor(self._firsts[piece], _WAITING_START)

    def _face_north(self) -> None:
        """All pieces share the Earth's field, which gives a waiting one its rough heading."""
        problem = self._problem
        if (
            problem.prior.channels == 3
            and problem.keyframes.oriented.all()
            and problem.frames.any()
        ):
            fields, pieces = planar(problem.readings().values.mean(axis=1)), problem.samples.pieces
            for piece in np.flatnonzero(problem.frames).tolist():
                turn = np.angle(fields[pieces == 0].sum() * fields[pieces == piece].sum().conj())
                first = self._firsts[piece]
                self._move(piece, self._carrying(first, self._places()[first], float(turn)))
                self._set_aside(piece)

    def _move(self, piece: int, placement: Placement) -> None:
        problem, places = self._problem, self._places()
        own: Bools = problem.nodes.pieces == piece
        change, points = np.zeros((own.sum(), 6)), planar(places[own])
        change[:, :2], change[:, [2, 5]] = (
            xy(placement.of(points) - points),
            (placement.rise, placement.turn),
        )
        problem.poses.reshape(len(own), -1)[own] += change @ problem.nodes.directions[0]

    def _places(self) -> Floats:
        return self._problem.places

    def _anchor(self, node: int, stds: Floats) -> Ties:
        return self._tie(-1, node, stds)

    def _tie(self, earlier: int, later: int, stds: Floats) -> Ties:
        """That keeps two nodes as they now lie."""
        moves = self._problem.moves[:, AXES]
        difference = moves[later] - (moves[earlier] if earlier >= 0 else 0.0)
        return Ties(np.array([earlier]), np.array([later]), difference[None], stds[None])
