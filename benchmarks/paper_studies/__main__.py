"""Rerun the paper's studies, print their tables and draw their figures."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from magnetic_array_mapping.maps.field_map import FieldMap
from magnetic_array_mapping.simulation import studies

from ..common import ROOT, has_recordings, parser_for, silence_warnings
from ..refinement.seeds import FIRST_SEED
from . import figures, runs
from .tables import table

LINE_RUNS, BOARD_RUNS, FLOOR_RUNS = 50, 16, 8
CONVERGENCE_VARIANCES = (0.01, 0.5)
FLOOR_BETAS = (0.01, 0.05, 0.2)
MEASURES = ("rmse", "variance", "band")
STUDIES = ("input_variance", "convergence", "array_length", "single_array", "board", "floor")


class Studies:
    """One method for each study."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        self._done: dict[str, dict[str, runs.Sweep]] = {}

    def input_variance(self) -> None:
        variances = sorted({*studies.INPUT_VARIANCES, *CONVERGENCE_VARIANCES})
        run = partial(runs.over_input_variance, variances=variances)
        sweeps = {"line, array length 0.5": self._sweep("input_variance", "Σx", LINE_RUNS, run)}
        self._draw(sweeps, "input variance Σx", "input_variance")

    def convergence(self) -> None:
        figures.draw_convergence(CONVERGENCE_VARIANCES, self._image("convergence"))

    def array_length(self) -> None:
        sweeps = {}
        for variance in (studies.ARRAY_LENGTH_VARIANCE, 0.01):  # the paper's numbers fit the second
            run = partial(runs.over_array_length, lengths=studies.ARRAY_LENGTHS, variance=variance)
            sweep = self._sweep(f"array_length_{variance:g}", "Length", LINE_RUNS, run)
            sweeps[f"line, Σx = {variance:g}"] = sweep
        self._draw(sweeps, "array length", "array_length")

    def single_array(self) -> None:
        gaps = [runs.single_array_gaps(seed) for seed in self._seeds("single_array", LINE_RUNS)]
        print("## single_array\n\nLargest difference from the GP's mean, over all seeds:\n")
        for name in gaps[0]:
            print(f"- {name}: {max(gap[name] for gap in gaps):.2g}")
        print()
        figures.draw_single_array(self._image("single_array"))

    def board(self) -> None:
        self._squares("board", "board", BOARD_RUNS, studies.BETAS, None)
        figures.draw_board_maps(self._image("board_maps"))

    def floor(self) -> None:
        if has_recordings(self._arguments.data):
            floor = runs.fitted_floor(self._arguments.data)
            print(f"The field fitted to the floor recordings has {floor.hyperparameters}.\n")
            self._squares("floor", "board over a real floor", FLOOR_RUNS, FLOOR_BETAS, floor)

    def refinement(self) -> None:
        """One figure for all the studies that were run."""
        if self._done:
            figures.draw_refinement(self._done, self._arguments.images / "refinement_studies.png")

    def _squares(
        self, name: str, title: str, count: int, betas: Sequence[float], floor: FieldMap | None
    ) -> None:
        sweeps = {}
        for side in studies.BOARD_KERNELS:
            run = partial(runs.over_beta, betas=betas, side=side, floor=floor)
            sweeps[f"{title}, {side:g} m square"] = self._sweep(
                f"{name}_{side:g}m", "β", count, run
            )
        self._draw(sweeps, "position variance β (m²)", name)

    def _draw(self, sweeps: dict[str, runs.Sweep], variable: str, name: str) -> None:
        self._done.setdefault(variable, {}).update(sweeps)
        titled = {f"Simulated {title}": sweep for title, sweep in sweeps.items()}
        figures.draw_sweeps(titled, variable, MEASURES, self._image(name))

    def _sweep(
        self, name: str, variable: str, count: int, run: Callable[[Iterator[int]], runs.Sweep]
    ) -> runs.Sweep:
        file = self._arguments.results / f"{name}.npz"
        if not (self._arguments.resume and file.exists()):
            run(self._seeds(name, count)).save(file)
        sweep = runs.Sweep.load(file)
        print(f"## {name}, {len(sweep.results)} runs\n\n{table(sweep, variable)}\n", flush=True)
        return sweep

    def _seeds(self, name: str, count: int) -> Iterator[int]:
        count = self._arguments.runs or count
        for seed in range(count):
            if seed % 10 == 0:
                print(f"{name}: run {seed + 1} of {count}", file=sys.stderr)
            yield FIRST_SEED + seed

    def _image(self, name: str) -> Path:
        return self._arguments.images / f"paper_{name}.png"


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for("paper_studies", __doc__, STUDIES)
    parser.add_argument("--runs", type=int, help="runs a study, in place of each one's own count")
    parser.add_argument("--resume", action="store_true", help="keep the results that are stored")
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "paper_studies")
    arguments = parser.parse_args(argv)
    if arguments.runs is not None and arguments.runs < 2:
        parser.error("a standard error needs at least 2 runs")
    for folder in (arguments.results, arguments.images):
        folder.mkdir(parents=True, exist_ok=True)
    print("RMSE is over σf. Difference is Algorithm 1 minus NIGP. Pairs are NIGP / Algorithm 1.\n")
    with threadpool_limits(1):
        done = Studies(arguments)
        for name in (*arguments.only, "refinement"):
            getattr(done, name)()


if __name__ == "__main__":
    silence_warnings()
    main()
