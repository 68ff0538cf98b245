"""The magnetic_mapper node: topics in, the worker in the middle, and the services around it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType  # type: ignore[attr-defined]
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ...common.tally import Tally
from ...poses.jumps import Jump
from ...settings import Settings
from ..shared.inputs import Inputs
from ..shared.parameters import declare_settings, watch_settings
from ..shared.signals import StopSignals
from .correction import TF_PERIOD, Correction
from .diagnostics import Diagnostics
from .outputs import Outputs
from .worker import Worker

_RECEIVE_PERIOD, _FORWARD_PERIOD, _DIAGNOSTICS_PERIOD = 0.02, 0.1, 1.0  # seconds

Outcome = tuple[bool, str]


class MapperNode:
    """Its callbacks only queue. The caller runs `worker`, in another thread than the executor."""

    def __init__(self, node: Node, signals: StopSignals) -> None:
        self._node = node
        self._settings = settings = declare_settings(node)
        self._tally = Tally()
        self._inputs = self._correction = None
        if not settings.storage.serve_only:
            self._correction = Correction(node, settings) if settings.tf.broadcast else None
            own = self._correction.input_settings if self._correction else settings
            self._inputs = Inputs(node, own, self._tally)
        self.worker = Worker(settings, self._tally, Outputs(node), signals)
        self._diagnostics = Diagnostics(node, self._inputs, self.worker)
        self._frames_posed = 0
        self._is_paused = self._has_skipped = False
        self._skipped_jumps: tuple[Jump, ...] = ()
        watch_settings(node, settings, self._configure)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # the ROS clock stops with a replay
        node.create_timer(_DIAGNOSTICS_PERIOD, self._publish_diagnostics, clock=steady)
        if self._inputs is None:
            return
        node.create_timer(_RECEIVE_PERIOD, self._inputs.receive, clock=steady)
        node.create_timer(_FORWARD_PERIOD, self.forward, clock=steady)
        node.create_timer(_FORWARD_PERIOD, self._inputs.discover, clock=steady)
        if (tf := self._correction) is not None:
            node.create_timer(TF_PERIOD, lambda: tf.publish(self.worker.progress), clock=steady)
        group = ReentrantCallbackGroup()  # the timers go on while a service awaits the worker
        for service in (self.save, self.reset, self.pause, self.resume):
            node.create_service(Trigger, f"~/{service.__name__}", service, callback_group=group)

    def forward(self, flush: bool = False) -> None:
        """Hand the worker the frames that have their pose."""
        if self._inputs is None:
            return
        self._inputs.receive()
        for frames in self._inputs.pop(flush):
            self._frames_posed += len(frames)
            if self._correction is not None:
                frames = self._correction.relabelled(frames)
            if self._has_skipped:
                jumps = self._skipped_jumps + frames.jumps
                frames = replace(frames, starts_recording=True, jumps=jumps)
            self._has_skipped = self._is_paused or not self.worker.backlog.put_frames(frames)
            self._skipped_jumps = frames.jumps if self._has_skipped else ()
            if self._has_skipped:
                reason = "paused" if self._is_paused else "solver_backlog"
                self._tally.drop("frames", reason, len(frames))

    async def save(self, request: Any, response: Any) -> Any:
        self.forward()
        return self._answer(response, await self._ask_worker(self.worker.save))

    async def reset(self, request: Any, response: Any) -> Any:
        assert self._inputs is not None
        self._inputs.receive()
        self._tally, self._frames_posed = Tally(), 0
        self._inputs.restart(self._tally)
        await self._ask_worker(partial(self.worker.reset, self._tally))
        return self._answer(response, (True, "A new map begins. What was saved stays on disk."))

    def pause(self, request: Any, response: Any) -> Any:
        self.forward()
        self._is_paused = True
        return self._answer(response, (True, "Paused: frames are dropped until resume."))

    def resume(self, request: Any, response: Any) -> Any:
        self.forward()
        self._is_paused = False
        return self._answer(response, (True, "Mapping."))

    def _ask_worker(self, job: Callable[[], Any]) -> Any:
        future: Future[Any] = Future()
        self.worker.backlog.put_command(lambda: future.set_result(job()))
        return future

    def _answer(self, response: Any, outcome: Outcome) -> Any:
        response.success, response.message = outcome
        self._node.get_logger().info(response.message)
        return response

    def _configure(self, settings: Settings) -> None:
        if settings.storage.directory != self._settings.storage.directory:
            self.worker.storage.check(settings.storage)
        self._settings = settings
        self.worker.backlog.put_command(partial(self.worker.configure, settings))

    def _publish_diagnostics(self) -> None:
        self._diagnostics.publish(
            self._tally, self._frames_posed, self._is_paused, self._settings.grid.period
        )
