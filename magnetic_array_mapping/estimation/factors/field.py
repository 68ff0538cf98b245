"""The field's marginal likelihood, by Vecchia's approximation.

Each short block of samples is predicted from a few earlier ones, with the field integrated out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...common.forking import pure_map
from ..calibration.errors import SteadyErrors
from ..calibration.responses import Response, response
from ..compression import Compression
from ..elimination import dissection_order
from ..field_prior import FieldPrior
from ..local_field import LocalField
from ..neighbourhoods import Neighbourhoods
from ..nodes import Samples
from ..readings import Readings
from ..unknowns import Terms
from .linearised import Piece, Rows

_FREEDOM = 8.0  # of the Student-t, by which the prior's strength varies from block to block
_STRETCH_STD = 30.0  # likewise for its distances, which would otherwise measure the path's scale
# One sensor on odometry guesses the gradient across its track, so its Jacobians claim too much.
_LONE = 0.4
_PAIRS_AT_ONCE = 30_000  # of points, so that their arrays stay in the processor's cache
_BLOCKS_A_JOB, _BLOCKS_A_PIECE = 48, 3


@dataclass(frozen=True)
class FieldFactor:
    samples: Samples
    places: Floats
    """Of the samples, on straight lines between the nodes."""
    directions: Floats
    """Of the samples, at the present estimate."""
    readings: Readings
    compression: Compression
    prior: FieldPrior
    terms: Terms
    errors: SteadyErrors
    calibrating: Sequence[str]
    """The terms of the calibration that are unknowns here."""
    is_scale_open: bool
    """The poses are odometry, whose scale the field's own must not be taken to measure."""

    @property
    def _is_lone(self) -> bool:
        return self.is_scale_open and self.readings.points.shape[1] == 1

    def linearised(self, neighbourhoods: Neighbourhoods) -> tuple[list[Piece], Floats]:
        """With each block's misfit: its mean squared error, which is 1 where the prior fits."""
        order = dissection_order(self.readings.pivots[neighbourhoods.members.max(axis=1)])
        jobs = np.array_split(order, max(min(2, len(order)), len(order) // _BLOCKS_A_JOB))

        def pieces_of(blocks: Ints) -> tuple[list[Piece], Floats]:
            rows, misfits = self.rows(neighbourhoods[blocks])
            count = (rows.errors != 0).sum(axis=1)
            weights = np.minimum((_FREEDOM + count) / (_FREEDOM + count * misfits), 1.0)
            pieces = rows.weighted(weights * (_LONE if self._is_lone else 1.0)).pieces(
                _BLOCKS_A_PIECE
            )
            return [replace(piece, design=None) for piece in pieces], misfits

        pieces, by_job = zip(*pure_map(pieces_of, jobs), strict=True)
        misfits = np.empty(len(order))
        misfits[order] = np.concatenate(by_job)
        return [piece for job in pieces for piece in job], misfits

    def rows(self, neighbourhoods: Neighbourhoods) -> tuple[Rows, Floats]:
        """With the misfits."""
        members, earth = neighbourhoods.members, self.terms.values("earth")
        involved = np.unique(members[members >= 0])
        columns, responses = self._responses(involved)
        size = max(1, _PAIRS_AT_ONCE // (members.shape[1] * self.readings.points.shape[1]) ** 2)
        with_heights = bool(self.directions[involved, 2:5].any() or responses.moves[:, 2:5].any())
        batches = []
        for first in range(0, len(members), size):
            part = neighbourhoods[np.arange(first, min(first + size, len(members)))]
            field = LocalField(self.readings, part.members, earth)
            slots = np.searchsorted(involved, field.samples)
            batch = self._batch(field, part, responses, slots, with_heights)
            batches.append((*batch, field.samples))
        errors, jacobians, misfits, samples = map(np.concatenate, zip(*batches, strict=True))
        own = self.samples.columns(samples).reshape(len(samples), -1)
        columns = np.hstack([own, np.tile(columns, (len(samples), 1))])
        nodes = self.samples.beside[samples.max(axis=1), 0]
        return Rows(errors, jacobians, columns, nodes), misfits

    def _responses(self, samples: Ints) -> tuple[Ints, Response]:
        """To the unknowns that touch these samples: the Earth's field, and the calibration."""
        readings, terms = self.readings[samples], self.terms
        count, points, channels = readings.values.shape
        earth = np.tile(-terms.bases["earth"], (count, points, 1))
        nothing = np.zeros((count, 6, channels))
        parts = [Response(nothing, earth, nothing[:, 0], nothing[:, :channels])]
        parts += [
            response(
                name,
                terms.bases[name],
                readings,
                self.errors,
                self.compression,
                terms.values("earth"),
            )
            for name in self.calibrating
        ]
        columns = np.concatenate([terms.columns(name) for name in ("earth", *self.calibrating)])
        moves, values, *others = (
            np.concatenate(arrays, axis=-1)
            for arrays in zip(*(vars(p).values() for p in parts), strict=True)
        )
        touches = moves.any(axis=(0, 1)) | values.any(axis=(0, 1))
        own = (np.compress(touches, array, axis=-1) for array in (moves, values, *others))
        return columns[touches], Response(*own)

    def _batch(
        self,
        field: LocalField,
        neighbourhoods: Neighbourhoods,
        responses: Response,
        slots: Ints,
        with_heights: bool,
    ) -> tuple[Floats, Floats, Floats]:
        """The errors, their Jacobians and the misfits."""
        readings, samples, (count, size) = self.readings, field.samples, field.samples.shape
        block = neighbourhoods.block
        found = field.predict(self.prior, block, with_heights)
        errors, q = found.errors, found.errors.shape[1]
        is_target = field.is_there[:, -block:]
        errors *= np.repeat(is_target, q // block, axis=1)
        numbers = is_target.sum(axis=1) * (q // block)

        # (B, k, s 3, 6) how a sample's shift and turn move its points, and turn its vectors.
        arms = readings.points[samples] - readings.pivots[samples][:, :, None]
        motion = np.concatenate([np.broadcast_to(np.eye(3), (*arms.shape, 3)), _turning(arms)], 4)
        by_move = found.by_points.reshape(count, q, size, -1).transpose(0, 2, 1, 3)
        by_move = by_move @ motion.reshape(count, size, -1, 6)
        if field.channels == 3:
            by_vector = found.by_values.reshape(count, q, size, -1).transpose(0, 2, 1, 3)
            levels = self.errors.levels[readings.recordings[samples]][:, :, None]
            # The misses turn with their samples, or a rigid turn would seem to change the cost.
            vectors = readings.values[samples] + levels
            vectors[:, -block:] -= found.misses.reshape(count, block, -1, 3)
            by_move[..., 3:] += by_vector @ _turning(vectors).reshape(count, size, -1, 3)
        by_pose = by_move
        if self._is_lone:
            # One sensor cannot measure its motion: bending a lone pass only evens out the field.
            rigid = _rigidly(by_move, readings.pivots[samples], field.is_there)
            by_pose = np.where(neighbourhoods.is_linked[:, None, None, None], by_move, rigid)
        by_place = by_pose[..., :2]
        by_pose = (by_pose @ self.directions[samples]).transpose(0, 2, 1, 3).reshape(count, q, -1)

        width = responses.moves.shape[2]
        by_term = by_move.transpose(0, 2, 1, 3).reshape(count, q, -1) @ responses.moves[
            slots
        ].reshape(count, -1, width)
        by_term += found.by_values.reshape(count, q, -1) @ responses.values[slots].reshape(
            count, -1, width
        )
        by_term -= found.by_values.sum(axis=2) @ responses.common[slots[:, -1]]
        volumes = np.einsum("bk,bkw->bw", is_target, responses.log_volumes[slots[:, -block:]])
        by_term -= errors[..., None] * (volumes / numbers[:, None])[:, None]

        misfits = (errors**2).sum(axis=1) / numbers
        both = np.concatenate([errors[..., None], by_pose, by_term], axis=2)
        places = self.places[samples, :2] - self.places[samples[:, -1:], :2]
        offsets = readings.points[samples] - readings.points[samples].mean(axis=2, keepdims=True)
        stretch = np.einsum("bkqa,bka->bq", by_place, places)
        stretch += np.einsum("bqpa,bpa->bq", found.by_points, offsets.reshape(count, -1, 3))
        stretch *= _STRETCH_STD * self.is_scale_open
        spread = np.sqrt(1 + (stretch**2).sum(axis=1))
        both -= (stretch / (spread * (1 + spread))[:, None])[..., None] * (stretch[:, None] @ both)
        return both[..., 0], both[..., 1:], misfits


def _turning(vectors: Floats) -> Floats:
    """(..., 3, 3) the change of each vector with a small rotation vector."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros(x.shape)
    return np.stack([zero, z, -y, -z, zero, x, y, -x, zero], axis=-1).reshape(*x.shape, 3, 3)


OWN = True


def _rigidly(by_move: Floats, places: Floats, is_there: Bools) -> Floats:
    """(B, k, q, 6) derivatives, if the samples' places could only turn together."""
    shares = is_there / is_there.sum(axis=1, keepdims=True)
    arms = (places - shares[:, None] @ places) * is_there[..., None]
    torque = np.cross(arms[:, :, None], by_move[..., :3]).sum(axis=1, keepdims=True)
    by_turn = by_move[..., 3:] + shares[..., None, None] * torque
    return np.concatenate([0 * by_turn, by_turn], axis=3)
