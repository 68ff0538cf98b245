import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.io.store.calibration_file import load_calibration, save_calibration
from magnetic_array_mapping.simulation.tumble import sensor_errors

# Written by format version 1, from a simulated board whose third sensor was dead.
FIXTURE = Path(__file__).parents[2] / "fixtures" / "calibration_v1.yaml"
OURS = FIXTURE.read_text()
BY_HAND = "sensors:\n- {bias: [1, 2, 3e0], distortion: [[2, 1, 0], [0, 1, 0], [0, 0, 4]]}\n"


def load(folder, content):
    (folder / "board.yaml").write_text(content)
    return load_calibration(folder / "board.yaml")


def test_a_file_of_version_1_still_loads():
    calibration = load_calibration(FIXTURE)
    assert calibration.disabled.tolist() == [False, False, True]
    assert calibration.biases[1].tolist() == [21.185369, -11.1229133, -3.77500667]
    assert calibration.distortions[0, 1].tolist() == [-0.017015591, 1.02783999, 0.0187597814]
    assert (calibration.field_strength, calibration.microtesla_per_unit) == (49.3761076, 1.0)


def test_a_file_with_only_sensors_loads_row_by_row(tmp_path):
    calibration = load(tmp_path, BY_HAND + "serial_number: 17\n")
    np.testing.assert_allclose(calibration.corrected(np.array([[[5.0, 4, 15]]])), [[[1, 2, 3]]])


@pytest.mark.parametrize("factor", [None, 1e6, 0.013])
def test_what_is_saved_is_loaded(tmp_path, factor):
    saved = sensor_errors(np.random.default_rng(0), 30)
    saved.microtesla_per_unit = factor
    save_calibration(saved, tmp_path / "board.yaml")
    loaded = load_calibration(tmp_path / "board.yaml")
    np.testing.assert_allclose(loaded.biases, saved.biases, rtol=1e-8)
    np.testing.assert_allclose(loaded.distortions, saved.distortions, rtol=1e-8)
    assert loaded.microtesla_per_unit == factor


FAULTS = {
    "version 2.*Upgrade": OURS.replace("version: 1", "version: 2"),
    "for the unit nT": OURS.replace("\nunit: uT", "\nunit: nT"),
    "cut short": OURS[: OURS.rindex("- bias")],
    "nearest name is distortion": BY_HAND.replace("distortion", "distorsion"),
    "nearest name is disabled": OURS.replace("disabled", "Disabled"),
    "Sensor 0 needs a bias": BY_HAND.replace("3e0", ".nan"),
    "Sensor 0 needs a distortion": BY_HAND.replace(", 4]", "]"),
    "cannot be inverted": BY_HAND.replace("4", "0"),
    "1 to 1024": "sensors:\n" + BY_HAND.partition("\n")[2] * 1025,
    "Expected `sensors:`": "method: gp\n",
    "not a calibration": "",
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_file(tmp_path, message):
    with pytest.raises(MappingError, match=rf"board\.yaml.*{message}"):
        load(tmp_path, FAULTS[message])


@given(st.integers(0, len(OURS)), st.integers(0, 30), st.text("[]{}:-,.e \n19", max_size=4))
def test_a_damaged_file_gives_a_usable_calibration_or_a_message(tmp_path_factory, start, lost, put):
    with contextlib.suppress(MappingError):
        calibration = load(
            tmp_path_factory.getbasetemp(), OURS[:start] + put + OURS[start + lost :]
        )
        corrected = calibration.corrected(np.ones((1, len(calibration), 3)))
        assert np.isfinite(corrected[:, ~calibration.disabled]).all()
