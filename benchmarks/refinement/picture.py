"""Truth, GP, Algorithm 1 and the refined map, side by side."""

from __future__ import annotations

import argparse

import numpy as np
from matplotlib.figure import Figure

from magnetic_array_mapping.mapping.mapper import Mapper
from magnetic_array_mapping.settings import Settings
from magnetic_array_mapping.simulation import paths
from magnetic_array_mapping.simulation.board import record
from magnetic_array_mapping.simulation.fields import DipoleField

from ..common import save_figure
from .seeds import FIRST_SEED

_WIDTH, _HEIGHT, _POSITION_STD = 4.0, 3.0, (0.1, 0.1, 0.0)
_MAPS = {
    "GP": {"method": "gp", "refine_poses": False},
    "Algorithm 1": {"refine_poses": False},
    "Refined": {"model": "magnitude"},
}


def draw(arguments: argparse.Namespace) -> None:
    rng = np.random.default_rng(FIRST_SEED)
    field = DipoleField.under_floor(rng, (-1.0, -1.0), (_WIDTH + 1, _HEIGHT + 1))
    path = paths.lawnmower(_WIDTH, _HEIGHT, 0.5, 400)
    frames = record(field, path, rng, paths.with_independent_errors(path, rng, _POSITION_STD))
    x, y = np.meshgrid(np.linspace(0, _WIDTH, 161), np.linspace(0, _HEIGHT, 121))
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    truth = field.magnitudes(points)

    figure = Figure(figsize=(13, 5.8), constrained_layout=True)
    figure.suptitle("A simulated 30-sensor board over buried dipoles, with pose errors of 0.1 m")
    top, bottom = figure.subplots(2, 4, sharex=True, sharey=True)
    style = {"extent": (0, _WIDTH, 0, _HEIGHT), "origin": "lower"}
    scale = {"vmin": truth.min(), "vmax": truth.max(), **style}
    image = top[0].imshow(truth.reshape(x.shape), **scale)
    top[0].set(title="Truth", ylabel="y (m)")
    bottom[0].plot(*frames.positions[:, :2].T, ".", ms=3, color="tab:red")
    for column, (name, changes) in enumerate(_MAPS.items(), start=1):
        mapper = Mapper(Settings().updated({"pose.position_std": list(_POSITION_STD), **changes}))
        mapper.add(frames)
        errors = (mapper.finish().mean(points) - truth).reshape(x.shape)
        top[column].imshow(errors + truth.reshape(x.shape), **scale)
        top[column].set_title(name + ", not converged" * (not mapper.finish().report["converged"]))
        error_image = bottom[column].imshow(errors, cmap="RdBu_r", vmin=-1.5, vmax=1.5, **style)
        bottom[column].set(title=f"RMSE {np.sqrt(np.mean(errors**2)):.2f} µT", xlabel="x (m)")
    bottom[0].plot(*mapper.finish().path.positions[:, :2].T, ".", ms=3, color="k")
    bottom[0].set(title="Reported (red), refined poses", xlabel="x (m)", ylabel="y (m)")
    bottom[0].set(aspect="equal", xlim=(-0.15, _WIDTH + 0.15), ylim=(-0.15, _HEIGHT + 0.15))
    figure.colorbar(image, ax=top, label="field (µT)", pad=0.01)
    figure.colorbar(error_image, ax=bottom, label="error (µT)", pad=0.01, extend="both")
    file = arguments.images / "refinement.png"
    save_figure(figure, file, colours=256)
    print(f"Drew {file}\n")
