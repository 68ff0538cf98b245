"""The picture of `magmap evaluate`: where a map misses, and whether it knows by how much."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Floats
from ..gp.validation import BAND
from ..maps.evaluation import Evaluation
from .panels import Sheet
from .plan import Plan

_SCORE_LIMIT = 6.0  # standard deviations; the end bins take what lies beyond


def draw_residuals(evaluation: Evaluation, file: Path) -> None:
    number, x, y, _, residuals, std = evaluation.sample.T
    low, high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
    # The charts share the plan's panel size, so a narrow plan is padded to a chart's shape.
    shape = np.array([3.5, 1.0] if np.ptp(x) > 2.2 * np.ptp(y) else [1.0, 1.0])
    half = 0.53 * shape * max(((high - low) / shape).max(), 0.5)
    plan = Plan((low + high) / 2 - half, (low + high) / 2 + half)
    title = (
        f"Reading minus map: RMSE {evaluation.rmse:.3g} µT, {evaluation.coverage:.1%} of "
        f"{evaluation.readings:,} readings inside the 95% band"
    )
    sheet = Sheet(*((3, 1) if plan.is_wide else (1, 3)), plan.inches, title)

    axes = sheet.panel(0, "By place, from above")
    limit = max(float(np.percentile(np.abs(residuals), 98)), 1e-9)
    order = np.argsort(np.abs(residuals))  # the largest are drawn on top
    dots = axes.scatter(
        x[order] - plan.shift[0],
        y[order] - plan.shift[1],
        c=residuals[order],
        s=6,
        linewidths=0,
        cmap="coolwarm",
        vmin=-limit,
        vmax=limit,
    )
    plan.frame(axes)
    sheet.colour_bar(0, dots, "residual (µT)", "both")

    axes = sheet.panel(1, "Along the recording")
    axes.fill_between(number, -BAND * std, BAND * std, color="#c6dbef", lw=0, label="95% band")
    axes.plot(number, residuals, ".", color="#08306b", markersize=2, mew=0, label="residual")
    axes.set(xlabel="reading", ylabel="residual (µT)")
    axes.legend(loc="upper right", markerscale=4)

    _draw_scores(sheet.panel(2, "Against the predicted spread"), residuals / std)
    sheet.save(file)


def _draw_scores(axes: Axes, scores: Floats) -> None:
    edges = np.linspace(-_SCORE_LIMIT, _SCORE_LIMIT, 61)
    density, _ = np.histogram(np.clip(scores, edges[0], edges[-1]), edges, density=True)
    axes.stairs(density, edges, fill=True, color="#6baed6", label="readings")
    axes.plot(edges, np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), "k", label="predicted")
    for side in (-BAND, BAND):
        axes.axvline(side, color="0.4", linestyle=":")
    axes.set(xlabel="residual / standard deviation, sensor noise included", ylabel="density")
    axes.legend(loc="upper right")
