"""The finished map, and the questions that it answers."""

from __future__ import annotations

import copy
from dataclasses import asdict, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats
from ..common.tally import Tally
from ..errors import MappingError
from ..estimation.calibration.errors import SteadyErrors
from ..estimation.loop_record import Loops
from ..gp.model import Hyperparameters
from ..gp.posterior import GrowingPosterior
from ..gp.solvers.sparse.blend import Blended
from ..limits import MAX_COORDINATE
from ..settings import Settings
from ..survey.keyframes import Keyframes, Trajectory
from ..survey.readings import turned
from .solution import Solution

_NEAR = 4.0  # length scales
_STORE = "..io.store.map_state"  # for the two methods that version 0.1 had here


def counts_of(frames: int, tally: Tally) -> dict[str, Any]:
    """The part of a report that says what came in and what was left out."""
    return {"frames": frames, "dropped": tally.dropped(), "warnings": tally.warnings()}


class FieldMap:
    """The field in microtesla, at any point of the map frame. It never changes.

    Points are (n, 3), or (n, 2) for the typical height of the readings.
    """

    KNOWN = 0.05
    """The least information at which a place counts as mapped."""

    def __init__(
        self,
        keyframes: Keyframes,
        used: Bools,
        solution: Solution | None,
        settings: Settings,
        frame_id: str,
        counts: dict[str, Any] | None = None,
    ) -> None:
        self.keyframes, self.used = keyframes, used
        self.settings, self.frame_id = settings, frame_id
        self._solution = solution
        self.counts = counts or {"frames": len(keyframes), "dropped": {}, "warnings": []}

    def predict(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The mean, and the variance of the field without sensor noise."""
        return self.solution.predict(self._points(points))[:2]

    def layers(self, points: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Mean, variance, and information: how much of the field's detail is known, 0 to 1."""
        return self.solution.predict(self._points(points))

    @property
    def model(self) -> str:
        """vector or magnitude."""
        return self.solution.model.name

    @property
    def has_vectors(self) -> bool:
        return bool(self.solution.model.shape)

    def predict_vector(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The (n, 3) mean along the map's axes, and the (n, 3) variance of each component."""
        return self.vector_layers(points)[3:]

    def vector_layers(self, points: ArrayLike) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """What `layers` and `predict_vector` give, for the cost of one of them."""
        if not self.has_vectors:
            reason = self.solution.summary.get("model_choice", {}).get("reason")
            because = f", because {reason}" if reason else ""
            raise MappingError(
                f"This map holds only the field's magnitude{because}. Build it again from "
                "three-axis readings, with model set to vector."
            )
        return self.solution.predict_all(self._points(points))

    def mean(self, points: ArrayLike) -> Floats:
        """The mean alone, which is quicker."""
        return self.solution.slopes(self._points(points))[0]

    def gradient(self, points: ArrayLike) -> Floats:
        """(n, 3) of the mean, in microtesla a metre."""
        return self.solution.slopes(self._points(points))[1]

    def is_near(self, points: ArrayLike) -> Bools:
        """A quick test. Where it is false, the map is not known."""
        reach = np.linalg.norm(self._boxes[:, 1] - self._boxes[:, 0], axis=1).max() / 2
        reach += _NEAR * self.hyperparameters.length_scale
        tree = cKDTree(self._boxes.mean(axis=1))
        return np.isfinite(tree.query(self._points(points), distance_upper_bound=reach)[0])

    def changed_boxes(self, earlier: FieldMap | None) -> Floats | None:
        """(k, 2, 3) boxes outside which the maps hardly differ, or None for everywhere."""
        if earlier is None:
            return None
        new, old = self.solution.posterior, earlier.solution.posterior
        if new is old:
            return np.zeros((0, 2, 3))
        if isinstance(new, GrowingPosterior) and isinstance(old, GrowingPosterior):
            return new.updates.since(old.updates)
        return None

    @property
    def is_solved(self) -> bool:
        """False for a snapshot of keyframes."""
        return self._solution is not None

    def solved(self) -> FieldMap:
        """This map. A snapshot gives the map of its keyframes."""
        return self

    @property
    def solution(self) -> Solution:
        if self._solution is None:
            raise MappingError("These keyframes are not solved. Use Mapper.finish or load_map.")
        return self._solution

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.solution.hyperparameters

    @property
    def prior_mean(self) -> float:
        return self.solution.prior_mean

    @property
    def refined(self) -> bool:
        return self._solution is not None and self._solution.corrections is not None

    @cached_property
    def measured_path(self) -> Trajectory:
        """The poses of the keyframes in use, as they came."""
        return self.keyframes.in_use(self.used).trajectory()

    @property
    def path(self) -> Trajectory:
        """The same poses, corrected if the map is `refined`."""
        corrections = None if self._solution is None else self._solution.corrections
        if corrections is None:
            return self.measured_path
        return replace(
            self.measured_path, positions=corrections.positions, quaternions=corrections.quaternions
        )

    @property
    def path_stds(self) -> Floats | None:
        """(N, 4) the standard deviations of the corrected path's x, y, z and heading, if known."""
        corrections = None if self._solution is None else self._solution.corrections
        return None if corrections is None else corrections.stds

    @property
    def loops(self) -> Loops | None:
        """The places that the path visits twice. None if the poses do not drift."""
        return None if self._solution is None else self._solution.loops

    @property
    def steady_errors(self) -> SteadyErrors:
        """What self-calibration took out of the keyframes; all zero if nothing."""
        found = None if self._solution is None else self._solution.self_calibration
        return found.errors if found else SteadyErrors.none(self.used.shape[1], 1, 1)

    def sensor_positions(self, most: int | None = None) -> Floats:
        """(n, 3) of the readings in use, or of about `most` from all along the path."""
        in_use, errors = np.flatnonzero(self.used.any(axis=1)), self.steady_errors
        thinned = slice(None, None, 1 + len(in_use) * self.used.shape[1] // most if most else 1)
        path, rows = errors.where_read(self.path, thinned), in_use[thinned]
        offsets = errors.offsets(self.keyframes.offsets[rows])
        return (path.positions[:, None] + turned(offsets, path.quaternions))[self.used[rows]]

    @property
    def bounds(self) -> Floats:
        """(2, 3) the lowest and highest corner of the readings."""
        return np.array([self._boxes[:, 0].min(axis=0), self._boxes[:, 1].max(axis=0)])

    @cached_property
    def typical_height(self) -> float:
        """The height at which most readings were taken: one floor's, if there are several."""
        rows = slice(None, None, 1 + self.used.size // 20_000)
        sample, used = self.keyframes[rows], self.used[rows]
        if not used.any():
            sample, used = self.keyframes, self.used
        heights = np.sort(replace(sample, present=used).sensor_heights())
        stops = np.searchsorted(heights, heights + 0.5, side="right")
        start = int(np.argmax(stops - np.arange(len(heights))))
        return float(heights[(start + stops[start] - 1) // 2])

    @property
    def report(self) -> dict[str, Any]:
        """How the map was made, as in report.json."""
        report: dict[str, Any] = {
            "method": self.settings.method,
            "frame_id": self.frame_id,
            "sensors": self.used.shape[1],
            "keyframes": int(self.used.any(axis=1).sum()),
            "readings": int(np.count_nonzero(self.used)),
            "solved": self.is_solved,
        }
        if (solution := self._solution) is not None:
            kernel, variance = asdict(solution.hyperparameters), asdict(solution.widening)
            report |= {
                "model": solution.model.name,
                "solver": solution.solver,
                **solution.model.to_header(),
                "prior_mean": solution.prior_mean,
                "hyperparameters": kernel,
                "parameters": {
                    "model": solution.model.name,
                    "kernel": dict(kernel),
                    "variance": variance,
                },
                **solution.summary,
                "loops": solution.loops and solution.loops.summary,
                "self_calibration": (found := solution.self_calibration) and found.to_header(),
            }
        return report | self.counts | {"settings": self.settings.as_dict()}

    def reported(self, frames: int, tally: Tally) -> FieldMap:
        """The same map, with these counts in its report."""
        counts = counts_of(frames, tally)
        if counts == self.counts:
            return self
        other = copy.copy(self)
        other.counts = counts
        return other

    def at_a_glance(self) -> FieldMap:
        """The same map from smaller windows: a few times quicker, and close enough for the eye."""
        posterior = self.solution.posterior
        if not isinstance(posterior, Blended):
            return self
        other = copy.copy(self)
        other._solution = replace(self.solution, posterior=posterior.at_a_glance())
        return other

    def to_state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """A JSON header and plain arrays that hold the whole map."""
        return import_module(_STORE, __package__).pack(self)

    @classmethod
    def from_state(cls, header: dict[str, Any], arrays: dict[str, Any]) -> FieldMap:
        return import_module(_STORE, __package__).unpack(header, arrays)

    @cached_property
    def _boxes(self) -> Floats:
        return self.solution.posterior.boxes()

    def _points(self, points: ArrayLike) -> Floats:
        try:
            array = np.atleast_2d(np.asarray(points, dtype=float))
        except (TypeError, ValueError):
            array = np.zeros((1, 1))
        if not array.size:
            return np.zeros((0, 3))
        if array.ndim != 2 or array.shape[1] not in (2, 3):
            raise MappingError("Give points as rows of x, y, z or of x, y.")
        if not (np.abs(array) <= 10 * MAX_COORDINATE).all():
            raise MappingError("A point is NaN or absurdly far away. Give finite points in metres.")
        if array.shape[1] == 2:
            return np.column_stack([array, np.full(len(array), self.typical_height)])
        return array
