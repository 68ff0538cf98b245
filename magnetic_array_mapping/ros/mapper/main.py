"""Entry point of `magnetic_mapper`: the two threads, and the shutdown."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..shared.signals import StopSignals
from ..shared.start import run_node


def main() -> int:
    return run_node("magnetic_mapper", _run)


def _run(node: Any, signals: StopSignals) -> bool:
    """Map until a signal comes. False if anything was lost."""
    # Imported here, so that Ctrl-C is already in hand while they load.
    from rclpy.executors import SingleThreadedExecutor
    from threadpoolctl import threadpool_limits

    from ...common.forking import forks_allowed
    from ...common.resources import keep_to_one_core, reuse_freed_memory
    from .node import MapperNode

    keep_to_one_core(True)  # the robot needs its other cores, and so does the executor
    threadpool_limits(1)
    reuse_freed_memory()

    @contextmanager
    def with_all_cores() -> Iterator[None]:
        """For the end, when the user waits. No callback runs then, and no fork calls into ROS."""
        keep_to_one_core(False)
        with forks_allowed():
            yield

    mapper_node = MapperNode(node, signals)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    is_stopping, has_ended_well = threading.Event(), threading.Event()

    def spin() -> None:
        while not is_stopping.is_set():
            executor.spin_once()
        mapper_node.forward(flush=True)
        has_ended_well.set()

    thread = threading.Thread(target=spin, name="executor")
    thread.start()
    try:
        mapper_node.worker.run(may_go_on=thread.is_alive)
    finally:
        is_stopping.set()
        executor.wake()
        thread.join()
        is_saved = mapper_node.worker.close(with_all_cores)
        executor.shutdown(timeout_sec=0)
    return is_saved and has_ended_well.is_set()


if __name__ == "__main__":
    sys.exit(main())
