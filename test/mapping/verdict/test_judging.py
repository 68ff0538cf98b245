"""The verdict on simulated surveys as they were measured. benchmarks/verdict.py has the rates."""

from dataclasses import replace

import numpy as np
import pytest

from magnetic_array_mapping import Mapper, Settings
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.mapping.verdict import dead_sensors, judge
from magnetic_array_mapping.simulation.faults import faulty_survey

INDEPENDENT = Settings().updated({"pose.errors": "independent"})


def verdict_of(recordings):
    mapper = Mapper()
    for frames in recordings:
        mapper.add(frames)
    keyframes, used = (snapshot := mapper.snapshot()).keyframes, snapshot.used
    known = dead_sensors(keyframes, used)
    return judge(keyframes.in_use(used), None, None, None, INDEPENDENT, known)


def only_finding(recordings, cause):
    (finding,) = verdict_of(recordings).findings
    assert finding.cause == cause
    return finding


def edges(finding):
    return np.ravel([[span["from"], span["to"]] for span in finding.details["spans"]])


@pytest.mark.parametrize(("seed", "sensors"), [(0, 1), (1, 1), (2, 3)])
def test_a_clean_survey_is_good_and_checked(seed, sensors):
    verdict = verdict_of(faulty_survey(seed, None, sensors).recordings)
    assert (verdict.grade, verdict.findings) == ("good", ())
    assert verdict.crossing_rms < 0.25 * verdict.field_spread and verdict.checked_share > 0.7


def test_lanes_that_never_cross_are_unchecked():
    verdict = verdict_of(faulty_survey(5, None).recordings[:1])
    assert verdict.grade == "unchecked" and "Drive across the lanes" in verdict.lines()[0]


def test_a_motor_is_found_by_its_steps_without_any_crossing():
    survey = faulty_survey(0, "switching motor")
    lanes = survey.recordings[0]
    finding = only_finding([lanes], "disturbance")
    expected = [time for time in survey.switches if 1.0 < time < lanes.times[-1]]
    assert edges(finding)[: len(expected)] == pytest.approx(expected, abs=0.25)


def test_a_motor_that_ramps_is_found_at_the_crossings():
    survey = faulty_survey(7, "ramping motor")
    found = edges(only_finding(survey.recordings, "disturbance"))
    assert np.median(np.abs(found[:, None] - survey.switches).min(axis=0)) < 1.5


@pytest.mark.parametrize("fault", ["silent sensor", "stuck sensor", "deaf sensor"])
def test_a_dead_sensor_is_named_with_its_time(fault):
    survey = faulty_survey(0, fault, sensors=3)
    finding = only_finding(survey.recordings, "dead_sensor")
    last = survey.recordings[-1].readings[-50:].std(axis=0).sum(axis=1)
    assert finding.details["sensors"] == [np.argmin(np.nan_to_num(last))]
    assert edges(finding)[0] == pytest.approx(survey.switches[0], abs=3.0)
    assert finding.spoils_map == (fault == "deaf sensor")


@pytest.mark.parametrize("lags", [(0.4, 0.4), (0.0, -0.6)])
def test_each_recording_gets_its_lag(lags):
    recordings = [
        replace(frames, readings=np.roll(frames.readings, round(10 * lag), axis=0))
        for frames, lag in zip(faulty_survey(1, None).recordings, lags, strict=True)
    ]
    finding = only_finding(recordings, "lag")
    assert finding.details["seconds"] == pytest.approx(lags, abs=0.06)
    assert ("early in recording 2" if lags[1] < 0 else "add -0.") in finding.text


def test_drift_that_is_taken_as_independent_is_named():
    finding = only_finding(faulty_survey(0, "drift").recordings, "drift")
    assert "Set pose.errors to drift" in finding.text


def test_a_magnet_on_the_robot_is_a_bias_and_no_disturbance():
    recordings = faulty_survey(0, None).recordings
    biased = [replace(f, readings=f.readings + np.array([12.0, -9.0, 0.0])) for f in recordings]
    assert only_finding(biased, "bias").details["microtesla"] == pytest.approx(15, rel=0.15)


def test_dates_are_given_as_seconds_into_the_recording():
    survey = faulty_survey(0, "stuck sensor", sensors=3)
    dated = [replace(frames, times=frames.times + 1.7e9) for frames in survey.recordings]
    finding = only_finding(dated, "dead_sensor")
    assert "17000" not in finding.text and "counted from the first keyframe" in finding.text
    assert edges(finding).min() > 1.7e9


def test_a_poor_map_warns_until_it_is_mended():
    tally = Tally()
    verdict_of(faulty_survey(0, "late stamps").recordings).warn(tally)
    assert tally.warnings()[0].startswith("The map is poor")
    verdict_of(faulty_survey(0, None).recordings).warn(tally)
    assert not tally.warnings()


@pytest.mark.parametrize(
    ("name", "causes"),
    [
        ("volume/room", []),
        ("drift/foot", []),
        ("drift/library_odometry0", ["drift"]),
    ],
)
def test_real_recordings(real_data, name, causes):
    verdict = verdict_of(read_inputs([real_data / f"{name}.csv"], Settings(), Tally()))
    assert [finding.cause for finding in verdict.findings] == causes
