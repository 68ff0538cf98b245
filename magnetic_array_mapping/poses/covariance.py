"""The meaning of pose covariances as drivers really fill them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats

_DEFAULT = np.array([0.01**2] * 3 + [0.0] * 3)
# Planar robots mark z, roll and pitch as unused with a huge variance. On the other axes the bar is
# higher, because odometry's own variance grows without bound.
_HUGE = np.array([9e4, 9e4, 100.0, 9.0, 9.0, 900.0])
_WHEN_HUGE = np.array([_DEFAULT[0], _DEFAULT[1], 0.0, 0.0, 0.0, 0.0])


def usable_covariances(
    count: int,
    reported: Floats | None = None,
    position_std: Sequence[float] | None = None,
    orientation_std: Sequence[float] | None = None,
) -> Floats:
    """(count, 6, 6), all positive semi-definite.

    A negative or NaN variance, or three zeros, mean "not given" and get the default. A huge one
    marks an unused axis. The two settings override their three axes.
    """
    reported = np.zeros((count, 6, 6)) if reported is None else reported
    stated = np.einsum("nii->ni", reported)
    is_blank = ~(stated >= 0) | np.repeat((stated == 0).reshape(-1, 2, 3).all(axis=2), 3, axis=1)
    variances = np.where(is_blank, _DEFAULT, np.where(stated >= _HUGE, _WHEN_HUGE, stated))
    is_kept = variances == stated
    for axes, std in ((slice(0, 3), position_std), (slice(3, 6), orientation_std)):
        if std is not None:
            variances[:, axes], is_kept[:, axes] = np.square(std), False

    diagonal = variances[:, :, None] * np.eye(6)
    is_correlation = is_kept[:, :, None] & is_kept[:, None] & ~np.eye(6, dtype=bool)
    correlations = np.where(is_correlation & (np.abs(reported) < _HUGE[0]), reported, 0.0)
    if not correlations.any():
        return diagonal
    full = diagonal + (correlations + correlations.transpose(0, 2, 1)) / 2
    is_valid = np.linalg.eigvalsh(full)[:, 0] >= -1e-9 * variances.max(axis=1)
    return np.where(is_valid[:, None, None], full, diagonal)


def at_lever_arm(covariances: Floats, lever_arms: Floats) -> Floats:
    """The covariance of the point `lever_arms` away: turning the body also moves that point."""
    transport = np.tile(np.eye(6), (len(covariances), 1, 1))
    transport[:, :3, 3:] = np.cross(lever_arms[:, None], np.eye(3))
    return transport @ covariances @ transport.transpose(0, 2, 1)
