import logging
import time

from magnetic_array_mapping.common import progress


def test_a_long_step_says_that_it_runs_and_a_short_one_says_nothing(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "magnetic_array_mapping")
    with progress.announced("Short"):
        pass
    monkeypatch.setattr(progress, "PERIOD", 0.001)
    with progress.announced("Long"):
        for _ in range(5000):
            if "Long: " in caplog.text:
                break
            time.sleep(0.001)
    assert "s so far" in caplog.text and "Short" not in caplog.text
