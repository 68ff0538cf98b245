"""The localizer's state on /diagnostics, and in the log when it changes."""

from __future__ import annotations

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node

from ...localization.estimates import FOUND, LOST, SEARCHING, Estimates
from ...localization.hypotheses import spreads_of
from ...localization.localizer import Localizer
from ..shared.faults import Faults, without_numbers
from ..shared.inputs import Inputs
from ..shared.publishing import StatusPublisher

_PATIENCE = 3.0  # seconds without a frame before it is worth a word
_SUMMARIES = {
    SEARCHING: (DiagnosticStatus.WARN, "Searching; drive a few metres over mapped floor"),
    FOUND: (DiagnosticStatus.OK, "Found"),
    LOST: (DiagnosticStatus.ERROR, "Lost; following the odometry, and searching"),
}


class Diagnostics:
    def __init__(self, node: Node, inputs: Inputs, localizer: Localizer, faults: Faults) -> None:
        self._node, self._inputs, self._localizer, self._faults = node, inputs, localizer, faults
        self._publisher = StatusPublisher(node)
        self._latest: Estimates | None = None
        self._frames, self._frame_time, self._logged = 0, time.monotonic(), ""

    def note(self, estimates: Estimates) -> None:
        self._latest, self._frame_time = estimates[-1:], time.monotonic()
        self._frames += len(estimates)

    def forget(self) -> None:
        self._latest = None

    def publish(self) -> None:
        level, summary = self._summary()
        if without_numbers(summary) != self._logged and not self._faults.latest():
            self._logged, log = without_numbers(summary), self._node.get_logger()
            if level == DiagnosticStatus.OK:
                log.info(f"{summary}.")
            else:
                log.warning(f"{summary}.")
        self._publisher.publish(level, summary, self._values(), self._localizer.tally)

    @property
    def _status(self) -> str:
        return SEARCHING if self._latest is None else str(self._latest.status[0])

    def _summary(self) -> tuple[Any, str]:
        if fault := self._faults.latest():
            return DiagnosticStatus.ERROR, fault
        if (silence := time.monotonic() - self._frame_time) < _PATIENCE:
            return _SUMMARIES[self._status]
        wait = self._inputs.waiting_for() or f"more readings: none has come for {silence:.0f} s"
        problems = "; ".join(self._inputs.problems())
        return DiagnosticStatus.WARN, f"Waiting for {wait}" + f" ({problems})" * bool(problems)

    def _values(self) -> dict[str, object]:
        localizer, latest = self._localizer, self._latest
        values: dict[str, object] = {
            "status": self._status,
            "frames_received": self._inputs.intake.frames_received,
            "frames_localized": self._frames,
            "compared": "vectors" if localizer.uses_vectors else "magnitudes",
            "bias": " ".join(f"{each:.2f}" for each in localizer.bias),
            "changed_places": len(localizer.changes),
        }
        if latest is not None:
            values["travel"] = f"{latest.travel[0]:.1f}"
            values["position_std"] = f"{spreads_of(latest.covariances)[0]:.3f}"
            values["heading_std"] = f"{latest.covariances[0, 3, 3] ** 0.5:.3f}"
        return values
