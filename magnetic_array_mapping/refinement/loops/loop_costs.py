"""The costs of loops.

Two passes may run side by side for a long way, as the lanes of a survey do. So all matches of two
passes share one unknown offset. Taken as independent, they would pull the lanes together.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Ints
from . import scales
from .least_squares import Rows, cauchy_weights
from .matches import Matches
from .planar import Planar
from .relative import Relative
from .runs import run_means, runs_of
from .stations import HALF, Stations
from .unknowns import Unknowns, as_effects

_LONGEST_BREAK = 8 * HALF  # stations without a match, after which two passes are a new pair
_SECTORS = 3  # of half a turn
_AHEAD_STD = 0.5  # stations that one whole pass may seem to be ahead of another
_AHEAD_SHARE = 0.5  # of their gap, because the field's ridges cross them at a slant


def loop_errors(
    unknowns: Unknowns, stations: Stations, matches: Matches
) -> tuple[Floats, Floats, Ints]:
    """(k, 3) metres and radians by which the path misses each match; Jacobians; columns."""
    pairs = np.column_stack([matches.earlier, matches.later])
    nodes = unknowns.node_of(stations.keyframes[pairs])
    arms = stations.points[pairs] - unknowns.track.points[unknowns.nodes[nodes]]
    arms[:, 0] += matches.offsets
    one, other = stations.tangents[pairs].T
    return unknowns.linearised(
        Relative(nodes, arms, matches.turns),
        as_effects(other * np.exp(1j * matches.turns) - one),
        np.full((len(matches), 1), unknowns.lead_column),
    )


def pairs_of_passes(stations: Stations, loops: Matches) -> tuple[Ints, Planar]:
    """Each loop's pair, which ends at a corner; and its axis, the same way all along the pair."""
    axes = loops.axes()
    sectors = np.round(np.angle(axes) / (np.pi / _SECTORS)).astype(int) % _SECTORS
    axes *= np.sign((axes * np.exp(-1j * np.pi / _SECTORS * sectors)).real)
    keys = _SECTORS * runs_of(loops, stations, _LONGEST_BREAK) + sectors
    return np.unique(keys, return_inverse=True)[1], axes


class LoopCosts:
    """At the present path. The pairs' offsets are further unknowns, with columns below zero."""

    def __init__(
        self,
        unknowns: Unknowns,
        stations: Stations,
        loops: Matches,
        passes: tuple[Ints, Planar],
        learned: Floats,
    ) -> None:
        self._loops = loops
        pairs, axes = passes
        errors, jacobians, columns = loop_errors(unknowns, stations, loops)
        tangents = axes * (loops.directions != 0)
        ahead = _AHEAD_STD * stations.spacing + _AHEAD_SHARE * run_means(loops.gaps, pairs)[pairs]
        beside = 1j * run_means(loops.play, pairs)[pairs]
        effects = np.concatenate([as_effects(tangents * way) for way in (ahead, beside)], axis=2)

        # They are linear, so their best values follow from the path.
        roots = loops.roots / learned[scales.of_loops(loops)][..., None]
        slopes, whitened = roots @ effects, roots @ errors[..., None]
        strengths, pulls = (
            np.column_stack([np.bincount(pairs, axis) for axis in sums.sum(axis=1).T])
            for sums in (slopes**2, -slopes * whitened)
        )
        self.offsets = pulls / (strengths + learned[list(scales.PAIRS)] ** -2)

        self._errors = errors[..., None] + effects @ self.offsets[pairs, :, None]
        self._jacobians = np.concatenate([jacobians, effects], axis=2)
        self._own_columns = np.arange(-self.offsets.size, 0).reshape(-1, 2)
        self._columns = np.hstack([columns, self._own_columns[pairs]])
        self.misfits: Floats = ((roots @ self._errors) ** 2).sum(axis=(1, 2))
        """Each loop's squared error, in its own standard deviations."""

    def rows(self, trusted: int) -> list[Rows]:
        """The last `trusted` loops count in full, however they miss."""
        weights = cauchy_weights(self.misfits)
        weights[len(weights) - trusted :] = 1.0
        roots = self._loops.roots * weights[:, None, None]
        residuals, jacobians = (roots @ self._errors)[..., 0], roots @ self._jacobians
        is_crossing = self._loops.directions == 0
        kinds = (is_crossing, scales.CROSSINGS), (~is_crossing, scales.STRETCHES)
        return [
            *(Rows(residuals[rows], jacobians[rows], self._columns[rows], g) for rows, g in kinds),
            *(
                Rows.prior(self._own_columns[:, axis], offsets, np.ones(len(offsets)), scale)
                for axis, (offsets, scale) in enumerate(
                    zip(self.offsets.T, scales.PAIRS, strict=True)
                )
            ),
        ]
