from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.settings import SPECS, Settings

from .settings_page import MARK, PAGE, tables


def value_of(name, value):
    return Settings().updated({name: value}).as_dict()[name]


def test_the_manual_lists_every_setting_as_the_code_has_it():
    written = PAGE.read_text(encoding="utf-8").partition(MARK)[2]
    assert written == tables(), "run python -m test.settings_page"


def test_the_defaults_pass_their_own_checks():
    assert Settings().updated(Settings().as_dict()) == Settings()


def test_names_may_be_dotted_or_nested():
    nested = Settings().updated({"kernel": {"length_scale": 2}, "pose": None})
    assert nested == Settings().updated({"kernel.length_scale": 2}) != Settings()


@pytest.mark.parametrize(
    ("values", "nearest"),
    [
        ({"kernel.lenght_scale": 1}, "kernel.length_scale"),
        ({"kernal": {"noise_std": 1}}, "kernel.noise_std"),
        ({"length_scale": 1}, "kernel.length_scale"),
        ({"Solver": "exact"}, "solver"),
        ({"topic": "a"}, "pose.topic or input.topic"),
    ],
)
def test_a_misspelt_name_is_refused_with_the_nearest(values, nearest):
    with pytest.raises(MappingError, match=f"The nearest name is {nearest}.$"):
        Settings().updated(values)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("kernel.length_scale", 1, 1.0),
        ("kernel.length_scale", "1e-3", 0.001),
        ("kernel.length_scale", np.float32(0.5), 0.5),
        ("kernel.length_scale", np.array(0.5), 0.5),
        ("iteration.max_rounds", 3.0, 3),
        ("input.reject_outliers", np.False_, False),
        ("pose.position_std", np.array([1, 0, 0]), [1.0, 0.0, 0.0]),
        ("input.unit", "µT", "uT"),
        ("input.unit", 1, 1.0),
        ("calibration_file", Path("board.yaml"), "board.yaml"),
        ("solver", "", "auto"),
        ("array.offsets", [], None),
    ],
)
def test_values_get_their_proper_type(name, value, expected):
    assert repr(value_of(name, value)) == repr(expected)


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("solver", "fast", "one of auto, exact, sparse"),
        ("kernel.length_scale", True, "a number"),
        ("kernel.length_scale", float("nan"), "a number"),
        ("iteration.max_rounds", 1.5, "a whole number"),
        ("refine_poses", "yes", "true or false"),
        ("pose.position_std", 0.1, "a list of 3 numbers"),
        ("array.offsets", [0, 0], "in groups of 3"),
        ("array.orientation", [0, 0, 0, 0], "of length 1"),
        ("input.unit", "MT", "T, mT, uT"),
        ("grid.range", [2, 1], "low below high"),
    ],
)
def test_a_wrong_value_is_refused_with_what_to_give(name, value, advice):
    with pytest.raises(MappingError, match=f"{name}.*{advice}"):
        value_of(name, value)


def test_every_number_is_held_to_its_range():
    numbers = {name: spec for name, spec in SPECS.items() if spec.kind in ("int", "float")}
    for name, spec in numbers.items():
        low, high = spec.bounds
        assert (value_of(name, low), value_of(name, high)) == (low, high)
        for outside in (low - 1, high + 1):
            with pytest.raises(MappingError, match=f"{name} is .* from "):
                value_of(name, outside)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)


@given(SCALARS | st.lists(SCALARS, max_size=4) | st.dictionaries(SCALARS, SCALARS, max_size=2))
def test_any_value_is_refused_by_name_or_can_be_stored(value):
    for name in SPECS:
        try:
            settings = Settings().updated({name: value})
        except MappingError as error:
            assert name in str(error)
        else:
            assert value_of(name, settings.as_dict()[name]) == settings.as_dict()[name]
