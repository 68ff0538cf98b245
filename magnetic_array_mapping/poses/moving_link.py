"""One source of motion between the map and the body, and what to say when its poses lack."""

from __future__ import annotations

from typing import NamedTuple

from .batch import SECOND
from .track import SAME_CLOCK, Track
from .transforms import TransformSource, lineage

CLOCK_ADVICE = "check the clocks, use_sim_time and input.time_offset"


class MovingLink(NamedTuple):
    parent: str
    child: str
    track: Track
    topic: str = ""
    """Empty for a link of tf."""

    @property
    def name(self) -> str:
        return self.topic or f"the tf link from {self.parent} to {self.child}"

    def describe_wait(self, stamp: int, receipt: int) -> str | None:
        """Why a frame of this stamp and receipt time is past the link's newest pose, if it is."""
        if not self.track:
            return f"poses from {self.name}"
        last_stamp, last_receipt = self.track.newest()
        if last_stamp >= stamp:
            return None
        if (stamp - receipt) - (last_stamp - last_receipt) > SAME_CLOCK:
            return (
                f"poses from {self.name} at the readings' stamp, {stamp / SECOND:.3f} s (all are "
                f"earlier; {CLOCK_ADVICE})"
            )
        hint = "check that its publisher is running"
        if self.topic:
            hint += "; one that publishes only while the robot moves is better read from tf"
        return f"poses from {self.name}, which went silent at {last_stamp / SECOND:.3f} s ({hint})"


def moving_links(transforms: TransformSource, target: str, source: str) -> list[MovingLink]:
    """Those above `source` and not above `target`, the lowest first."""
    above_target = lineage(transforms, target)
    links = []
    for frame in lineage(transforms, source):
        link, track = transforms.link(frame), transforms.track(frame)
        if link and track is not None and frame not in above_target:
            links.append(MovingLink(link.parent, frame, track))
    return links
