"""Entry point of `magmap`: picks the subcommand, and turns errors into messages."""

from __future__ import annotations

import argparse
import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from ..errors import MappingError

# Each is a module here with add_arguments(parser) and run(arguments).
COMMANDS = {
    "demo": "map a simulated floor from odometry, and print the error against the truth",
    "build": "map bags or CSV surveys",
    "query": "print a map's mean and variance at given points",
    "evaluate": "score a map against another recording",
    "localize": "find a recording's path in a map",
    "export": "write a map for Nav2, as a CSV grid or as a PLY cloud",
    "calibrate": "find each sensor's bias and distortion",
    "info": "say what a bag or a map holds",
}


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="magmap", description="Map the magnetic field from a magnetometer array."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words and words[0] == name:  # the others' imports would only slow the start
            module = import_module(f".{name}", __package__)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    logger = logging.getLogger("magnetic_array_mapping")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        arguments = _parser(words).parse_args(words)
        arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # as in `magmap ... | head`
    except MappingError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error}. Check the path, its permissions and the free space.")
    except MemoryError:
        return _fail("Out of memory. Raise keyframe.distance, or map a smaller part at a time.")
    except KeyboardInterrupt:
        _fail("Interrupted.")
        return 130
    finally:
        logger.removeHandler(handler)
    return 0


def program() -> None:
    """`main` as a process of its own. It makes little garbage, so it seldom looks for any."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 1
