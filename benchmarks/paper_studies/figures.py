"""The studies' figures, in the paper's colours."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from magnetic_array_mapping.gp.validation import BAND
from magnetic_array_mapping.maps.field_map import FieldMap
from magnetic_array_mapping.simulation import studies
from magnetic_array_mapping.survey.readings import sensor_positions

from ..common import save_figure
from ..refinement.seeds import standard_error
from .runs import METHODS, Sweep

COLOURS = {"gp": "tab:green", "nigp": "tab:blue", "array_nigp": "tab:orange"}
_LABELS = {
    "rmse": "RMSE / σf",
    "variance": "mean variance / σf²",
    "band": "share inside the 95% band",
}
_ITERATIONS = 30


def draw_sweeps(
    sweeps: Mapping[str, Sweep], variable: str, measures: Sequence[str], file: Path
) -> None:
    """A row for each sweep: the mean over the seeds, and two standard errors about it."""
    figure = Figure(figsize=(4.2 * len(measures), 3 * len(sweeps)), constrained_layout=True)
    panels = figure.subplots(len(sweeps), len(measures), squeeze=False)
    for row, (title, sweep) in zip(panels, sweeps.items(), strict=True):
        for axes, measure in zip(row, measures, strict=True):
            for method, name in METHODS.items():
                _draw_mean(axes, sweep.values, sweep.of(method, measure), COLOURS[method], name)
            axes.set(xlabel=variable, ylabel=_LABELS[measure])
        row[0].set_title(title, size=10, loc="left")
    panels[0, 0].legend()
    save_figure(figure, file)


def draw_refinement(panels: Mapping[str, Mapping[str, Sweep]], file: Path) -> None:
    """A column for each variable: refinement's error over the better paper method's; its band."""
    figure = Figure(figsize=(4 * len(panels), 5.6), constrained_layout=True)
    figure.suptitle("Refinement in the paper's simulated studies. Crosses: it mostly fell back.")
    grid = figure.subplots(2, len(panels), sharex="col", sharey="row", squeeze=False)
    for (top, bottom), (variable, sweeps) in zip(grid.T, panels.items(), strict=True):
        for index, (name, sweep) in enumerate(sweeps.items()):
            better = np.minimum(*(sweep.of(m, "rmse").mean(axis=0) for m in ("nigp", "array_nigp")))
            fell_back = sweep.of("refined", "refined").mean(axis=0) < 0.5
            ratios = sweep.of("refined", "rmse") / better
            for axes, results in ((top, ratios), (bottom, sweep.of("refined", "band"))):
                _draw_mean(axes, sweep.values, results, f"C{index}", name)
                marked = sweep.values[fell_back], results.mean(axis=0)[fell_back]
                axes.plot(*marked, "x", color=f"C{index}", markersize=9)
        top.axhline(1.0, color="0.4", linewidth=0.8)
        top.legend(loc="lower right", fontsize=8)
        bottom.axhspan(0.90, 0.98, color="0.9", zorder=0)
        bottom.set(xlabel=variable)
    grid[0, 0].set(ylabel="RMSE over the better of\nNIGP and Algorithm 1", ylim=(0, 1.2))
    grid[1, 0].set(ylabel="share inside the 95% band", ylim=(0.5, 1.0))
    save_figure(figure, file)


def _draw_mean(axes: Axes, values: np.ndarray, results: np.ndarray, colour: str, name: str) -> None:
    mean, reach = results.mean(axis=0), 2 * standard_error(results)
    axes.plot(values, mean, ".-", color=colour, label=name)
    axes.fill_between(values, mean - reach, mean + reach, fc=colour, alpha=0.2)


def draw_convergence(variances: Sequence[float], file: Path) -> None:
    """Iteration 0 is the plain GP, which is the mapper's first round."""
    shown = (0, 1, 2, _ITERATIONS)
    figure = Figure(figsize=(13, 2.8 * len(variances)), constrained_layout=True)
    figure.suptitle("Simulated readings in red, and the true field in grey", size=10)
    panels = figure.subplots(len(variances), len(shown) + 1)
    for row, variance in zip(panels, variances, strict=True):
        case = studies.line_case(0, variance)
        inputs = sensor_positions(case.frames).reshape(-1, 3)
        for axes, iteration in zip(row, shown, strict=False):
            _draw_data(axes, case)
            axes.set(xlim=(0, 5))
            axes.set_title(f"Σx = {variance:g}, iteration {iteration}", size=10)
        for method in ("nigp", "array_nigp"):
            maps = [
                case.build(method=method, iteration={"max_rounds": rounds, "tolerance": 0.0})
                for rounds in range(1, _ITERATIONS + 2)
            ]
            for axes, iteration in zip(row, shown, strict=False):
                _draw_posterior(axes, maps[iteration], case.points, method)
            gradients = np.array([field_map.gradient(inputs) for field_map in maps])
            changes = np.linalg.norm(np.diff(gradients, axis=0), axis=(1, 2))
            row[-1].semilogy(1 + np.arange(_ITERATIONS), changes, color=COLOURS[method])
        row[-1].set(ylim=(1e-12, 1e3), xlabel="iteration", ylabel="change of the gradients, ε")
    panels[0, -1].legend([METHODS[method] for method in ("nigp", "array_nigp")])
    save_figure(figure, file)


