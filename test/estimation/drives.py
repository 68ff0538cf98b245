"""Simulated drives for the tests of the estimator."""

from dataclasses import dataclass, replace

import numpy as np

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.mapping.odometry_step import followed_path
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import sites
from magnetic_array_mapping.simulation.odometry import Odometry, from_own_origin
from magnetic_array_mapping.simulation.paths import Path

POOR = Odometry(0.02, 0.005, gyro_bias=0.004, velocity_bias=(0.006, -0.004))
GOOD = Odometry(0.01, 0.002)
FINE = Odometry(0.003, 0.0005)
WHEELS = Odometry(0.02, 0.005, scale_error=0.01, veer=0.003)
FOUR = np.array([[x, y, 0.0] for x in (0.15, -0.15) for y in (0.15, -0.15)])


@dataclass
class Drive:
    recordings: list
    true_positions: np.ndarray

    def __post_init__(self):
        self.times = np.concatenate([frames.times for frames in self.recordings])

    def mapper(self, **changes):
        mapper = Mapper(Settings().updated(changes))
        for frames in self.recordings:
            mapper.add(frames)
        return mapper

    def keyframes(self):
        return self.mapper(**{"input.reject_outliers": False}).snapshot().keyframes

    def closed(self, **changes):
        """The keyframes as measured, and what the estimator makes of them."""
        keyframes, settings = (
            self.keyframes(),
            Settings().updated({"pose.errors": "drift"} | changes),
        )
        return keyframes, followed_path(keyframes, settings)

    def truth(self, path):
        return self.true_positions[np.searchsorted(self.times, path.times)]

    def error(self, path):
        return np.sqrt(((path.positions - self.truth(path)) ** 2).sum(axis=1).mean())

    def gain(self, keyframes, followed):
        """The corrected path's error over the odometry's."""
        return self.error(followed.estimate.keyframes) / self.error(keyframes)

    def ratio(self):
        return self.gain(*self.closed())

    def loop_lengths(self, keyframes, followed):
        ends = self.truth(keyframes)[followed.loops]
        return np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)


def drive(make_site, odometry=POOR, seed=0, offsets=sites.ONE_SENSOR, magnitudes=False):
    rng = np.random.default_rng(seed)
    site = make_site(rng)
    frames = site.drive(odometry, rng, offsets)
    if magnitudes:
        frames = replace(frames, readings=np.linalg.norm(frames.readings, axis=2))
    return Drive([frames], site.path.positions)


def days(*routes, odometry=GOOD, own_origins=True, seed=0):
    """One recording a route over one floor, each a day after the last."""
    rng = np.random.default_rng(seed)
    field, recordings, truth = sites.over_steel(np.vstack(routes), rng).field, [], []
    for day, corners in enumerate(routes):
        site = sites.Site(field, sites.route(np.array(corners, float), rng))
        frames = site.drive(odometry, rng)
        path = Path(frames.positions, frames.quaternions)
        if day and own_origins:
            path = from_own_origin(path)
        recordings.append(replace(frames, **vars(path), times=frames.times + 86_400 * day))
        truth.append(site.path.positions)
    return Drive(recordings, np.vstack(truth))


def lanes_apart(pitch):
    return lambda rng: sites.over_steel(sites.lanes(10.0, 10, pitch), rng)


def wandering_laps(rng):
    corners = sites.ring(10.0, 6.0, 3)
    return replace(sites.over_steel(corners, rng), path=sites.route(corners, rng, sway=0.15))
