"""Default settings on real recordings of one sensor. docs/benchmarks.md has the figures."""

import pytest

from benchmarks.refinement.real import SPLITS
from magnetic_array_mapping import build_map, evaluate_map

EXPECTED = [(2.6, 0.90, 0.98), (2.1, 0.90, 0.98), (1.09, 0.90, 0.98)]  # RMSE, then the band


@pytest.mark.parametrize(("split", "expected"), list(zip(SPLITS.values(), EXPECTED, strict=True)))
def test_a_later_run_is_predicted_with_an_honest_band(real_data, split, expected):
    (training, test), (rmse, least, most) = split, expected
    field_map = build_map([real_data / file for file in training])
    score = evaluate_map(field_map, real_data / test)
    assert field_map.report["converged"] and field_map.has_vectors
    assert score.rmse <= rmse
    assert least <= score.coverage <= most


def test_the_drift_of_a_phones_own_tracking_is_found_and_named(real_data):
    report = build_map(real_data / "drift" / "library.csv", {"model": "magnitude"}).report
    assert report["loops"]["found_from_data"] and report["loops"]["rms_correction"] > 0.2
    assert any("The poses drift" in warning for warning in report["warnings"])


def test_a_corridor_with_fine_detail_under_long_waves_has_an_honest_band(real_data):
    field_map = build_map(real_data / "corridor" / "train.csv")
    score = evaluate_map(field_map, real_data / "corridor" / "test.csv")
    assert score.rmse < 0.85 and score.log_loss < 1.3
    assert field_map.report["held_out_coverage"] == pytest.approx(score.coverage, abs=0.05)
