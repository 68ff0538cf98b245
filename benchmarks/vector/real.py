"""Real recordings, scored as `magmap evaluate` does, on every row of the test part."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from magnetic_array_mapping import Settings, build_map, evaluate_map
from magnetic_array_mapping.io.config import load_settings

from ..common import has_recordings, print_table
from .curl_free import curl_free_map

Split = tuple[list[Path], Path]
_OTHERS = [f"drift/{name}" for name in ("square", "library", "ship1", "ship3", "foot")]


def real_splits(data: Path, scratch: Path) -> dict[str, Split]:
    runs = [data / "floor" / f"run{number}.csv" for number in (1, 2, 3, 4)]
    room = data / "volume" / "room.csv"
    return {
        "floor 1, 2 → 3": (runs[:2], runs[2]),
        "floor 1, 2, 3 → 4": (runs[:3], runs[3]),
        "volume, first 70% → the rest": _cut(room, scratch / "end", _last_rows),
        "volume, every fifth 3 s": _cut(room, scratch / "fifths", lambda t: t // 3 % 5 == 2),
        "building": ([data / "building" / "train.csv"], data / "building" / "test.csv"),
    }


def splits(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, (training, test) in real_splits(arguments.data, Path(scratch)).items():
            plain = build_map(training, {"model": "magnitude", "self_calibration": False})
            default = build_map(training)
            scores = [evaluate_map(m, test) for m in (plain, curl_free_map(plain), default)]
            cells = [f"{s.rmse:.2f} ({s.coverage:.3f}; {s.log_loss:.2f})" for s in scores]
            rows.append([name, *cells, default.model])
    print_table(["Split", "Magnitude", "Curl-free GP", "Default", "Takes"], rows)


def others(arguments: argparse.Namespace) -> None:
    """Every other recording with poses, with its last 30% held out."""
    if not has_recordings(arguments.data):
        return
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in [*_OTHERS, "floor_body/run1", "array/square"]:
            file = arguments.data / f"{name}.csv"
            config = file.with_suffix(".yaml")
            settings = load_settings(config) if config.exists() else Settings()
            training, test = _cut(file, Path(scratch) / name.replace("/", "_"), _last_rows)
            maps = [
                build_map(training, settings.updated({"model": m})) for m in ("magnitude", "auto")
            ]
            plain, default = (evaluate_map(m, test, settings).rmse for m in maps)
            rows.append(
                [name, f"{plain:.3f}", f"{default:.3f}", f"{default / plain:.2f}", maps[1].model]
            )
    print_table(["Recording", "Magnitude", "Default", "Ratio", "Takes"], rows)


def _last_rows(times: np.ndarray) -> np.ndarray:
    return np.arange(len(times)) >= 0.7 * len(times)


def _cut(file: Path, folder: Path, is_held_out: Callable[[np.ndarray], np.ndarray]) -> Split:
    header, *lines = file.read_text().splitlines(keepends=True)
    held_out = is_held_out(np.array([float(line.partition(",")[0]) for line in lines]))
    folder.mkdir()
    for name, is_kept in (("train", ~held_out), ("test", held_out)):
        kept = (line for line, keep in zip(lines, is_kept, strict=True) if keep)
        (folder / f"{name}.csv").write_text(header + "".join(kept))
    return [folder / "train.csv"], folder / "test.csv"
