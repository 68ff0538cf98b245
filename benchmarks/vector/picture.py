"""The real floor under both models, and how each predicts a later run."""

from __future__ import annotations

import argparse

import numpy as np
from matplotlib.figure import Figure

from magnetic_array_mapping import FieldMap, build_map, evaluate_map

from ..common import has_recordings, save_figure

_RANGE, _ERROR = (20, 85), 10  # microtesla


def draw(arguments: argparse.Namespace) -> None:
    if not has_recordings(arguments.data):
        return
    runs = [arguments.data / "floor" / f"run{number}.csv" for number in (1, 2, 3)]
    plain = build_map(runs[:2], {"model": "magnitude", "self_calibration": False})
    maps = {"The paper's magnitude model": plain, "The vector model": build_map(runs[:2])}
    low, high = plain.bounds[:, :2] + [[-0.4], [0.4]]
    x, y = np.meshgrid(*(np.arange(a, b, 0.04) for a, b in zip(low, high, strict=True)))
    points = np.column_stack([x.ravel(), y.ravel()])

    figure = Figure(figsize=(11, 7.6), constrained_layout=True)
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for (top, bottom), (name, field_map) in zip(panels.T, maps.items(), strict=True):
        mean, _, information = (layer.reshape(x.shape) for layer in field_map.layers(points))
        known = np.where(information >= FieldMap.KNOWN, mean, np.nan)
        field = top.pcolormesh(x, y, known, vmin=_RANGE[0], vmax=_RANGE[1])
        for run in np.split(field_map.path.positions, np.flatnonzero(field_map.path.starts)[1:]):
            top.plot(*run.T[:2], "k", linewidth=0.4, alpha=0.6)
        if field_map.has_vectors:
            at = np.column_stack([x[4::9, 4::9].ravel(), y[4::9, 4::9].ravel()])
            top.quiver(*at.T, *field_map.predict_vector(at)[0].T[:2], color="white", width=0.003)
        top.set(title=f"{name}, from two runs of a real robot", facecolor="0.88", aspect="equal")
        score = evaluate_map(field_map, runs[2])
        *place, _, residuals = score.sample[:, 1:5].T
        errors = bottom.scatter(*place, 4, residuals, cmap="RdBu_r", vmin=-_ERROR, vmax=_ERROR)
        title = f"Its error on a third run: {score.rmse:.1f} µT RMS"
        bottom.set(title=title, facecolor="0.8", aspect="equal", xlabel="x (m)")
    for row in panels:
        row[0].set_ylabel("y (m)")
    figure.colorbar(field, ax=panels[0], label="magnitude (µT)", extend="both")
    figure.colorbar(errors, ax=panels[1], label="reading minus map (µT)", extend="both")
    save_figure(figure, arguments.images / "real_floor.png", colours=256)
