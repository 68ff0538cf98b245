"""Processor time and memory of the CSV reader, beside numpy.loadtxt on the same clean file.

Run as `python -m benchmarks.csv_reading`.
"""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.tables.csv_survey import read_csv_survey
from magnetic_array_mapping.settings import Settings

ROWS, SENSORS = 10_000, 30
SETTINGS = Settings().updated({"array.offsets": [0.0] * 3 * SENSORS})
HEADER = "t,x,y,z,qx,qy,qz,qw," + ",".join(f"b{a}{n}" for n in range(SENSORS) for a in "xyz") + "\n"


def rows_of(path: Path) -> int:
    return sum(map(len, read_csv_survey(path, SETTINGS, Tally())))


def least_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    values = np.random.default_rng(0).uniform(-60, 60, (ROWS, 8 + 3 * SENSORS))
    values[:, 0], values[:, 4:8] = np.arange(ROWS) / 500, [0, 0, 0, 1]
    lines = [",".join(f"{value:.4f}" for value in row) for row in values]
    body = "\n".join(lines) + "\n"
    forms = {
        "clean": HEADER + body,
        "semicolons, decimal commas": (HEADER + body).replace(",", ";").replace(".", ","),
        "an empty cell in every row": HEADER + "".join(x[: x.rindex(",")] + ",\n" for x in lines),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "survey.csv"
        path.write_text(forms["clean"])
        reference = least_time(lambda: np.loadtxt(path, delimiter=",", skiprows=1))
        print(f"numpy.loadtxt, {ROWS} rows: {reference:.3f} s")
        for name, text in forms.items():
            path.write_text(text)
            seconds = least_time(lambda: rows_of(path))
            print(f"{name}: {seconds:.3f} s, {seconds / reference:.1f} times loadtxt")
        path.write_text(HEADER + body * 10)
        tracemalloc.start()
        rows = rows_of(path)
        peak = tracemalloc.get_traced_memory()[1]
        print(f"{rows} rows in {path.stat().st_size / 1e6:.0f} MB: {peak / 1e6:.0f} MB at most")


if __name__ == "__main__":
    main()
