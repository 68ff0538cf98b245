"""`magmap info`: what a bag, a table or a map holds, and what an input lacks for mapping."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from ..common.tally import Tally
from ..errors import MappingError
from ..io.bags import is_bag
from ..io.bags.recording import open_recordings
from ..io.bags.summary import summarise
from ..io.store.map_file import is_map, load_map
from ..io.trial import dropped_lines, extent_text, summarise_table
from ..maps.field_map import FieldMap
from .options import add_settings_arguments, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="a bag, a CSV survey or a map"
    )
    add_settings_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    for path in arguments.paths:
        if not path.exists():
            raise MappingError(f"{path} does not exist. Give a bag, a table or a map's folder.")
        if path.is_dir() and not is_map(path) and not is_bag(path):
            raise MappingError(f"{path} is neither a bag nor a map. Give one of those.")
    reports = [_map_lines(path, load_map(path)) for path in arguments.paths if is_map(path)]
    inputs = [path for path in arguments.paths if not is_map(path)]
    reports += [summarise_table(path, settings) for path in inputs if not is_bag(path)]
    bags = list(filter(is_bag, inputs))
    with ExitStack() as stack:
        recordings = stack.enter_context(open_recordings(bags, Tally())) if bags else []
        reports += [summarise(recording, settings) for recording in recordings]
        for index, lines in enumerate(reports):
            print("\n" * bool(index), end="")
            for line in lines:
                print(line, flush=True)


def _map_lines(path: Path, field_map: FieldMap) -> Iterator[str]:
    report = field_map.report
    yield f"Map: {path}, in frame {field_map.frame_id}"
    yield (
        f"{report['readings']:,} readings of {report['sensors']} "
        f"sensor{'s' * (report['sensors'] != 1)}, in {report['keyframes']:,} keyframes"
    )
    yield f"Extent: {extent_text(*field_map.bounds)}"
    if report["solved"]:
        kernel = field_map.hyperparameters
        outcome = "converged" if report["converged"] else "not converged"
        poses = "refined" if field_map.refined else "as measured"
        yield f"Method: {report['method']}, {report['solver']} solver, {outcome}; poses {poses}"
        yield (
            f"Field: mean {field_map.prior_mean:.4g} uT, signal_std {kernel.signal_std:.3g} uT, "
            f"noise_std {kernel.noise_std:.3g} uT, length_scale {kernel.length_scale:.3g} m"
        )
    else:
        yield "It holds keyframes only, and is solved when it is first used."
    yield from dropped_lines(report["dropped"])
    yield from (f"Warning: {warning}" for warning in report["warnings"])
