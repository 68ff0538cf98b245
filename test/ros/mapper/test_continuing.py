"""Continuing a map with another calibration. These need no ROS."""

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, Settings, save_map
from magnetic_array_mapping.calibration.correction import Calibration
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.store.calibration_file import save_calibration
from magnetic_array_mapping.ros.mapper.worker import Worker
from magnetic_array_mapping.ros.shared.signals import StopSignals

from ..scene import drive
from .test_worker import Display


def calibration(bias, sensors=6, disabled=None):
    distortions = np.tile(np.diag([1.0, 1.1, 0.9]), (sensors, 1, 1))
    return Calibration(np.full((sensors, 3), bias), distortions, disabled)


@pytest.mark.parametrize(
    ("before", "after", "advice"),
    [
        (None, None, None),
        (calibration(2.0), calibration(2.0), None),
        (calibration(2.0), calibration(2.0, disabled=np.arange(6) == 3), None),
        (calibration(2.0), calibration(2.5), "would change its readings by up to"),
        (calibration(2.0), None, "(calibration_file was old.yaml)"),
        (None, calibration(2.0), "(calibration_file was not set)"),
        (calibration(2.0), calibration(2.0, sensors=4), "is for 4 sensors, where the map has 6"),
    ],
    ids=["none", "moved", "sensor_disabled", "changed", "removed", "added", "other_array"],
)
def test_only_another_calibration_gets_a_warning(tmp_path, before, after, advice):
    mapper = Mapper(Settings().updated({"calibration_file": before and "old.yaml"}), before)
    mapper.add(drive())
    folder, file = tmp_path / "map", tmp_path / "new.yaml"
    save_map(mapper.snapshot(), folder, picture=False)
    if after:
        save_calibration(after, file)
    storage = {"load": str(folder), "directory": str(folder)}
    settings = Settings().updated({"calibration_file": after and str(file), "storage": storage})
    tally = Tally()
    Worker(settings, tally, Display(), StopSignals())
    assert [advice in warning for warning in tally.warnings()] == ([True] if advice else [])
