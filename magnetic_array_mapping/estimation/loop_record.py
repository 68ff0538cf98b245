"""What a map keeps of its odometry's correction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..arrays import Bools, Ints


@dataclass(frozen=True)
class Loops:
    pairs: Ints
    """(k, 2) rows of the map's path that are at one place, the earlier first."""
    summary: dict[str, Any]
    """For the report."""
    joined: Bools | None = None
    """Which of the keyframes that were given to the solve are in the map. It is not saved."""
