"""How often the verdict names a fault's cause, and how often it blames a clean survey.

Each survey goes through the whole solve. The thresholds were set on seeds below 200.
"""

from __future__ import annotations

import argparse
import time
from typing import Any
from unittest import mock

import numpy as np

from magnetic_array_mapping import FieldMap, Mapper, Settings, build_map
from magnetic_array_mapping.mapping import full_solve
from magnetic_array_mapping.simulation.faults import FAULTS, faulty_survey

from .common import has_recordings, parser_for, print_table, run_parts

FIRST_SEED = 200
INDEPENDENT = {"pose.errors": "independent"}
CLEAN = [
    ["floor/run1", "floor/run2"],
    ["floor/run3", "floor/run4"],
    ["floor_body/run1", "floor_body/run2", "floor_body/run3"],
    ["volume/room"],
    ["building/train"],
    *([f"drift/{name}"] for name in ("square", "library", "ship1", "ship3")),
]
DRIFTING = [[f"drift/{name}_odometry1"] for name in ("square", "library", "ship1", "ship3")]


def causes_of(field_map: FieldMap) -> list[str]:
    return [found["cause"] for found in field_map.report["verdict"]["causes"]]


def time_error(field_map: FieldMap, switches: tuple[float, ...]) -> float:
    """The median distance from a true time of the fault to the nearest that is reported."""
    spans = field_map.report["verdict"]["causes"][0].get("spans", [])
    edges = np.array([np.inf, *(span[end] for span in spans for end in ("from", "to"))])
    return float(np.median(np.abs(edges[:, None] - switches).min(axis=0)))


def simulated(arguments: argparse.Namespace) -> None:
    cases: list[tuple[str | None, dict[str, Any]]] = [(None, {})]
    cases += [(fault, {}) for fault in FAULTS]
    cases += [("drift", INDEPENDENT), ("late stamps", {"self_calibration": False})]
    rows = []
    for fault, changes in cases:
        seeds = range(FIRST_SEED, FIRST_SEED + arguments.seeds * (1 if fault else 3))
        named = blamed = poor = 0
        errors = []
        for seed in seeds:
            sensors = 3 if seed % 2 or "sensor" in (fault or "") else 1
            survey = faulty_survey(seed, fault, sensors)
            mapper = Mapper(Settings().updated({"model": arguments.model, **changes}))
            for frames in survey.recordings:
                mapper.add(frames)
            field_map, cause = mapper.finish(), FAULTS.get(fault or "")
            causes = causes_of(field_map)
            named += cause in causes
            blamed += bool(set(causes) - {cause, "unknown"})
            poor += field_map.report["verdict"]["grade"] == "poor"
            if survey.switches and cause in causes:
                errors.append(time_error(field_map, survey.switches))
        name = ", ".join([fault or "none", *(f"{k}: {v}".lower() for k, v in changes.items())])
        timing = f"{np.median(errors):.1f} s" if errors else ""
        rows.append([name, len(seeds), named if fault else "", blamed, poor, timing])
    header = ["Fault", "Surveys", "Cause named", "Wrong cause named", "Poor", "Error of the times"]
    print_table(header, rows)


def real(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    judge, seconds, rows = full_solve.judge, [], []

    def timed(*given: Any) -> Any:
        start, verdict = time.process_time(), judge(*given)
        seconds.append(time.process_time() - start)
        return verdict

    for names in CLEAN + DRIFTING:
        settings = {"model": arguments.model} | (INDEPENDENT if names in DRIFTING else {})
        start = time.process_time()
        with mock.patch.object(full_solve, "judge", timed):
            field_map = build_map([arguments.data / f"{name}.csv" for name in names], settings)
        cost, verdict = seconds[-1] / (time.process_time() - start), field_map.report["verdict"]
        rms = f"{verdict['crossing_rms'] or np.nan:.2g} of {verdict['field_spread'] or np.nan:.2g}"
        found = [verdict["grade"], ", ".join(causes_of(field_map)) or "none", rms]
        rows.append([", ".join(names), *found, f"{verdict['checked_share']:.0%}", f"{cost:.1%}"])
    print_table(["Recordings", "Grade", "Cause", "Difference, µT", "Checked", "Time"], rows)


def main() -> None:
    parts = {"simulated": simulated, "real": real}
    parser = parser_for("verdict", __doc__, list(parts))
    parser.add_argument("--seeds", type=int, default=10, help="surveys for each fault")
    parser.add_argument("--model", default="auto", choices=("auto", "vector", "magnitude"))
    run_parts(parts, parser.parse_args())


if __name__ == "__main__":
    main()
