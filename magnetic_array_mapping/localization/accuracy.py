"""How far a localized path is from the true one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .estimates import Estimates

FAR_OFF = 1.0  # metres
REGION = 5.991  # squared Mahalanobis distance that holds 95% of a normal distribution in a plane


@dataclass(frozen=True)
class Accuracy:
    """Errors are horizontal, over all poses from the first found one on; None if there is none."""

    poses: int
    found_share: float
    wrongly_found_share: float
    """Of all poses: found, and more than FAR_OFF from the truth in any direction."""
    travel_until_found: float | None = None
    rms_error: float | None = None
    largest_error: float | None = None
    coverage: float | None = None
    """The share of found poses whose stated 95% region holds the truth."""


def accuracy_of(estimates: Estimates, true_positions: Floats) -> Accuracy:
    errors, is_found = estimates.positions - true_positions, estimates.is_found
    is_wrong = is_found & (np.linalg.norm(errors, axis=1) > FAR_OFF)
    shares = len(estimates), float(is_found.mean()), float(is_wrong.mean())
    if not is_found.any():
        return Accuracy(*shares)
    first, flat = int(is_found.argmax()), errors[is_found, :2, None]
    squares = (flat * np.linalg.solve(estimates.covariances[is_found, :2, :2], flat)).sum(
        axis=(1, 2)
    )
    distances = np.linalg.norm(errors[first:, :2], axis=1)
    return Accuracy(
        *shares,
        travel_until_found=float(estimates.travel[first] - estimates.travel[0]),
        rms_error=float(np.sqrt(np.mean(distances**2))),
        largest_error=float(distances.max()),
        coverage=float(np.mean(squares <= REGION)),
    )
