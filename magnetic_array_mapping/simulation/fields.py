"""Simulated magnetic fields."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats

EARTH_FIELD = np.array([15.0, 2.0, -47.0])
_CHUNK = 2048


@dataclass(frozen=True)
class DipoleField:
    """The Earth's field plus point dipoles. It is not a draw from the mapper's kernel."""

    positions: Floats
    moments: Floats
    """(n, 3) in uT m^3."""

    @classmethod
    def under_floor(
        cls,
        rng: np.random.Generator,
        low: tuple[float, float],
        high: tuple[float, float],
        per_square_metre: float = 1.0,
        depth: tuple[float, float] = (0.7, 1.2),
        moment_std: float = 1.5,
    ) -> DipoleField:
        """Dipoles buried below z = 0, between the corners `low` and `high`."""
        count = max(1, round(per_square_metre * (high[0] - low[0]) * (high[1] - low[1])))
        positions = rng.uniform([*low, -depth[1]], [*high, -depth[0]], (count, 3))
        return cls(positions, rng.normal(0.0, moment_std, (count, 3)))

    def vectors(self, points: Floats) -> Floats:
        """(..., 3) points to (..., 3) microtesla along the map's axes."""
        flat = points.reshape(-1, 3)
        field = np.tile(EARTH_FIELD, (len(flat), 1))
        for start in range(0, len(flat), _CHUNK):
            arms = flat[start : start + _CHUNK, None] - self.positions
            squared = np.einsum("pdk,pdk->pd", arms, arms)
            inverse_cube = 1 / (squared * np.sqrt(squared))
            along = 3 * np.einsum("pdk,dk->pd", arms, self.moments) * inverse_cube / squared
            field[start : start + _CHUNK] += (
                np.einsum("pd,pdk->pk", along, arms) - inverse_cube @ self.moments
            )
        return field.reshape(points.shape)

    def magnitudes(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self.vectors(points), axis=-1))


class KernelField:
    """A magnitude drawn from the squared-exponential kernel, by random Fourier features."""

    def __init__(
        self,
        rng: np.random.Generator,
        length_scale: float = 0.55,
        signal_std: float = 3.5,
        mean: float = 50.0,
        features: int = 1000,
    ) -> None:
        self._frequencies = rng.normal(0.0, 1 / length_scale, (3, features))
        self._phases = rng.uniform(0.0, 2 * np.pi, features)
        self._amplitudes = signal_std * rng.rayleigh(1.0, features) / np.sqrt(features)
        self._mean = mean

    def magnitudes(self, points: Floats) -> Floats:
        """(..., 3) points to (...) microtesla."""
        flat = points.reshape(-1, 3)
        values = np.empty(len(flat))
        for start in range(0, len(flat), _CHUNK):
            angles = flat[start : start + _CHUNK] @ self._frequencies + self._phases
            # Single precision is ten times faster, and its error is far below any sensor's noise.
            values[start : start + _CHUNK] = np.cos(angles.astype(np.float32)) @ self._amplitudes
        return (self._mean + values).reshape(points.shape[:-1])

    def vectors(self, points: Floats) -> Floats:
        """The magnitude, in the direction of the Earth's field."""
        direction = EARTH_FIELD / np.linalg.norm(EARTH_FIELD)
        return np.asarray(self.magnitudes(points)[..., None] * direction)


Field = DipoleField | KernelField
