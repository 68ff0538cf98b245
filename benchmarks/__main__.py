"""Run the benchmarks, and keep each one's tables in a file."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from .common import ROOT

# These measure errors or processor time, so each core can run one. The longest come first.
SIDE_BY_SIDE = [
    "refinement",
    "loops --only lanes floor recordings foot building joining board",
    "loops --only sites harm",
    "localization --only plain elsewhere carried changed biased offline board",
    "paper_studies",
    "verdict",
    "vector",
    "self_calibration",
    "survey",
    "solver --only fidelity",
    "calibration",
]
# These go by the clock, and need the machine to themselves.
ALONE = [
    "solver --only scaling building update bag comparison",
    "loops --only cost growth",
    "bag_reading",
    "csv_reading",
    "live",
    "live_loops",
    "localization --only node",
]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def run(results: Path, resume: bool, environment: dict[str, str], benchmark: str) -> bool:
    """Whether it came to its end. Until then, its tables are in a file named .partial."""
    module, *options = benchmark.split()
    tables = results / ("_".join([module, *options[1:2]]) + ".md")
    if resume and tables.exists():
        return True
    unfinished, log = tables.with_suffix(".partial"), tables.with_suffix(".log")
    tables.unlink(missing_ok=True)
    command, start = [sys.executable, "-m", f"benchmarks.{module}", *options], time.monotonic()
    with unfinished.open("w") as output, log.open("w") as errors:
        ended = subprocess.run(
            command, stdout=output, stderr=errors, cwd=ROOT, env=os.environ | environment
        )
    outcome = f"FAILED; see {log}" if ended.returncode else unfinished.rename(tables)
    print(f"{benchmark}: {(time.monotonic() - start) / 60:.1f} minutes, {outcome}", flush=True)
    return not ended.returncode


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "benchmarks")
    parser.add_argument("--resume", action="store_true", help="skip those that have their tables")
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    start = partial(run, arguments.results, arguments.resume)
    with ThreadPoolExecutor(min(4, len(os.sched_getaffinity(0)))) as cores:
        ended = list(cores.map(partial(start, _ONE_THREAD), SIDE_BY_SIDE))
    ended += [start({}, benchmark) for benchmark in ALONE]
    if not all(ended):
        sys.exit(f"{ended.count(False)} failed. --resume runs only those again.")


if __name__ == "__main__":
    main()
