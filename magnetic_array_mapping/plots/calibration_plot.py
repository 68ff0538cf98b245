"""The picture of a calibration: the readings before and after."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure

from ..arrays import Bools, Floats
from ..calibration.fit import ArrayFit
from ..common.atomic import atomic_write

_MAX_POINTS = 12_000
_PLANES = ((0, 1), (0, 2), (1, 2))


def draw_calibration(fit: ArrayFit, readings: Floats, path: Path) -> None:
    """Each row has the three planes and the norm; each sensor has a colour."""
    sensors = list(fit.sensors)
    frames = np.arange(0, len(readings), 1 + len(readings) * len(sensors) // _MAX_POINTS)
    outliers = np.array([fit.sensors[sensor].outliers[frames] for sensor in sensors]).T
    hues = (0.6 + np.arange(len(sensors)) / len(sensors)) % 1
    colours = hsv_to_rgb(np.column_stack([hues, 0.8 + 0 * hues, 0.75 + 0 * hues]))
    strength = fit.calibration.field_strength or 1.0
    stages = {"Before": readings[frames], "After": fit.calibration.corrected(readings[frames])}

    figure = Figure(figsize=(15, 7.4), dpi=100)
    figure.subplots_adjust(left=0.055, right=0.985, bottom=0.075, top=0.88, wspace=0.3, hspace=0.36)
    figure.suptitle(
        f"One colour a sensor; outliers are grey. Dashed: the field strength, {strength:.4g} µT"
    )
    for row, (stage, vectors) in zip(figure.subplots(2, 4), stages.items(), strict=True):
        vectors = vectors[:, sensors]
        norms = np.linalg.norm(vectors, axis=2)
        steps = np.broadcast_to(frames[:, None].astype(float), norms.shape)
        fitting = np.isfinite(norms) & ~outliers
        reach = 1.1 * np.abs(vectors[fitting]).max(initial=strength)
        angles = np.linspace(0, 2 * np.pi, 100)
        for axes, (across, up) in zip(row, _PLANES, strict=False):
            _scatter(axes, vectors[..., across], vectors[..., up], colours, outliers)
            axes.plot(strength * np.cos(angles), strength * np.sin(angles), "k--", linewidth=0.8)
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", title=stage)
            axes.set(xlabel=f"b{'xyz'[across]} (µT)", ylabel=f"b{'xyz'[up]} (µT)")
        _scatter(row[3], steps, norms, colours, outliers)
        row[3].axhline(strength, color="k", linestyle="--", linewidth=0.8)
        low, high = norms[fitting].min(initial=strength), norms[fitting].max(initial=strength)
        margin = 0.25 * (high - low) + 1e-3 * strength
        row[3].set(ylim=(low - margin, high + margin), xlabel="frame", ylabel="norm (µT)")
        row[3].set_title(f"{stage}: the norm")
    with atomic_write(path) as file:
        FigureCanvasAgg(figure).print_png(file)


def _scatter(axes: Axes, x: Floats, y: Floats, colours: Floats, outliers: Bools) -> None:
    """Frame by frame, so that no sensor is drawn over all the others."""
    point_colours = np.where(outliers[..., None], 0.65, colours).reshape(-1, 3)
    axes.scatter(x.ravel(), y.ravel(), s=4, c=point_colours, linewidths=0)
