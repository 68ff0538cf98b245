"""The picture of `magmap localize`: the path over the map, and how sure it is along the way."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from ..arrays import Floats
from ..localization.accuracy import REGION
from ..localization.atlas import Chart
from ..localization.estimates import FOUND, LOST, SEARCHING, Estimates
from ..localization.hypotheses import spreads_of
from ..localization.run import Run
from .overlays import path_points
from .panels import Sheet
from .plan import Plan

_COLOURS = {SEARCHING: "tab:orange", FOUND: "tab:blue", LOST: "tab:red"}
_MOST_POINTS = 20_000  # of a curve
_MARGIN = 1.0  # metres
_JUMP = 1.0  # metres between two poses that are not joined by a line


def draw_localization(run: Run, chart: Chart, true_positions: Floats | None, file: Path) -> None:
    rows = slice(None, None, 1 + len(run.estimates) // _MOST_POINTS)
    estimates, report = run.estimates[rows], run.report
    truth = None if true_positions is None else true_positions[rows]
    shown = estimates.positions[estimates.has_pose]
    shown = shown if len(shown) else chart.bounds
    low, high = shown[:, :2].min(axis=0), shown[:, :2].max(axis=0)
    # The chart shares the plan's panel size, so a narrow plan is padded.
    half = np.maximum(high - low, 0.6 * (high - low).max()) / 2 + _MARGIN
    plan = Plan((low + high) / 2 - half, (low + high) / 2 + half)

    title = "The robot was never found"
    if (travel := report["travel_until_found"]) is not None:
        title = (
            f"Found after {travel:.1f} m, and at {run.estimates.is_found.mean():.0%} of the poses"
        )
    sheet = Sheet(1, 2, plan.inches, title)
    height = float(np.median(shown[:, 2]))
    axes = sheet.panel(0, f"From above, over the map at a height of {height:.1f} m")
    magnitudes, corners = chart.overview(height)
    (left, bottom), (right, top) = (corners - plan.shift).tolist()
    extent = left, right, bottom, top
    image = axes.imshow(
        magnitudes, origin="lower", extent=extent, cmap="gray", alpha=0.55, aspect="auto"
    )
    sheet.colour_bar(0, image, "field (µT)")
    _draw_path(axes, plan, estimates, truth)
    if places := [change["position"][:2] for change in report["changes"]]:
        axes.plot(*(places - plan.shift).T, "x", color="magenta", mew=2, label="field has changed")
    if axes.lines:
        axes.legend(loc="best", fontsize=8)
    plan.frame(axes)
    _draw_spread(sheet.panel(1, "Along the path"), estimates, truth)
    sheet.save(file)


def _draw_path(axes: Axes, plan: Plan, estimates: Estimates, truth: Floats | None) -> None:
    if truth is not None:
        axes.plot(*(truth[:, :2] - plan.shift).T, color="black", linewidth=0.6, label="truth")
    positions = estimates.positions
    breaks = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1) > _JUMP
    for status, colour in _COLOURS.items():
        if (shown := estimates.has_pose & (estimates.status == status)).any():
            axes.plot(*path_points(plan, positions, breaks, shown).T, color=colour, label=status)


def _draw_spread(axes: Axes, estimates: Estimates, truth: Floats | None) -> None:
    travel, is_hidden = estimates.travel, np.where(estimates.has_pose, 0.0, np.nan)
    for status in (SEARCHING, LOST):
        if (where := estimates.status == status).any():
            style: dict[str, Any] = {
                "color": _COLOURS[status],
                "alpha": 0.2,
                "linewidth": 0,
                "label": status,
            }
            axes.fill_between(travel, 0, 1, where, transform=axes.get_xaxis_transform(), **style)
    if truth is not None:
        errors = np.linalg.norm((estimates.positions - truth)[:, :2], axis=1)
        axes.plot(travel, errors + is_hidden, color="black", linewidth=0.6, label="error")
    radii = np.sqrt(REGION) * spreads_of(estimates.covariances)
    axes.plot(travel, radii + is_hidden, color=_COLOURS[FOUND], label="reach of the 95% region")
    axes.set(xlabel="travel (m)", ylabel="horizontal distance (m)", ylim=(1e-3, 10.0), yscale="log")
    axes.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    axes.legend(loc="upper right", fontsize=8)
