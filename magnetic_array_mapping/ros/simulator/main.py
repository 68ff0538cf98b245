"""Entry point of `simulated_robot`: sweeps a simulated floor once, for a demo without hardware."""

from __future__ import annotations

import sys
import time
from importlib.util import find_spec
from typing import Any

from ...settings.spec import SettingSpec
from ..shared.signals import StopSignals
from ..shared.start import run_node

_LANE = 0.4  # metres
PARAMETERS = {
    "width": SettingSpec("float", 5.0, "Of the floor, along x (m).", bounds=(1.0, 50.0)),
    "height": SettingSpec("float", 3.2, "Of the floor, along y (m).", bounds=(_LANE, 50.0)),
    "speed": SettingSpec("float", 1.0, "Of the robot (m/s).", bounds=(0.1, 20.0)),
    "rate": SettingSpec("float", 50.0, "Of the frames and poses (Hz).", bounds=(1.0, 1000.0)),
    "seed": SettingSpec("int", 0, "Of the floor and the noise.", bounds=(0, 2**31)),
}


def main() -> int:
    return run_node("simulated_robot", _sweep)


def _sweep(node: Any, signals: StopSignals) -> bool:
    import numpy as np
    import rclpy

    from ...simulation.fields import DipoleField
    from ...simulation.paths import lawnmower
    from ..shared.parameters import declare_table
    from .board import SimulatedBoard

    width, height, speed, rate, seed = declare_table(node, PARAMETERS).values()
    rng = np.random.default_rng(seed)
    field = DipoleField.under_floor(rng, (-1.0, -1.0), (width + 1.0, height + 1.0))
    board = SimulatedBoard(node, field, rng, use_tf=find_spec("tf2_ros") is not None)
    seconds = (width * (round(height / _LANE) + 1) + height) / speed

    log = node.get_logger()
    log.info("Waiting for a subscriber to mag_array and odom.")
    while not board.has_listener and not signals.count:
        time.sleep(0.1)
    log.info(f"Sweeping a simulated floor of {width:g} m by {height:g} m in {seconds:.0f} s.")
    for count in board.drive(lawnmower(width, height, _LANE, max(2, round(seconds * rate))), rate):
        if signals.count:
            return True
        if count % 10 == 0:
            rclpy.spin_once(node, timeout_sec=0)
    log.info("The sweep is done. Ctrl-C ends the demo.")
    while not signals.count:  # the static transform stays available
        rclpy.spin_once(node, timeout_sec=0.2)
    return True


if __name__ == "__main__":
    sys.exit(main())