def draw_single_array(file: Path) -> None:
    case = studies.single_array_case(0)
    points = np.outer(np.linspace(0.0, 3.0, 151), [1, 0, 0])
    figure = Figure(figsize=(11, 3), constrained_layout=True)
    for axes, method in zip(figure.subplots(1, 3, sharey=True), METHODS, strict=True):
        _draw_data(axes, case, size=6)
        _draw_posterior(axes, case.build(method=method), points, method)
        axes.set_title(METHODS[method], size=10)
    figure.axes[0].legend()
    save_figure(figure, file)


def draw_board_maps(file: Path, beta: float = 0.05) -> None:
    case = studies.board_case(0, 4.0, beta)
    x, y = np.meshgrid(*[np.linspace(-2.5, 2.5, 81)] * 2)
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    maps = {"GP on the true positions": case.reference_map()}
    maps |= {f"{METHODS[m]}, β = {beta:g}": case.build(method=m) for m in ("nigp", "array_nigp")}
    sizes = [np.abs(m.mean(points) - m.prior_mean).reshape(x.shape) for m in maps.values()]
    figure = Figure(figsize=(11, 3.6), constrained_layout=True)
    for axes, title, size in zip(figure.subplots(1, 3), maps, sizes, strict=True):
        image = axes.pcolormesh(x, y, size, vmin=0, vmax=np.max(sizes), shading="nearest")
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        axes.set_title(title, size=10)
    figure.colorbar(image, ax=figure.axes, label="size of the simulated disturbance (µT)")
    save_figure(figure, file)


def _draw_data(axes: Axes, case: studies.Case, size: float = 2) -> None:
    inputs = sensor_positions(case.frames)[..., 0].ravel()
    readings = case.frames.readings.ravel() - studies.MEAN_FIELD
    axes.plot(case.points[:, 0], case.truth - studies.MEAN_FIELD, color="0.4", label="truth")
    axes.plot(inputs, readings, ".", color="tab:red", markersize=size, label="simulated readings")
    axes.set(xlabel="x", ylabel="f(x)")


def _draw_posterior(axes: Axes, field_map: FieldMap, points: np.ndarray, method: str) -> None:
    mean, variance = field_map.predict(points)
    x, mean, reach = points[:, 0], mean - studies.MEAN_FIELD, BAND * np.sqrt(variance)
    axes.plot(x, mean, color=COLOURS[method], label=METHODS[method])
    axes.fill_between(x, mean - reach, mean + reach, fc=COLOURS[method], alpha=0.25)
