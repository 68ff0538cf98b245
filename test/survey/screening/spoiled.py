"""Simulated surveys with bad readings. Run as a module, it prints docs/bad-readings.md's table."""

import itertools
from dataclasses import replace

import numpy as np

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import board_offsets, record
from magnetic_array_mapping.simulation.fields import DipoleField

ARRAYS = {1: np.zeros((1, 3)), 6: 2 * board_offsets(2, 3), 30: board_offsets()}
SIZES = [(-0.5, 0.5), (-1, 1), (-2, 2), (5,), (-20,), (1000,)]
POINTS = np.random.default_rng(0).uniform([0, 0, 0], [3, 2, 0], (500, 3))


class Floor:
    """3 m x 2 m over buried dipoles, in lanes that the sensors cover. The noise is 0.1 uT."""

    def __init__(self, sensors, pose_std=0.0, seed=0):
        self.rng, self.pose_std = np.random.default_rng(seed), pose_std
        self.field = DipoleField.under_floor(self.rng, (-1, -1), (4, 3))
        lane, frames = (0.125, 1000) if sensors == 1 else (0.33, 400)
        path = paths.lawnmower(3.0, 2.0, lane, frames)
        reported = paths.with_independent_errors(path, self.rng, (pose_std, pose_std, 0.0))
        self.frames = record(self.field, path, self.rng, reported, ARRAYS[sensors])

    def spiked(self, sizes, share=0.01):
        """The magnitude of `share` of the readings changed by one of `sizes`, in uT."""
        readings = self.frames.readings.reshape(-1, 3).copy()
        hit = self.rng.choice(len(readings), round(share * len(readings)), replace=False)
        changes = self.rng.choice(sizes, len(hit)) / np.linalg.norm(readings[hit], axis=1)
        readings[hit] *= 1 + changes[:, None]
        return replace(self.frames, readings=readings.reshape(self.frames.readings.shape))

    def mapper(self, frames=None, **changes):
        given = {"pose.position_std": [self.pose_std, self.pose_std, 0], "refine_poses": False}
        mapper = Mapper(Settings().updated(given | changes))
        mapper.add(self.frames if frames is None else frames)
        return mapper

    def rmse(self, field_map):
        return np.sqrt(np.mean((field_map.mean(POINTS) - self.field.magnitudes(POINTS)) ** 2))


def print_table(seeds=range(100, 106)):
    """The screening's bars were set on seeds below 100."""
    names = [f"±{size[1]}" if len(size) > 1 else f"{size[0]:+}" for size in SIZES]
    print("| Sensors | Pose error |", " µT | ".join(names), "µT |")
    print("|---" * (2 + len(SIZES)) + "|")
    for sensors, pose_std in itertools.product(ARRAYS, [0.0, 0.03]):
        ratios = []
        for seed in seeds:
            floor = Floor(sensors, pose_std, seed)
            surveys = (floor.frames, *map(floor.spiked, SIZES))
            clean, *spiked = (floor.rmse(floor.mapper(frames).finish()) for frames in surveys)
            ratios.append(np.array(spiked) / clean)
        errors = np.std(ratios, axis=0, ddof=1) / np.sqrt(len(seeds))
        cells = map("{:.2f} ± {:.2f}".format, np.mean(ratios, axis=0), errors)
        print(f"| {sensors} | {pose_std:g} m |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    print_table()
