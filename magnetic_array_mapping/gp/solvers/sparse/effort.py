"""How closely the solver follows the exact one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Effort:
    left_out: float
    """The variance that a cell's pivots may leave out, over the noise of one pseudo-reading."""
    between_sensors: float
    """The variance that a frame's pivots may leave out, over the noise of one reading."""
    halo: int
    """The numbers that a window takes from other cells."""
    variance_halo: int = 0
    """The same for variances, if they make do with fewer; else 0. Each costs the square of it."""
    is_sketch: bool = False
    """Errors that last count as independent ones of their stand-in's size."""

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Effort:
        shares = float(header["left_out"]), float(header["between_sensors"])
        effort = cls(*shares, int(header["halo"]), int(header["variance_halo"]))
        if not (
            all(0 < share < 1 for share in shares)
            and 0 <= effort.variance_halo < effort.halo < 10_000
        ):
            raise ValueError("the solver's effort is not valid")
        return effort

    @property
    def least_misfit(self) -> float:
        """The share of a lasting error's variance that a misfit must show, to be kept."""
        return 4 * self.left_out

    def finer(self) -> Effort:
        return replace(self, left_out=self.left_out / 5, between_sensors=self.between_sensors / 5)


SKETCH = Effort(0.1, 0.1, 180, is_sketch=True)
FULL = Effort(0.002, 0.005, 600)
ROOM = replace(FULL.finer(), halo=900)

_UNCHECKED_HALO = 1500
_FEW_NUMBERS, _ROOM_NUMBERS = 3000, 30_000


def effort_for(numbers: int, is_sketch: bool) -> Effort:
    """To begin with, for a survey of so many numbers. In a small one, more costs little."""
    if is_sketch:
        return SKETCH.finer() if numbers <= _FEW_NUMBERS else SKETCH
    return ROOM if numbers <= _ROOM_NUMBERS else FULL


def effort_unchecked(numbers: int) -> Effort:
    """For a stored map whose release did not check what it needs."""
    effort = effort_for(numbers, is_sketch=False).finer()
    return replace(effort.finer() if numbers <= _FEW_NUMBERS else effort, halo=_UNCHECKED_HALO)
