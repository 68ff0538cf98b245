"""Real readings, with simulated odometry."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from magnetic_array_mapping import Frames, Localizer, build_map
from magnetic_array_mapping.localization.accuracy import FAR_OFF, accuracy_of
from magnetic_array_mapping.localization.atlas import Atlas
from magnetic_array_mapping.poses.travel import travel_along
from magnetic_array_mapping.simulation.driving import carried_off, with_odometry, with_steel

from ..common import print_table
from .trials import (
    HEADER,
    atlas_of,
    quantiles,
    recording,
    seeds_of,
    stretch,
    summary,
    trial,
)

NEW_BIAS = 8.0  # microtesla, in a random direction


@dataclass(frozen=True)
class Site:
    name: str
    atlas: Atlas
    run: Frames
    length: float | None
    """Of one trial's stretch; None is the whole run."""

    def drawn(self, rng: np.random.Generator, length: float | None = None) -> Frames:
        if (length := length or self.length) is None:
            return self.run
        return stretch(
            self.run, rng.uniform(0, travel_along(self.run.positions)[-1] - length), length
        )


def floor(arguments: argparse.Namespace, model: str = "auto") -> Site:
    runs = [arguments.data / "floor_body" / f"run{number}.csv" for number in (1, 2, 3, 4)]
    atlas = atlas_of(f"floor_{model}", lambda: build_map(runs[:3], {"model": model}), arguments)
    return Site(f"Floor, {atlas.field_map.model} map", atlas, recording(runs[3]), None)


def building(arguments: argparse.Namespace) -> Site:
    folder = arguments.data / "building"
    atlas = atlas_of("building", lambda: build_map(folder / "train.csv"), arguments)
    return Site("Building", atlas, recording(folder / "test.csv"), 50.0)


def _row(
    case: str,
    atlas: Atlas,
    draw: Callable[[np.random.Generator], Frames],
    arguments: argparse.Namespace,
) -> list[object]:
    return summary(case, [trial(atlas, draw(rng), rng) for rng in seeds_of(arguments)])


def plain(arguments: argparse.Namespace) -> None:
    sites = floor(arguments), floor(arguments, "magnitude"), building(arguments)
    print_table(HEADER, [_row(site.name, site.atlas, site.drawn, arguments) for site in sites])


def elsewhere(arguments: argparse.Namespace) -> None:
    """The hardest other building has this one's field with each departure from the mean negated."""
    small, large = floor(arguments), building(arguments)
    library = replace(large, run=recording(arguments.data / "drift" / "library.csv"))
    readings = 2 * large.run.readings.mean(axis=0) - large.run.readings
    negated = replace(large, run=replace(large.run, readings=readings))
    cases = [
        ("Building's readings in the floor's map", small.atlas, lambda rng: large.drawn(rng, 15.0)),
        ("Floor's readings in the building's map", large.atlas, small.drawn),
        ("A library's readings in the building's map", large.atlas, library.drawn),
        ("Building's readings, negated, in its map", large.atlas, negated.drawn),
    ]
    rows = (_row(*case, arguments) for case in cases)
    print_table([*HEADER[:2], HEADER[4]], [[*row[:2], row[4]] for row in rows])


def carried(arguments: argparse.Namespace) -> None:
    rows = []
    for site, length in (floor(arguments), 8.0), (building(arguments), 20.0):
        noticed, found = [], []
        for rng in seeds_of(arguments):
            before = after = site.drawn(rng, length)
            while np.linalg.norm(before.positions[-1] - after.positions[0]) < 2 * FAR_OFF:
                after = site.drawn(rng, length)
            frames = with_odometry(carried_off(before, after), rng)
            estimates = Localizer(site.atlas).add(frames)[len(before) :]
            is_right = np.linalg.norm(estimates.positions - after.positions, axis=1) < FAR_OFF / 2
            travel = estimates.travel - estimates.travel[0]
            noticed.append(travel[is_right | ~estimates.is_found].min(initial=np.inf))
            found.append(travel[is_right & estimates.is_found].min(initial=np.inf))
        rows.append([site.name, len(found), quantiles(noticed), quantiles(found)])
    until = "Travel until {}: median, 95%, worst (m)"
    print_table([*HEADER[:2], until.format("noticed"), until.format("found again")], rows)


def changed(arguments: argparse.Namespace) -> None:
    rows = []
    for site in floor(arguments), building(arguments):
        results, largest, reported = [], 0.0, 0
        for rng in seeds_of(arguments):
            true = site.drawn(rng)
            travel = travel_along(true.positions)
            start = rng.uniform(0.2, 0.65)
            first, last = np.searchsorted(travel / travel[-1], [start, start + 0.2])
            localizer = Localizer(site.atlas)
            frames = with_odometry(with_steel(true, slice(first, last), rng), rng)
            results.append(accuracy_of(localizer.add(frames), true.positions))
            largest = max(largest, results[-1].largest_error or np.inf)
            reported += any(
                change.start_time < true.times[last] and change.end_time > true.times[first]
                for change in localizer.changes
            )
        rows.append([*summary(site.name, results), f"{largest:.2f}", reported])
    print_table([*HEADER, "Largest error (m)", "Trials that report the place"], rows)


def biased(arguments: argparse.Namespace) -> None:
    def draw(site: Site, rng: np.random.Generator) -> Frames:
        true, direction = site.drawn(rng), rng.normal(size=3)
        return replace(
            true, readings=true.readings + NEW_BIAS * direction / np.linalg.norm(direction)
        )

    sites = floor(arguments), building(arguments)
    print_table(
        HEADER, [_row(s.name, s.atlas, lambda rng, s=s: draw(s, rng), arguments) for s in sites]
    )
