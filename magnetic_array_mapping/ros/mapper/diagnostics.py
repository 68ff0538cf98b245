"""The node's state on /diagnostics, and in the log while it waits for something."""

from __future__ import annotations

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node

from ...common.tally import Tally
from ..shared.faults import without_numbers
from ..shared.inputs import Inputs
from ..shared.publishing import StatusPublisher
from .worker import Worker

PATIENCE = 3.0  # seconds of waiting before it is worth a word
MOST_LAG = 2.0  # seconds past grid.period
_REMINDER = 30.0  # seconds
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class _Rate:
    """How fast a count grows, and when it last did."""

    def __init__(self) -> None:
        self.count, self.hertz = 0, 0.0
        self._time = self._last_growth = time.monotonic()

    def update(self, count: int) -> None:
        now = time.monotonic()
        self.hertz = max(0, count - self.count) / max(now - self._time, 1e-3)
        if count != self.count:
            self._last_growth = now
        self.count, self._time = count, now

    @property
    def silence(self) -> float:
        return self._time - self._last_growth


class Diagnostics:
    """`inputs` is None for a node that only serves a map."""

    def __init__(self, node: Node, inputs: Inputs | None, worker: Worker) -> None:
        self._node, self._inputs, self._worker = node, inputs, worker
        self._publisher = StatusPublisher(node)
        self._received, self._posed, self._poses = _Rate(), _Rate(), _Rate()
        self._logged, self._logged_time = "", 0.0
        self._first_posed = time.monotonic()

    def publish(self, tally: Tally, frames_posed: int, is_paused: bool, period: float) -> None:
        self._posed.update(frames_posed)
        if self._inputs is not None:
            self._received.update(self._inputs.intake.frames_received)
            self._poses.update(self._inputs.poses_received)
        self._publisher.publish(*self._summary(is_paused, period), self._values(), tally)

    def _summary(self, is_paused: bool, period: float) -> tuple[Any, str]:
        shown = self._worker.progress.shown
        if fault := self._worker.faults.latest():
            return ERROR, fault
        if self._inputs is None:
            return (OK, "Serving a saved map") if shown else (OK, "Loading")
        if is_paused:
            return OK, "Paused"
        if wait := self._wait(self._inputs):
            self._log(f"Waiting for {wait}.", is_blocking=shown is None)
            return WARN, f"Waiting for {wait}"
        if shown is not None and (problems := "; ".join(self._inputs.problems())):
            self._log(f"Mapping, but {problems}.", is_blocking=False)
            return WARN, f"Mapping, but {problems}"
        self._logged = ""
        if (lag := self._worker.backlog.lag()) > period + MOST_LAG:
            return WARN, f"The map is {lag:.1f} s behind"
        if shown is None:
            return OK, "Starting"
        report = shown.report
        if (verdict := report.get("verdict")) and verdict["grade"] == "poor":
            return WARN, f"Mapping; the map is poor. {verdict['causes'][0]['text']}"
        if not report.get("converged", True):
            return WARN, "Mapping; the last solve did not converge"
        return OK, "Mapping"

    def _wait(self, inputs: Inputs) -> str | None:
        progress = self._worker.progress
        if self._posed.silence >= PATIENCE:
            wait = inputs.waiting_for()
            if self._received.count and self._received.silence >= PATIENCE:
                silence = f"more readings: none has come for {self._received.silence:.0f} s"
                wait = f"{silence}; and for {wait}" if wait else silence
            problems = "; ".join(inputs.problems())
            return f"{wait} ({problems})" if wait and problems else wait
        if not self._posed.count:
            self._first_posed = time.monotonic()
        is_overdue = time.monotonic() - self._first_posed >= PATIENCE
        if progress.needs_keyframes and is_overdue:
            if progress.keyframes:
                return f"the array to move (keyframes so far: {progress.keyframes})"
            return "usable readings: all were dropped, for the reasons on /diagnostics"
        return None

    def _log(self, text: str, is_blocking: bool) -> None:
        is_news = without_numbers(text) != self._logged
        if is_news or (is_blocking and time.monotonic() - self._logged_time > _REMINDER):
            self._node.get_logger().warning(text)
            self._logged, self._logged_time = without_numbers(text), time.monotonic()

    def _values(self) -> dict[str, object]:
        progress = self._worker.progress
        values: dict[str, object] = {
            "frame_rate": f"{self._received.hertz:.1f}",
            "posed_frame_rate": f"{self._posed.hertz:.1f}",
            "pose_topic_rate": f"{self._poses.hertz:.1f}",
            "frames_received": self._received.count,
            "frames_waiting": self._inputs.intake.queued if self._inputs else 0,
            "frames_posed": self._posed.count,
            "keyframes": progress.keyframes,
            "keyframes_unsolved": progress.unsolved,
            "readings_used": progress.readings,
            "solver_lag": f"{self._worker.backlog.lag():.2f}",
            "settled": progress.is_settled,
            "saved_to": progress.saved_to or "",
        }
        if progress.shown is not None:
            report = progress.shown.report
            names = ("model", "solver", "converged", "rounds")
            values |= {name: report.get(name, "") for name in names}
            values |= {name: f"{value:.4g}" for name, value in report["hyperparameters"].items()}
            values["poses_refined"] = progress.shown.refined
            values["pose_errors"] = report.get("refinement", {}).get("errors", "")
            values["loops"] = (report.get("loops") or {}).get("count", 0)
            values["self_calibration"] = ", ".join(progress.shown.steady_errors.present())
            if verdict := report.get("verdict"):
                values["verdict"] = verdict["grade"]
                values |= {f"verdict.{n}": line for n, line in enumerate(verdict["lines"], start=1)}
        return values
