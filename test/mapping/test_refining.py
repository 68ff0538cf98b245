"""A few seeds of pose refinement. docs/estimator.md has the full runs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magnetic_array_mapping.simulation import laps, paths, studies

from ..small_maps import map_of, survey


def board(errors, kind="kernel", seed=0, heading=0.0):
    case = laps.laps_case(seed, errors, laps.laps_field(seed, kind), heading)
    return laps.with_true_kernel(case) if kind == "kernel" else case


def heading_error(quaternions):
    """Without the turn of the whole map, which no reading can show."""
    true = paths.square_laps(3.0, 3, len(quaternions)).quaternions
    return (
        (Rotation.from_quat(quaternions) * Rotation.from_quat(true).inv()).as_rotvec()[:, 2].std()
    )


@pytest.mark.parametrize("kind", ["kernel", "dipoles"])
@pytest.mark.parametrize("errors", laps.ERRORS)
def test_the_refined_map_and_path_beat_algorithm_1(errors, kind):
    case = board(errors, kind)
    paper, refined = laps.unrefined(case), case.build()
    assert refined.refined and refined.report["converged"]
    assert case.score(refined).rmse < case.score(paper).rmse / 2
    assert case.score(refined).band > case.score(paper).band
    assert laps.path_error(case, refined) < laps.path_error(case, paper) / 2


@pytest.mark.parametrize(("errors", "heading"), [("independent", 0.15), ("drift", 0.02)])
def test_the_heading_is_corrected_too(errors, heading):
    case = board(errors, heading=heading)
    refined = case.build()
    assert heading_error(refined.path.quaternions) < heading_error(case.frames.quaternions) / 2


def test_sensor_offsets_are_found_and_reported():
    case = board("independent")
    offsets = np.random.default_rng(0).normal(0.0, 0.5, 30)
    case = replace(case, frames=replace(case.frames, readings=case.frames.readings + offsets))
    found = np.array(case.build().report["refinement"]["sensor_offsets"])
    np.testing.assert_allclose(found - found.mean(), offsets - offsets.mean(), atol=0.05)


@pytest.mark.parametrize(("growth", "errors"), [(1.0, "drift"), (0.0, "independent")])
def test_a_covariance_that_keeps_growing_is_read_as_drift(growth, errors):
    frames = survey()
    travel = np.linspace(0.0, 6.0, len(frames))
    variances = 1e-4 + growth * 0.03**2 * travel
    covariances = variances[:, None, None] * np.diag([1.0, 1, 0, 0, 0, 0])
    field_map = map_of(
        replace(frames, covariances=covariances), refine_poses=True, pose={"position_std": None}
    )
    report = field_map.report["refinement"]
    assert report["errors"] == errors
    if growth:  # the rate is learned, from the stated one on
        assert report["drift"]["from_covariance"] and 0.015 < report["drift"]["position"] < 0.06


def test_on_the_line_the_typical_error_is_small_and_the_typical_band_honest():
    """By the median, as one seed in twenty settles on a wrong hill and would decide a mean."""
    cases = [studies.line_case(seed, 0.05, 2.0) for seed in range(2000, 2021)]
    scores = [case.score(case.build(refine_poses=True)) for case in cases]
    assert np.median([score.rmse for score in scores]) < 0.055
    assert np.median([score.band for score in scores]) > 0.88


def test_errors_too_large_to_refine_fall_back_and_say_so():
    cases = [studies.line_case(seed, 0.25) for seed in range(6)]
    maps = [case.build(refine_poses=True) for case in cases]
    assert not any(field_map.refined for field_map in maps)
    assert "not refined, because the pose errors are 1.0 length" in maps[0].report["warnings"][0]
    guarded = np.mean([case.score(m).rmse for case, m in zip(cases, maps, strict=True)])
    assert guarded < 1.05 * np.mean([case.score(case.build(method="nigp")).rmse for case in cases])


def test_understated_errors_fall_back_once_frames_find_no_place():
    field_map = board("independent").build(pose={"position_std": [0.015, 0.015, 0.0]})
    assert not field_map.refined
    assert "found no place" in field_map.report["refinement"]["fallback"]


def test_tiny_errors_give_algorithm_1s_map_and_a_better_path():
    frames = survey(frames=120)
    errors = np.random.default_rng(0).normal(size=(120, 3)) * [0.012, 0.012, 0.0]
    noisy = replace(frames, positions=frames.positions + errors)
    changes = {"pose.position_std": [0.012, 0.012, 0.0], "keyframe.distance": 0}
    paper, refined = (map_of(noisy, refine_poses=refine, **changes) for refine in (False, True))
    assert refined.report["refinement"]["first_order"]
    np.testing.assert_array_equal(
        refined.predict(frames.positions), paper.predict(frames.positions)
    )
    assert np.linalg.norm(refined.path.positions - frames.positions) < 0.9 * np.linalg.norm(errors)
