"""The options that several subcommands share."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..io.config import load_settings
from ..settings import Settings


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="the node's parameter file, or a plain YAML mapping of settings",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="assignments",
        metavar="NAME=VALUE",
        help="one setting, with a YAML value; overrides --config and may be repeated",
    )


def settings_from(arguments: argparse.Namespace) -> Settings:
    return load_settings(arguments.config, arguments.assignments)
