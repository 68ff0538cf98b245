"""A grid's cells from a coarser lattice, where they are dear, or will soon be replaced."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from .grid_layout import Layout

_NODES = np.arange(-1, 3)  # of a cubic, in strides
_VARIANCES = (1, 4)  # among a map's layers; their logarithm is smoother, and keeps them positive


def interpolated(
    ask: Callable[[Floats], Sequence[Floats]],
    layout: Layout,
    rows: Ints,
    columns: Ints,
    height: float,
    stride: int,
) -> list[Floats]:
    """The layers that `ask` gives, at these cells, from those at every `stride`-th cell."""
    (y, along_y), (x, along_x) = (_cubic(indices, stride) for indices in (rows, columns))
    width = layout.shape[1] // stride + len(_NODES)
    keys = (y[:, :, None] + 1) * width + x[:, None] + 1
    nodes, which = np.unique(keys, return_inverse=True)
    weights = (along_y[:, :, None] * along_x[:, None]).ravel()
    blend = sparse.csr_matrix((weights, which.ravel(), keys[0].size * np.arange(len(rows) + 1)))
    node_rows, node_columns = (stride * (index - 1) for index in np.divmod(nodes, width))
    layers = ask(layout.centres(node_rows, node_columns, height))
    return [
        np.exp(blend @ np.log(layer.clip(1e-30))) if number in _VARIANCES else blend @ layer
        for number, layer in enumerate(layers)
    ]


def _cubic(indices: Ints, stride: int) -> tuple[Ints, Floats]:
    """The (n, 4) nodes around each index, with Lagrange's weights."""
    below, rest = np.divmod(indices, stride)
    powers = (np.arange(stride) / stride)[:, None] ** np.arange(len(_NODES))
    weights = powers @ np.linalg.inv(np.vander(_NODES, increasing=True))
    return below[:, None] + _NODES, weights[rest]
