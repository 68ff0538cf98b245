"""One message of a pose topic."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .track import in_metres


@dataclass(frozen=True)
class PoseSample:
    stamp: int
    frame: str
    child_frame: str
    pose: tuple[float, ...]
    covariance: list[float] | None

    def scaled(self, metres_per_unit: float) -> PoseSample:
        if metres_per_unit == 1:
            return self
        factors = np.repeat([metres_per_unit, 1.0], 3)
        covariance = (
            self.covariance and (np.outer(factors, factors).ravel() * self.covariance).tolist()
        )
        return replace(self, pose=in_metres(self.pose, metres_per_unit), covariance=covariance)
