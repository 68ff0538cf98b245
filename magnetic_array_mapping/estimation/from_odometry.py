"""Runs the estimator on poses that drift."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..poses.drift_rates import DriftRates
from ..poses.travel import smooth_travel
from ..survey.keyframes import Keyframes
from ..survey.origins import in_pieces
from .estimate import Estimate
from .estimator import minimise
from .odometry_source import OdometrySource
from .place_search import PlaceSearch
from .posing import guessed_prior, node_rows, sample_rows
from .problem import Problem
from .shrinkage import shrink
from .unknowns import Term


@dataclass(frozen=True)
class Odometry:
    """What is known of it beforehand."""

    expected: DriftRates
    is_given: tuple[bool, bool] = (False, False)
    """Whether the rates of position and heading are known."""
    origins: str = "auto"
    """As the setting loops.origins."""
    seeks_places: bool = True


@dataclass(frozen=True)
class Followed:
    estimate: Estimate
    """Of the keyframes that are joined."""
    is_moved: bool
    """False if no correction was safe, so that the path is the measured one."""
    joined: Bools
    """False in pieces that could not be placed."""
    assumed: Ints
    """The first keyframes of pieces that meet no other, and stay where they say they are."""
    loops: Ints
    """(k, 2) the earlier and the later keyframe of each."""
    linked_share: float
    """Of the path, which the field ties to another pass."""
    rates: tuple[float, float]
    """The learned drift of position and heading, per root metre."""
    steady_errors: list[dict[str, float]]
    """Of each piece's odometry: what it reports, less the truth."""

    def moves(self, measured: Keyframes) -> Floats:
        """Metres by which each joined keyframe has moved."""
        moves = self.estimate.keyframes.positions - measured.positions[self.joined]
        return np.asarray(np.linalg.norm(moves, axis=1))


def follow(
    keyframes: Keyframes, odometry: Odometry, channels: int, terms: Sequence[Term], max_rounds: int
) -> Followed:
    """`terms` are the calibration's. Every keyframe must have a reading present."""
    path, prior = in_pieces(keyframes), guessed_prior(keyframes, channels)
    travel = smooth_travel(path.positions, path.recordings())
    rows = sample_rows(path, travel, prior)
    nodes = node_rows(path, travel, prior, rows)
    source = OdometrySource(path, nodes, travel, odometry.expected, odometry.is_given)
    problem = Problem(keyframes, source, rows, prior, terms)
    search = PlaceSearch(problem, source, odometry.origins, odometry.seeks_places)
    rounds = minimise(problem, max_rounds, search)

    pieces, placed = path.recordings(), search.joiner.placed
    covariances, likeliest = problem.posterior.covariances[0], problem.moves
    # A piece that had to be joined has no measured path to fall back on.
    is_moved = set(placed.values()) != {"stated"} or len(placed) <= pieces[-1] or shrink(problem)
    retreat = problem.moves - likeliest
    covariances = covariances + retreat[:, :, None] * retreat[:, None]
    joined, loops = np.isin(pieces, list(placed)), search.loops()
    ends = pieces[loops]
    stated = [piece for piece, way in placed.items() if piece and way == "stated"]
    alone = np.setdiff1d(stated, ends[ends[:, 0] != ends[:, 1]])
    return Followed(
        Estimate.of(problem, rounds, covariances, joined),
        is_moved,
        joined,
        np.searchsorted(pieces, alone),
        loops,
        problem.pace.linked_share,
        (float(source.rates[0]), float(source.rates[2])),
        source.steady_errors(problem.terms),
    )
