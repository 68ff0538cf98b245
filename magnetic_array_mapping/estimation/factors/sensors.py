"""What compression leaves of a frame. The field is too smooth to explain any of it, so it shows
each sensor's own errors, whatever the poses are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..calibration.errors import SteadyErrors
from ..calibration.responses import sensor_changes
from ..compression import Compression
from ..elimination import Clique
from ..readings import Readings
from ..unknowns import Terms
from .linearised import Piece

_FRAMES = 600  # they fix a bias to a twentieth of the noise
_LAYOUTS = 4  # the commonest ones; each costs a dense product
_LEAST_NOISE = 1e-3  # microtesla


def sensor_pieces(
    readings: Readings,
    compression: Compression,
    terms: Terms,
    errors: SteadyErrors,
    names: Sequence[str],
) -> list[Piece]:
    """On the terms `names`, each of which has values of its own for every sensor."""
    readings, pieces = readings[:: 1 + len(readings) // _FRAMES], []
    counts = np.bincount(readings.layouts)
    for layout in np.argsort(-counts)[: min(_LAYOUTS, np.count_nonzero(counts))]:
        own, spreading = readings[readings.layouts == layout], compression.spreading[layout]
        smoothing = spreading @ compression.fitting[layout]
        rest = np.diag(spreading.any(axis=1)) - smoothing
        values = own.magnitudes[..., None]
        if readings.values.shape[2] == 3:
            values = own.vectors @ own.rotations.transpose(0, 2, 1)
        misses, sensors = rest @ values, len(rest)
        if (freedom := np.trace(rest) * len(own) * values.shape[2]) < 1:
            continue
        variance = np.vdot(misses, misses) / freedom + _LEAST_NOISE**2
        # Smoothed, so that the Jacobian shares no noise with the errors.
        smooth = replace(own, vectors=smoothing @ own.vectors)
        changes = [sensor_changes(name, smooth, errors)[0].transpose(0, 2, 1, 3) for name in names]
        design = np.hstack([each.reshape(-1, sensors * each.shape[3]) for each in changes])
        owners = np.concatenate([np.repeat(np.arange(sensors), each.shape[3]) for each in changes])
        hessian = design.T @ design * (rest.T @ rest)[np.ix_(owners, owners)]
        by_sensor = (rest.T @ misses).transpose(0, 2, 1).reshape(-1, sensors)
        pull = -np.einsum("nk,nk->k", design, by_sensor[:, owners])
        basis = block_diag(*(terms.bases[name] for name in names)) / np.sqrt(variance)
        columns = np.concatenate([terms.columns(name) for name in names])
        pieces.append(
            Piece(Clique(columns, basis.T @ hessian @ basis, pull @ basis / np.sqrt(variance)), 0)
        )
    return pieces
