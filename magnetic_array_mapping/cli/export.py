"""`magmap export`: a map in other programs' formats."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from ..common.atomic import check_output
from ..common.progress import announced
from ..errors import MappingError
from ..io.store.export import nav2_image, write_csv_grid, write_nav2, write_ply
from ..io.store.map_file import map_file, map_to_ask
from ..maps.field_map import FieldMap
from ..maps.floors import slice_heights
from ..maps.grid import Grid, sample_slices
from ..settings import GridSettings
from .options import add_settings_arguments, settings_from

SUFFIXES = {"nav2": ".yaml", "csv": ".csv", "ply": ".ply", "png": ".png"}
_FORMATS = {suffix: name for name, suffix in SUFFIXES.items()} | {".yml": "nav2"}

logger = logging.getLogger("magnetic_array_mapping")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="DIR", help="the map's folder")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="PATH",
        help="a .yaml (Nav2), .csv, .ply or .png file, or a folder for the first three "
        "(default: DIR/export)",
    )
    parser.add_argument("--format", choices=SUFFIXES, help="write only this format")
    parser.add_argument(
        "--layer", choices=("field", "std"), default="field", help="what Nav2's image shows"
    )
    parser.add_argument("--force", action="store_true", help="replace files that exist")
    add_settings_arguments(parser)


@announced("Exporting")
def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments).grid
    with map_to_ask(arguments.map) as field_map:
        _export(field_map, settings, arguments)


def _export(field_map: FieldMap, settings: GridSettings, arguments: argparse.Namespace) -> None:
    if settings.layer != "magnitude":
        field_map.vector_layers([])  # refuses a map of magnitudes, with the reason
    files = _files(arguments.output or map_file(arguments.map).parent / "export", arguments.format)
    for file in [*files.values(), *([nav2_image(files["nav2"])] if "nav2" in files else [])]:
        check_output(file, arguments.force)

    heights = slice_heights(field_map, settings)
    main_height = field_map.typical_height if settings.height is None else settings.height
    wanted = heights if "ply" in files else [main_height] if files.keys() - {"png"} else []
    grids = {grid.height: grid for grid in sample_slices(field_map, settings, wanted)}
    for grid in grids.values():
        _describe(grid, settings.resolution)
    if len(heights) > 1 and files.keys() & {"nav2", "csv"}:
        logger.warning(
            f"The map has floors at z = {', '.join(f'{z:.2f}' for z in heights)} m. Nav2's image "
            f"and the CSV grid hold the one at {main_height:.2f}; set grid.height for another."
        )

    for name, file in files.items():
        if name == "nav2":
            write_nav2(grids[main_height], file, arguments.layer)
        elif name == "csv":
            write_csv_grid(grids[main_height], file)
        elif name == "ply":
            write_ply(list(grids.values()), file)
        else:
            from ..plots.map_plot import draw_map

            draw_map(field_map, file, settings)
        logger.info(f"Wrote {file}")


def _files(output: Path, only: str | None) -> dict[str, Path]:
    """The file for each format that is asked for."""
    if output.is_dir() or not (output.suffix or output.exists()):
        names = [only] if only else ["nav2", "csv", "ply"]
        return {name: output / f"magnetic_map{SUFFIXES[name]}" for name in names}
    suffix = output.suffix.lower()
    if suffix == ".pgm":
        return _files(output.with_suffix(".yaml"), only)
    name = _FORMATS.get(suffix, only)
    if name is None or only not in (None, name):
        raise MappingError(
            f"The name {output} does not fit {'--format ' + only if only else 'any format'}. "
            f"End it in {SUFFIXES[only] if only else '.yaml, .csv, .ply or .png'} or give a folder."
        )
    return {name: output}


def _describe(grid: Grid, asked_resolution: float) -> None:
    rows, columns = grid.mean.shape
    logger.info(f"{columns} x {rows} cells of {grid.resolution:g} m at z = {grid.height:.2f} m")
    if grid.resolution != asked_resolution:
        logger.warning(f"Raise grid.max_cells to get cells of {asked_resolution:g} m.")
    if not grid.known.any():
        logger.warning("No cell of this slice is known. Check grid.height and grid.resolution.")
