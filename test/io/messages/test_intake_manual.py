"""The examples of docs/own-array.md work as they are printed."""

import re
from pathlib import Path

import numpy as np
import pytest

from magnetic_array_mapping.io.config import load_settings
from magnetic_array_mapping.io.messages.array_cloud import decode_cloud
from magnetic_array_mapping.settings import Settings

from .. import ros_messages as ros

PAGE = (Path(__file__).parents[3] / "docs/own-array.md").read_text(encoding="utf-8")


def examples(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_each_parameter_example_is_accepted(tmp_path):
    assert len(examples("yaml")) > 5
    for example in examples("yaml"):
        (tmp_path / "example.yaml").write_text(example)
        assert load_settings(tmp_path / "example.yaml", []) != Settings()


def test_the_driver_example_makes_an_array_cloud():
    header = pytest.importorskip("std_msgs.msg").Header(frame_id="board")
    names = {}
    exec(examples("python")[0], names)
    cloud_format, data = decode_cloud(names["array_cloud"](header, ros.OFFSETS, ros.readings_at(0)))
    expected = np.hstack([ros.OFFSETS, ros.readings_at(0) * 1e-6])
    np.testing.assert_allclose(cloud_format.unpack([data])[0], expected, rtol=1e-6)
