"""The kernel's eigenfunctions on a box, as polynomials. All boxes of one shape share them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ....arrays import Floats
from ...model import FieldModel
from .basis import outline_of, pivoted_cholesky
from .polynomials import Polynomials, nodes, to_series

_MOST_DEGREES = 28, 28, 14  # along x, y and z; more would take seconds a box
_KEPT_BASES = 64


@lru_cache(maxsize=_KEPT_BASES)
def box_basis(
    model: FieldModel, reach: float, low: float, high: float, tolerance: float, is_shared: bool
) -> BoxBasis:
    """For a box that goes `reach` to each side, leaving out a variance of about `tolerance`."""
    box = np.array([[-reach, -reach, low], [reach, reach, high]])
    return BoxBasis(model, box, tolerance, is_shared)


class BoxBasis:
    def __init__(self, model: FieldModel, box: Floats, tolerance: float, is_shared: bool) -> None:
        self.is_shared = is_shared
        self.model, self.tolerance, self.outline = model, tolerance, outline_of(box)
        # Close to the steel the field is too sharp for any box, and there a coarser basis must do.
        while (across := degrees_along(model, box, 0, tolerance)) > _MOST_DEGREES[0] - 2:
            tolerance *= 2
        counts = across, across, degrees_along(model, box, 2, tolerance)
        grid = np.stack(np.meshgrid(*map(nodes, counts), indexing="ij"), axis=3)
        points = _within(box, grid.reshape(-1, 3))
        self.pivots, weights_of_pivots, functions = pivoted_cholesky(model, points, tolerance)

        strengths, axes = np.linalg.eigh(functions @ functions.T / len(points))
        kept = np.flatnonzero(strengths > min(tolerance / 10, strengths[-1] / 2))[::-1]
        self.strengths = strengths[kept]
        self.weights_of_pivots = axes[:, kept].T @ weights_of_pivots
        cube = (functions.T @ axes[:, kept]).reshape(*counts, -1, len(kept))
        for axis, count in enumerate(counts):
            cube = np.moveaxis(np.tensordot(to_series(count), cube, (1, axis)), 0, axis)
        sizes = np.einsum("xyzcf,xyzcf->xyz", cube, cube)
        orders = np.nonzero(sizes >= min(tolerance / 10, sizes.max()))
        self.functions = Polynomials(box, np.array(orders), cube[orders].astype(np.float32))

    def __len__(self) -> int:
        return len(self.strengths)


def _within(box: Floats, scaled: Floats) -> Floats:
    return np.asarray(box.mean(axis=0) + (box[1] - box[0]) / 2 * scaled)


def degrees_along(model: FieldModel, box: Floats, axis: int, tolerance: float) -> int:
    """How many polynomials the field needs along an axis, at the box's bottom and top."""
    most, needed = _MOST_DEGREES[axis], 2
    for side in (-1.0, 1.0):
        line = np.tile([0.0, 0.0, side], (most, 1))
        line[:, axis] = nodes(most)
        points = _within(box, line)
        covariance = model.covariance(points, points)
        channels = len(covariance) // most
        along = np.einsum("icjc->ij", covariance.reshape(most, channels, most, channels))
        variances = np.einsum("ki,ij,kj->k", to_series(most), along, to_series(most))
        needed = max(needed, 1 + int(np.flatnonzero(variances > tolerance / 10).max(initial=0)))
    return needed
