"""Settings of loop closure."""

from __future__ import annotations

from dataclasses import dataclass

from .spec import setting


# fmt: off
@dataclass(frozen=True)
class LoopSettings:
    close: bool = setting(
        "bool", True, "With refine_poses: recognise places by their field, and correct drifting "
        "poses with them.")
    origins: str = setting(
        "str", "auto", "Whether recordings have one frame (shared) or each its own (separate). "
        "auto moves a drifting recording to where the field puts it, and leaves one out that "
        "starts at the origin and overlaps no other.", choices=("auto", "shared", "separate"))
