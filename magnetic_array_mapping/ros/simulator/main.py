"""Entry point of `simulated_robot`: drives over a simulated floor, for demos without hardware."""

from __future__ import annotations

import sys
import time
from importlib.util import find_spec
from typing import Any

from ...settings.spec import SettingSpec
from ..shared.signals import StopSignals
from ..shared.start import run_node

_LANE = 0.4  # metres
# fmt: off
PARAMETERS = {
    "width": SettingSpec("float", 5.0, "Of the floor, along x (m).", bounds=(1.0, 50.0)),
    "height": SettingSpec("float", 3.2, "Of the floor, along y (m).", bounds=(_LANE, 50.0)),
    "speed": SettingSpec("float", 1.0, "Of the robot (m/s).", bounds=(0.1, 20.0)),
    "rate": SettingSpec("float", 50.0, "Of the frames and poses (Hz).", bounds=(1.0, 1000.0)),
    "seed": SettingSpec("int", 0, "Of the floor and the noise.", bounds=(0, 2**31)),
    "roam": SettingSpec(
        "float", 0.0, "Drive at random for this long (s), on odometry that drifts in the frame "
        "odom. 0 sweeps the floor once, with poses in map.", bounds=(0.0, 3600.0)),
}
# fmt: on


def main() -> int:
    return run_node("simulated_robot", _drive)


def _drive(node: Any, signals: StopSignals) -> bool:
    import numpy as np
    import rclpy

    from ...simulation.driving import demo_field, odometry_along, wander
    from ...simulation.paths import lawnmower
    from ..shared.parameters import declare_table
    from .board import SimulatedBoard

    width, height, speed, rate, seed, roam = declare_table(node, PARAMETERS).values()
    rng, use_tf = np.random.default_rng(seed), find_spec("tf2_ros") is not None
    field, odometry = demo_field(width, height, rng), None
    board = SimulatedBoard(node, field, rng, use_tf, "odom" if roam else "map")
    seconds = roam or (width * (round(height / _LANE) + 1) + height) / speed
    if roam:
        path = wander(np.zeros(2), np.array([width, height]), speed * roam, speed / rate, rng)
        odometry = odometry_along(path, np.arange(len(path)) / rate, rng)
    else:
        path = lawnmower(width, height, _LANE, max(2, round(seconds * rate)))

    log, drive = node.get_logger(), "Roaming" if roam else "Sweeping"
    log.info("Waiting for a subscriber to mag_array and odom.")
    while not board.has_listener and not signals.count:
        time.sleep(0.1)
    log.info(f"{drive} a simulated floor of {width:g} m by {height:g} m in {seconds:.0f} s.")
    for count in board.drive(path, rate, odometry=odometry):
        if signals.count:
            return True
        if count % 10 == 0:
            rclpy.spin_once(node, timeout_sec=0)
    log.info(f"The {'drive' if roam else 'sweep'} is done. Ctrl-C ends the demo.")
    while not signals.count:  # the static transform stays available
        rclpy.spin_once(node, timeout_sec=0.2)
    return True


if __name__ == "__main__":
    sys.exit(main())
