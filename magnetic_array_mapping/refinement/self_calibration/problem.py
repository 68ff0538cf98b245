"""The least-squares problem of one survey: its unknowns, and their equations at given values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Floats
from ...common.forking import pure_map
from ...gp.model import FieldModel, Learned
from ...gp.noise import Observations
from ...poses.travel import travel_along
from ...survey.keyframes import Keyframes
from .equations import Equations, patch_equations
from .errors import SteadyErrors, timeline_of
from .responses import Readings
from .sampling import Patch
from .selection import Selection
from .terms import terms_of

_TRAVEL_TO_NOISE, _MOST_PERIODS = 6.0, 6

Observe = Callable[[Keyframes, FieldModel], Observations]


class Problem:
    def __init__(
        self,
        keyframes: Keyframes,
        channels: int,
        observe: Observe,
        drifts: bool = False,
        with_sensors: bool = True,
    ) -> None:
        self.keyframes, self.channels = keyframes, channels
        self._observe, self.drifts = observe, drifts
        self._timeline, self._recordings = timeline_of(keyframes), keyframes.recordings()
        self._travel = travel_along(keyframes.positions)
        self.terms = terms_of(keyframes, channels, self._timeline.period > 0, with_sensors)
        edges = np.cumsum([0, *(term.basis.shape[1] for term in self.terms)])
        self.size = int(edges[-1])
        self.columns = {t.name: slice(*edges[k : k + 2]) for k, t in enumerate(self.terms)}

    def errors(self, unknowns: Floats) -> SteadyErrors:
        sensors, recordings = self.keyframes.present.shape[1], int(self._recordings[-1]) + 1
        errors = SteadyErrors.none(sensors, recordings, self.channels)
        for term in self.terms:
            getattr(errors, term.name).flat = term.basis @ unknowns[self.columns[term.name]]
        return errors

    def linearised(self, unknowns: Floats, learned: Learned, patches: Sequence[Patch]) -> Selection:
        errors = self.errors(unknowns)
        rows = np.concatenate([patch.frames for patch in patches])
        sample = errors.corrected_rows(self.keyframes, rows, self._recordings[rows], self._timeline)
        observed = self._observe(sample, learned.model)
        rotations = Rotation.from_quat(np.array(sample.quaternions)).as_matrix()
        velocities = turn_rates = np.zeros((len(rows), 3))
        if self._timeline.period:
            velocities, turn_rates = self._timeline.rates(
                rows, -errors.lag.item(), self._periods_for(observed)
            )
        firsts = np.cumsum([0, *(len(patch.frames) for patch in patches)])

        def equations_of(number: int) -> Equations:
            patch, own = patches[number], np.arange(firsts[number], firsts[number + 1])
            cut = own[:, None], patch.sensors
            values = observed.by_sensor()[cut].reshape(len(own), -1)
            observations = replace(observed[own], arms=observed.arms[cut], values=values)
            frames, slots = np.nonzero(sample.present[cut])
            frames, sensors = own[frames], patch.sensors[frames, slots]
            readings = Readings(
                sensors,
                self._recordings[rows[frames]],
                rotations[frames],
                sample.offsets[frames, sensors],
                sample.vectors[frames, sensors].astype(float),
                velocities[frames],
                turn_rates[frames],
            )
            travel, passes = self._travel[patch.frames], patch.passes if self.drifts else None
            return patch_equations(
                observations, readings, travel, passes, learned, self.terms, errors
            )

        equations = pure_map(equations_of, range(len(patches)))
        return Selection(self.terms, equations, np.array([p.place for p in patches]), unknowns)

    def _periods_for(self, observed: Observations) -> int:
        """Over which to take velocities, so that noise in the poses is a small part of them."""
        noise = np.median(np.linalg.norm(observed.pose_roots[:, :3], axis=(1, 2)))
        step = max(float(np.median(np.diff(self._travel))), 1e-9)
        return int(np.clip(np.rint(_TRAVEL_TO_NOISE * noise / step), 1, _MOST_PERIODS))
