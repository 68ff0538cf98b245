"""The map does not depend on the world's origin or axes, the sensors' order, or the unit."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping import Mapper, Settings, build_map
from magnetic_array_mapping.settings.spec import MICROTESLA_PER_UNIT
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record

from ..small_maps import FIELD, UTM
from ..survey_files import write_survey

KERNEL = {"length_scale": 0.55, "signal_std": 3.5, "noise_std": 0.1}
POSITION_STD, ORIENTATION_STD = (0.06, 0.04, 0.0), (0.0, 0.0, 0.02)

cases = pytest.mark.parametrize(
    "case",
    [
        *product(["exact", "sparse"], ["unrefined", "independent"], ["given"]),
        ("exact", "unrefined", "learned"),
        ("sparse", "independent", "learned"),
        ("sparse", "drift", "given"),
    ],
    ids="-".join,
)


def simulate():
    rng, path = np.random.default_rng(0), paths.square_laps(1.2, 2, 70)
    reported = paths.with_independent_errors(path, rng, POSITION_STD, ORIENTATION_STD)
    frames = record(FIELD, path, rng, reported, 2 * board_offsets(2, 3))
    frames.readings[10, 1], frames.readings[30, 4] = np.nan, 300.0
    return frames, path.sensor_positions(frames.offsets)[::3].reshape(-1, 3)


FRAMES, POINTS = simulate()
COVARIANCE = np.diag(np.square([*POSITION_STD, *ORIENTATION_STD]))


def settings_for(solver, errors, kernel):
    given = {
        "model": "magnitude",
        "solver": solver,
        "kernel": KERNEL if kernel == "given" else None,
    }
    if errors == "unrefined":
        return Settings().updated(given | {"refine_poses": False})
    return Settings().updated(given | {"refine_poses": True, "pose.errors": errors})


def map_of(frames, *case, covariance=COVARIANCE):
    mapper = Mapper(settings_for(*case))
    mapper.add(replace(frames, covariances=np.tile(covariance, (len(frames), 1, 1))))
    return mapper.finish()


@cache
def reference(*case):
    return map_of(FRAMES, *case)


def assert_same(field_map, points, case, tolerance):
    """`tolerance` is a share of the signal's standard deviation, and thrice it of the map's."""
    expected = reference(*case)
    assert field_map.refined == expected.refined == (case[1] != "unrefined")
    assert field_map.report["dropped"] == expected.report["dropped"]
    (mean, variance), (true_mean, true_variance) = (
        field_map.predict(points),
        expected.predict(POINTS),
    )
    np.testing.assert_allclose(mean, true_mean, rtol=0, atol=tolerance * KERNEL["signal_std"])
    np.testing.assert_allclose(np.sqrt(variance), np.sqrt(true_variance), rtol=3 * tolerance)


@cases
@pytest.mark.parametrize("shift", [(-3.21, 0.77, 1.5), UTM], ids=["near", "utm"])
def test_moving_the_world(case, shift):
    moved = map_of(replace(FRAMES, positions=FRAMES.positions + shift), *case)
    assert_same(moved, POINTS + shift, case, 1e-4)


@cases
@pytest.mark.parametrize("tilt", [0.0, 0.9])
def test_turning_the_world(case, tilt):
    # Drift is horizontal by definition, so its world only turns about the vertical.
    vector = (0.0, 0.0, 2.1 + tilt) if "drift" in case else (tilt / 2, -tilt, 2.1)
    turn = Rotation.from_rotvec(vector)
    frames = replace(
        FRAMES,
        positions=turn.apply(FRAMES.positions),
        quaternions=(turn * Rotation.from_quat(FRAMES.quaternions)).as_quat(),
    )
    # The sparse lattice has axes, learning takes the pose error axis by axis, and the draws
    # from which drift is learned do not turn with the world.
    tolerances = {"drift": 0.06, "learned": 0.02, "sparse": 0.01}
    tolerance = max(tolerances.get(word, 1e-4) for word in case)
    both = np.kron(np.eye(2), turn.as_matrix())
    turned = map_of(frames, *case, covariance=both @ COVARIANCE @ both.T)
    assert_same(turned, turn.apply(POINTS), case, tolerance)


@cases
def test_reordering_the_sensors(case):
    order = np.random.default_rng(1).permutation(6)
    frames = replace(FRAMES, readings=FRAMES.readings[:, order], offsets=FRAMES.offsets[order])
    assert_same(map_of(frames, *case), POINTS, case, 1e-4)


@cases
@pytest.mark.parametrize("unit", ["T", 0.15], ids=["tesla", "counts"])
def test_changing_the_unit(case, unit, tmp_path):
    frames = replace(FRAMES, readings=FRAMES.readings / MICROTESLA_PER_UNIT.get(unit, unit))
    given = write_survey(tmp_path / "run.csv", frames) | {
        "input.unit": unit,
        "pose": {"position_std": POSITION_STD, "orientation_std": ORIENTATION_STD},
    }
    field_map = build_map(tmp_path / "run.csv", settings_for(*case).updated(given))
    assert_same(field_map, POINTS, case, 1e-4)
