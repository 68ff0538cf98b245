"""A map in other programs' formats: Nav2's image and YAML, a CSV grid and a PLY cloud."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from ...common.atomic import atomic_write
from ...maps.grid import HIGHEST, LOWEST, Grid, occupancy
from ..tables.number_table import EXACT
from .text_files import write_table

_PLY_TYPES = {"double": "<f8", "float": "<f4", "uchar": "u1"}
_PLY_PROPERTIES = {  # coordinates are doubles because floats round UTM to half a metre
    **dict.fromkeys(["x", "y", "z"], "double"),
    **dict.fromkeys(["mean", "variance"], "float"),
    **dict.fromkeys(["red", "green", "blue"], "uchar"),
}


def nav2_image(yaml_file: Path) -> Path:
    return yaml_file.with_suffix(".pgm")


def write_nav2(grid: Grid, yaml_file: Path, layer: str = "field") -> None:
    """In raw mode, map_server publishes each pixel as the cell's value, and 255 as unknown."""
    mean, std = grid.shown()
    values, (low, high) = {"field": (mean, grid.field_range), "std": (std, grid.std_range)}[layer]
    cells = occupancy(values, grid.known, low, high)
    with atomic_write(nav2_image(yaml_file)) as stream:
        stream.write(f"P5\n{cells.shape[1]} {cells.shape[0]}\n255\n".encode())
        stream.write(cells[::-1].tobytes())  # an image starts at its top row
    description = {
        "image": nav2_image(yaml_file).name,
        "mode": "raw",
        "resolution": float(grid.resolution),
        "origin": [*grid.origin, 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,  # the two thresholds are required, though raw mode ignores them
        "free_thresh": 0.25,
        "magnetic_map": {
            "layer": layer,
            "quantity": grid.layer,
            "height": grid.height,
            "cells": [LOWEST, HIGHEST],
            "microtesla": [float(low), float(high)],
        },
    }
    with atomic_write(yaml_file) as stream:
        stream.write(yaml.safe_dump(description, sort_keys=False, default_flow_style=None).encode())


def write_csv_grid(grid: Grid, file: Path) -> None:
    """Every cell, with x running fastest, so that a column reshapes to (rows, columns)."""
    every = np.ones_like(grid.known)
    components = grid.component_columns(every)
    names = ["x", "y", "z", "mean", "variance", "known", *components]
    formats = ["%.6f"] * 3 + [EXACT] * 2 + ["%d"] + [EXACT] * len(components)
    layers = [grid.mean.ravel(), grid.variance.ravel(), grid.known.ravel().astype(float)]
    table = np.column_stack([grid.points(every), *layers, *components.values()])
    write_table(file, names, formats, table)


def write_ply(grids: Sequence[Grid], file: Path) -> None:
    """The known cells of all slices, coloured by the grids' layer on one scale."""
    from matplotlib import colormaps  # slow to import

    points = np.vstack([grid.known_points() for grid in grids])
    mean = np.concatenate([grid.mean[grid.known] for grid in grids])
    variance = np.concatenate([grid.variance[grid.known] for grid in grids])
    ranges = np.array([grid.field_range for grid in grids])
    shown = np.concatenate([grid.shown()[0][grid.known] for grid in grids])
    colours = colormaps["viridis"]((shown - ranges.min()) / np.ptp(ranges), bytes=True)
    components = [grid.component_columns(grid.known) for grid in grids]
    properties = _PLY_PROPERTIES | dict.fromkeys(components[0], "float")
    columns = [*points.T, mean, variance, *colours.T[:3]]
    columns += [np.concatenate([own[name] for own in components]) for name in components[0]]
    layout = np.dtype([(name, _PLY_TYPES[kind]) for name, kind in properties.items()])
    vertices = np.empty(len(points), layout)
    for name, column in zip(properties, columns, strict=True):
        vertices[name] = column
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment x, y, z in m; the field in uT; variance in uT^2",
        f"element vertex {len(vertices)}",
        *(f"property {kind} {name}" for name, kind in properties.items()),
        "end_header\n",
    ]
    with atomic_write(file) as stream:
        stream.write("\n".join(header).encode())
        stream.write(vertices.tobytes())
