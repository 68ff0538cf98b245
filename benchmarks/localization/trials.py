"""One trial: readings along a true path, with simulated odometry in a frame of its own."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence

import numpy as np

from magnetic_array_mapping import FieldMap, Frames, Localizer, Settings, load_map, save_map
from magnetic_array_mapping.common.tally import Tally
from magnetic_array_mapping.io.inputs import read_inputs
from magnetic_array_mapping.localization.accuracy import Accuracy, accuracy_of
from magnetic_array_mapping.localization.atlas import Atlas
from magnetic_array_mapping.poses.travel import travel_along
from magnetic_array_mapping.simulation.driving import with_odometry

HEADER = [
    "Case",
    "Trials",
    "Travel until found: median, 95%, worst (m)",
    "RMS error after that: all, worst trial (m)",
    "Poses found",
    "Found and over 1 m off",
    "Inside the 95% region",
]
_ATLASES: dict[str, Atlas] = {}


def atlas_of(name: str, build: Callable[[], FieldMap], arguments: argparse.Namespace) -> Atlas:
    """Maps are kept in --maps, as building them takes longer than all trials."""
    if name not in _ATLASES:
        if not (arguments.maps / name).exists():
            save_map(build(), arguments.maps / name, picture=False)
        _ATLASES[name] = Atlas(load_map(arguments.maps / name))
    return _ATLASES[name]


def seeds_of(arguments: argparse.Namespace) -> list[np.random.Generator]:
    first = arguments.first_seed
    return [np.random.default_rng(seed) for seed in range(first, first + arguments.seeds)]


def recording(file: object) -> Frames:
    """With its true poses. One without an orientation has its vectors along the map's axes."""
    batches = list(read_inputs(str(file), Settings(), Tally()))
    positions, readings = (
        np.concatenate([getattr(batch, name) for batch in batches])
        for name in ("positions", "readings")
    )
    times, quaternions = travel_along(positions), np.tile([0.0, 0.0, 0.0, 1.0], (len(positions), 1))
    if batches[0].times is not None:  # else at a walk of 1 m/s
        times = np.concatenate([batch.times for batch in batches])
    if batches[0].quaternions is not None:
        quaternions = np.concatenate([batch.quaternions for batch in batches])
    return Frames(positions, readings, batches[0].offsets, quaternions, times)


def stretch(frames: Frames, start: float, length: float) -> Frames:
    return frames.part(
        slice(*np.searchsorted(travel_along(frames.positions), [start, start + length]))
    )


def trial(atlas: Atlas, true: Frames, rng: np.random.Generator) -> Accuracy:
    return accuracy_of(Localizer(atlas).add(with_odometry(true, rng)), true.positions)


def quantiles(distances: Sequence[float | None]) -> str:
    ordered = sorted(np.inf if each is None else each for each in distances)
    picked = (ordered[int(np.ceil(share * len(ordered))) - 1] for share in (0.5, 0.95, 1.0))
    return ", ".join(f"{each:.1f}" if np.isfinite(each) else "never" for each in picked)


def summary(case: str, results: Sequence[Accuracy]) -> list[object]:
    found = [result for result in results if result.rms_error is not None]
    errors = [result.rms_error for result in found]
    return [
        case,
        len(results),
        quantiles([result.travel_until_found for result in results]),
        f"{np.sqrt(np.mean(np.square(errors))):.3f}, {max(errors):.3f}" if found else "",
        f"{np.mean([result.found_share for result in results]):.1%}",
        f"{np.mean([result.wrongly_found_share for result in results]):.2%}",
        f"{np.mean([result.coverage for result in found]):.3f}" if found else "",
    ]
