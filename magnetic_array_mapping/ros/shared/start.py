"""Starts ROS and a node, with the package's log sent to the node's."""

from __future__ import annotations

import logging
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import MappingError
from .signals import StopSignals

logger = logging.getLogger("magnetic_array_mapping.node")


class _RosLog(logging.Handler):
    """The solver's progress would flood the log at every update, so it is debug."""

    def __init__(self, ros_logger: Any) -> None:
        super().__init__()
        self._ros_logger = ros_logger

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        if record.levelno >= logging.ERROR:
            self._ros_logger.error(text)
        elif record.levelno >= logging.WARNING:
            self._ros_logger.warning(text)
        elif record.name == logger.name:
            self._ros_logger.info(text)
        else:
            self._ros_logger.debug(text)


def run_node(name: str, run: Callable[[Any, StopSignals], bool]) -> int:
    """The exit status of `run`, which gets a node that holds every parameter it was given."""
    signals = StopSignals()
    signals.install()
    try:
        with _started(name, sys.argv) as node:
            return 0 if run(node, signals) else 1
    except MappingError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    finally:
        signals.ignore()


@contextmanager
def _started(name: str, words: Sequence[str]) -> Iterator[Any]:
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        raise MappingError(
            f"The node needs ROS 2 ({error}). Source its setup file; magmap works without."
        ) from None
    from .arguments import normalised_arguments, unapplied_files

    with tempfile.TemporaryDirectory() as scratch:
        arguments = normalised_arguments(words, Path(scratch))
        try:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except Exception as error:  # rclpy has several types for this, with no common base
            raise MappingError(f"ROS refuses the arguments: {error}") from None
    node = rclpy.create_node(name, automatically_declare_parameters_from_overrides=True)
    package_logger = logging.getLogger("magnetic_array_mapping")
    handler = _RosLog(node.get_logger())
    package_logger.addHandler(handler)
    package_logger.setLevel(logging.INFO)
    package_logger.propagate = False
    try:
        for warning in unapplied_files(words, node.get_fully_qualified_name()):
            logger.warning(warning)
        yield node
    finally:
        package_logger.removeHandler(handler)
        node.destroy_node()
        rclpy.try_shutdown()
