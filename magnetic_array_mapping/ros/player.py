"""The options that `ros2 bag play` needs, which differ between the releases of ROS 2."""

from __future__ import annotations

import subprocess
from collections.abc import Collection
from pathlib import Path

from ..errors import MappingError

MCAP_PLUGIN = "rosbag2_storage_mcap"
_PROGRESS_BAR = "--progress-bar-update-rate"  # since Kilted; the bar would fill the launch log


def player_help() -> str:
    command = ["ros2", "bag", "play", "--help"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def player_options(bag: Path, packages: Collection[str], help_text: str) -> list[str]:
    """`packages` are the ROS packages that are installed."""
    options = [_PROGRESS_BAR, "0"] if _PROGRESS_BAR in help_text else []
    is_bare_mcap = bag.suffix == ".mcap"
    if (is_bare_mcap or any(bag.glob("*.mcap*"))) and MCAP_PLUGIN not in packages:
        raise MappingError(
            f"{bag} is an MCAP bag, and playing it needs the ROS package {MCAP_PLUGIN}. Install "
            "that, or map the bag with magmap build."
        )
    # Without metadata.yaml, Humble's player does not know which storage a file has.
    return [*options, "--storage", "mcap"] if is_bare_mcap else options
