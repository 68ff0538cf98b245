from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.calibration.correction import Calibration
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.config import load_settings
from magnetic_array_mapping.io.store import reusable_calibration as reusable
from magnetic_array_mapping.io.store.calibration_file import load_calibration
from magnetic_array_mapping.io.store.map_file import load_map
from magnetic_array_mapping.io.store.map_folder import save_map
from magnetic_array_mapping.maps.field_map import FieldMap
from magnetic_array_mapping.simulation import tumble

from ...miscalibrated import FAULTS, clean_map, faulty_map, map_of, survey


def test_the_map_keeps_its_self_calibration(tmp_path):
    save_map(faulty_map(), tmp_path, picture=False)
    loaded = load_map(tmp_path)
    assert loaded.report["self_calibration"] == faulty_map().report["self_calibration"]
    lines = reusable.self_calibration_lines(loaded, tmp_path)
    assert lines[:-1] == reusable.self_calibration_lines(faulty_map())
    assert reusable.SETTINGS_NAME in lines[-1]


@pytest.mark.parametrize("bias", [[1.0, 2.0], [1.0, 2.0, None], "none"])
def test_a_damaged_one_is_refused(bias):
    header, arrays = faulty_map().to_state()
    header["solution"]["self_calibration"]["values"]["bias"] = bias
    with pytest.raises(MappingError):
        FieldMap.from_state(header, arrays)


def test_the_files_hold_the_given_calibration_and_what_was_found(tmp_path):
    given = tumble.sensor_errors(np.random.default_rng(0), 1)
    frames = survey(**FAULTS)
    frames = replace(frames, readings=tumble.distorted(frames.readings, given))
    field_map = map_of(frames, calibration=given, **{"input.time_offset": 1.0})
    save_map(field_map, tmp_path, picture=False)

    settings = load_settings(tmp_path / reusable.SETTINGS_NAME)
    assert settings.model == "magnitude"
    assert settings.input.time_offset == pytest.approx(1.0 - FAULTS["lag"], abs=0.02)
    assert settings.array.offsets == pytest.approx(FAULTS["mount_position"], abs=0.015)
    true = survey(**FAULTS | {"sensors": None}).readings
    np.testing.assert_allclose(
        load_calibration(settings.calibration_file).apply(frames), true, atol=0.2
    )


def test_a_calibration_that_the_map_was_built_with_is_not_replaced(tmp_path):
    own = tmp_path / reusable.CALIBRATION_NAMES[0]
    own.write_text("in use")
    none = Calibration(np.zeros((1, 3)), np.eye(3)[None])
    save_map(
        map_of(survey(**FAULTS), calibration=none, calibration_file=str(own)),
        tmp_path,
        picture=False,
    )
    assert own.read_text() == "in use"
    assert load_settings(tmp_path / reusable.SETTINGS_NAME).calibration_file.endswith("again.yaml")


def test_a_clean_map_writes_no_files_but_brings_stale_ones_up_to_date(tmp_path):
    save_map(clean_map(), tmp_path, picture=False)
    assert not list(tmp_path.glob("*.yaml"))
    for field_map in (faulty_map(), clean_map()):
        save_map(field_map, tmp_path, overwrite=True, picture=False)
    assert load_settings(tmp_path / reusable.SETTINGS_NAME) == clean_map().settings
