"""Entry point of `magnetic_localizer`."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Any

from ..shared.signals import Interrupted, StopSignals
from ..shared.start import run_node

NODE_NAME = "magnetic_localizer"


def main() -> int:
    return run_node(NODE_NAME, _run)


def _run(node: Any, signals: StopSignals) -> bool:
    # Imported here, so that Ctrl-C is already in hand while they load.
    from rclpy.executors import SingleThreadedExecutor
    from threadpoolctl import threadpool_limits

    from .node import LocalizerNode

    threadpool_limits(1)  # the robot needs its other cores
    with suppress(Interrupted), signals.interruptible():  # a large map takes a while to prepare
        LocalizerNode(node)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not signals.count:
        executor.spin_once(timeout_sec=0.2)
    executor.shutdown(timeout_sec=0)
    return True


if __name__ == "__main__":
    sys.exit(main())
