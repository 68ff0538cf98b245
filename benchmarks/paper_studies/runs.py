"""The Monte Carlo runs: each method on each seed, at each value of one variable."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from magnetic_array_mapping import build_map
from magnetic_array_mapping.arrays import Floats
from magnetic_array_mapping.maps.field_map import FieldMap
from magnetic_array_mapping.simulation import studies
from magnetic_array_mapping.simulation.studies import Case

METHODS = {"gp": "GP", "nigp": "NIGP", "array_nigp": "Algorithm 1"}
COMPARED = METHODS | {"refined": "Refined"}
MEASURES = ("rmse", "band", "variance", "rounds", "converged", "refined")


@dataclass(frozen=True)
class Sweep:
    values: Floats
    results: Floats
    """(seeds, values, methods, measures). RMSE is over σf, and variance over its square."""

    def of(self, method: str, measure: str) -> Floats:
        """(seeds, values)"""
        return self.results[:, :, list(COMPARED).index(method), MEASURES.index(measure)]

    def save(self, file: Path) -> None:
        np.savez(file, values=self.values, results=self.results)

    @classmethod
    def load(cls, file: Path) -> Sweep:
        with np.load(file) as stored:
            return cls(stored["values"], stored["results"])


def over_input_variance(seeds: Iterable[int], variances: Sequence[float]) -> Sweep:
    return _sweep(seeds, variances, lambda seed: [studies.line_case(seed, v) for v in variances])


def over_array_length(seeds: Iterable[int], lengths: Sequence[float], variance: float) -> Sweep:
    def cases(seed: int) -> list[Case]:
        return [studies.line_case(seed, variance, length) for length in lengths]

    return _sweep(seeds, lengths, cases)


@cache
def fitted_floor(data: Path) -> FieldMap:
    return build_map(sorted((data / "floor").glob("run*.csv")), {"refine_poses": False})


def over_beta(
    seeds: Iterable[int], betas: Sequence[float], side: float, floor: FieldMap | None = None
) -> Sweep:
    def cases(seed: int) -> list[Case]:
        noisy = [studies.board_case(seed, side, beta, floor) for beta in betas]
        points, truth = noisy[0].reference()  # a seed has the same readings at every beta
        quicker = {"solver": "sparse"}
        return [
            replace(case, points=points, truth=truth, settings=case.settings.updated(quicker))
            for case in noisy
        ]

    return _sweep(seeds, betas, cases)


def _sweep(
    seeds: Iterable[int], values: Sequence[float], cases: Callable[[int], list[Case]]
) -> Sweep:
    results = [[[_measure(case, m) for m in COMPARED] for case in cases(seed)] for seed in seeds]
    return Sweep(np.array(values), np.array(results))


def _measure(case: Case, method: str) -> list[float]:
    field_map = case.build(refine_poses=True) if method == "refined" else case.build(method=method)
    score, report = case.score(field_map), field_map.report
    std = field_map.hyperparameters.signal_std
    solving = report["rounds"], report["converged"], field_map.refined
    return [score.rmse / std, score.band, score.variance / std**2, *solving]


def single_array_gaps(seed: int) -> dict[str, float]:
    """How far each other curve gets from the plain GP's mean, over the span of the array."""
    case = studies.single_array_case(seed)
    plain = case.build(method="gp").mean(case.points)
    curves = {METHODS[m]: case.build(method=m).mean(case.points) for m in ("nigp", "array_nigp")}
    curves["the shifted truth"] = studies.single_array_case(seed, error=0.0).truth
    return {name: float(np.abs(curve - plain).max()) for name, curve in curves.items()}
