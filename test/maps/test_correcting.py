from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.maps.correcting import FrameCorrector
from magnetic_array_mapping.maps.evaluation import evaluate_frames
from magnetic_array_mapping.settings import Settings

from ..miscalibrated import CORNERS, FAULTS, FOUR, faulty_map, survey

ALL = ["lag", "mount_position", "bias"]


def test_another_recording_is_scored_with_what_the_survey_found():
    later = survey(seed=1, corners=CORNERS[:, ::-1], **FAULTS)
    scores = evaluate_frames(faulty_map(), [later])
    assert scores.rmse < 0.2 and list(scores.self_calibration) == ALL
    as_it_is = evaluate_frames(faulty_map(), [later], self_calibration=False)
    assert as_it_is.rmse > 2 and not as_it_is.self_calibration


@pytest.mark.parametrize(
    ("change", "settings", "left_out", "cause"),
    [
        ({"times": None}, {}, ["lag"], "no times"),
        ({"quaternions": None}, {}, ["mount_position"], "orientations"),
        ({"readings": np.ones((len(survey()), 1))}, {}, ["bias"], "only magnitudes"),
        ({"offsets": FOUR[:1]}, {}, ALL, "sensors"),
        ({}, {"input.time_offset": -0.2}, ["lag"], "input.time_offset"),
        ({}, {"calibration_file": "board.yaml"}, ["bias"], "calibration_file"),
        ({}, {"array.position": [0.1, 0, 0]}, ["mount_position"], "array.position"),
    ],
)
def test_what_does_not_fit_the_recording_is_left_out_aloud(change, settings, left_out, cause):
    tally = Tally()
    correct = FrameCorrector(faulty_map(), None, tally, Settings().updated(settings))
    correct(replace(survey(), **change))
    assert correct.applied == [name for name in ALL if name not in left_out]
    assert cause in tally.warnings()[0]
