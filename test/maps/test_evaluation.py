from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.errors import MappingError
from magnetic_array_mapping.maps import evaluation
from magnetic_array_mapping.maps.evaluation import evaluate_frames
from magnetic_array_mapping.poses.frames import Frames

from ..small_maps import NOISE_STD, corner_map, survey


def test_the_scores_follow_their_definitions():
    points = np.array([[0.0, 0.5, 0], [1.0, 0.5, 0], [2.0, 0.5, 0], [40.0, 0.5, 0], [0.0, 0.5, 0]])
    mean, variance = corner_map().predict(points)
    residuals = np.array([1.95, -1.95, 1.97, 0.0, np.nan]) * np.sqrt(variance + NOISE_STD**2)
    frames = Frames(points, (mean + residuals)[:, None], np.zeros((1, 3)))
    scores = evaluate_frames(corner_map(), [frames])
    assert (scores.readings, scores.coverage, scores.unknown) == (4, 0.75, 0.25)
    assert scores.rmse == pytest.approx(np.sqrt(np.nanmean(residuals**2)))
    assert scores.bias == pytest.approx(np.nanmean(residuals))
    densities = norm.logpdf(residuals, scale=np.sqrt(variance + NOISE_STD**2))
    assert scores.log_loss == pytest.approx(-np.nanmean(densities))
    assert scores.dropped == {"readings": {"invalid_value": 1}}


def test_a_right_model_covers_95_percent_of_every_reading():
    scores = evaluate_frames(corner_map(), [survey(frames=600, seed=1)])  # 1 cm apart
    assert scores.readings == 3600
    assert 0.93 < scores.coverage < 0.97
    assert NOISE_STD < scores.rmse < 1.2 * NOISE_STD


def test_the_sample_stays_bounded_and_even(monkeypatch):
    monkeypatch.setattr(evaluation, "_SAMPLE", 100)
    scores = evaluate_frames(corner_map(), [survey(frames=count) for count in (31, 7, 50, 13)])
    np.testing.assert_array_equal(scores.sample[:, 0], np.arange(0, 606, 8))


def test_another_place_or_frame_is_pointed_out():
    tally = Tally()
    elsewhere = replace(survey(shift=(30.0, 0.0, 0.0)), frame_id="odom")
    evaluate_frames(corner_map(), [elsewhere], tally=tally)
    frame, place = tally.warnings()
    assert "frame odom" in frame and "100% of the readings" in place


def test_an_empty_recording_is_refused():
    with pytest.raises(MappingError, match="no reading"):
        evaluate_frames(corner_map(), [])
