"""Refinement on simulated data, where the truth is known."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import laps, paths, studies
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import KernelField
from magnetic_array_mapping.simulation.studies import Case

from ..common import has_recordings, print_table
from ..paper_studies.runs import fitted_floor
from .seeds import over_seeds

_BOARD_SEEDS, _STUDY_SEEDS = 30, 20
_FIELDS = {"kernel, given": "kernel", "kernel, learned": "kernel", "dipoles, learned": "dipoles"}


def board(arguments: argparse.Namespace) -> None:
    rows = []
    for field in _FIELDS:
        for errors in laps.ERRORS:
            results = over_seeds(partial(_on_laps, field, errors), arguments.seeds or _BOARD_SEEDS)
            gp, paper, paper_band, paper_path, rmse, band, path = results.mean(axis=0)
            rows.append([
                field, errors, f"{gp:.2f}", f"{paper:.2f} ({paper_band:.2f})",
                f"{rmse:.3f} ({band:.2f})", f"{paper / rmse:.1f}",
                f"{paper_path:.3f} → {path:.3f}", f"{paper_path / path:.1f}",
            ])  # fmt: skip
    header = ["Field, kernel", "Errors", "GP", "Algorithm 1", "Refined", "Gain"]
    print_table([*header, "Path error (m)", "Gain"], rows)


def _on_laps(field: str, errors: str, seed: int) -> list[float]:
    case = laps.laps_case(seed, errors, laps.laps_field(seed, _FIELDS[field]))
    if field.endswith("given"):
        case = laps.with_true_kernel(case)
    results = [case.score(laps.unrefined(case, "gp")).rmse]
    for field_map in (laps.unrefined(case), case.build(refine_poses=True)):
        score = case.score(field_map)
        results += [score.rmse, score.band, laps.path_error(case, field_map)]
    return results


def paper_settings(arguments: argparse.Namespace) -> None:
    rows = []
    for name, make in _paper_cases(arguments.data):
        results = over_seeds(partial(_on_paper_case, make), arguments.seeds or _STUDY_SEEDS)
        nigp, paper, rmse, band, refined = results.mean(axis=0)
        figures = [f"{value:.3f}" for value in (nigp, paper, rmse)]
        ratio = rmse / min(nigp, paper)
        rows.append([name, *figures, f"{ratio:.2f}", f"{band:.2f}", f"{1 - refined:.0%}"])
    header = ["Setting", "NIGP", "Algorithm 1", "Refined", "Over the better", "Band", "Fell back"]
    print_table(header, rows)


def _paper_cases(data: Path) -> Iterator[tuple[str, Callable[[int], Case]]]:
    for variance in (*studies.INPUT_VARIANCES, 0.5):
        yield f"Σx = {variance:g}", partial(studies.line_case, input_variance=variance)
    variance = studies.ARRAY_LENGTH_VARIANCE
    for length in studies.ARRAY_LENGTHS:
        make = partial(studies.line_case, input_variance=variance, array_length=length)
        yield f"Σx = {variance:g}, length {length:g}", make
    yield f"Σx = {variance:g}, length 2, dipoles", _dipole_line
    yield "single array", studies.single_array_case
    for side in studies.BOARD_KERNELS:
        for beta in studies.BETAS:
            yield f"{side:g} m square, β = {beta:g}", partial(_board, None, side, beta)
    for side in studies.BOARD_KERNELS if has_recordings(data) else ():
        for beta in studies.BETAS:
            yield f"fitted floor, {side:g} m, β = {beta:g}", partial(_board, data, side, beta)


def _dipole_line(seed: int) -> Case:
    field = laps.laps_field(seed, "dipoles", side=16.0)
    case = studies.line_case(seed, studies.ARRAY_LENGTH_VARIANCE, 2.0, field)
    learned = dict.fromkeys(["length_scale", "signal_std", "noise_std"])
    return replace(case, settings=case.settings.updated({"kernel": learned}))


def _board(data: Path | None, side: float, beta: float, seed: int) -> Case:
    """Scored as in the paper, against a GP on the true positions."""
    case = studies.board_case(seed, side, beta, fitted_floor(data) if data else None)
    points, truth = case.reference()
    return replace(case, points=points, truth=truth)


def _on_paper_case(make: Callable[[int], Case], seed: int) -> list[float]:
    case = make(seed)
    refined = case.build(refine_poses=True, solver="sparse")
    score, std = case.score(refined), refined.hyperparameters.signal_std
    paper = [case.score(case.build(method=m)).rmse / std for m in ("nigp", "array_nigp")]
    return [*paper, score.rmse / std, score.band, refined.refined]


def cost(arguments: argparse.Namespace) -> None:
    """Whole builds, on lanes 0.5 m apart."""
    rows = []
    for errors in laps.ERRORS[:2]:
        for side in (5.0, 10.0, 20.0):
            rng = np.random.default_rng(0)
            length = side * (2 * side + 2)
            path = paths.lawnmower(side, side, 0.5, round(length / 0.09))
            if errors == "drift":
                reported = paths.with_drift(path, rng, 0.01)
                pose: dict[str, object] = {"position_drift": 0.01, "heading_drift": 0.0}
            else:
                reported = paths.with_independent_errors(path, rng, (0.05, 0.05, 0.0))
                pose = {"position_std": [0.05, 0.05, 0.0]}
            frames = record(KernelField(rng), path, rng, reported)
            seconds, cells = [], []
            for refine in (False, True):
                mapper = Mapper(Settings().updated({"pose": pose, "refine_poses": refine}))
                start = time.perf_counter()
                mapper.add(frames)
                rounds = mapper.finish().report["rounds"]
                seconds.append(time.perf_counter() - start)
                cells.append(f"{seconds[-1]:.1f} ({rounds})")
            ratio, per_metre = seconds[1] / seconds[0], 1000 * seconds[1] / length
            rows.append([errors, f"{length:.0f}", *cells, f"{ratio:.1f}", f"{per_metre:.0f}"])
    header = ["Errors", "Path (m)", "Unrefined, s (rounds)", "Refined, s (rounds)", "Ratio"]
    print_table([*header, "Refined, ms a metre"], rows)
