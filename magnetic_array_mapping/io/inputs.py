"""One reader over bags and tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from os import PathLike
from os.path import expanduser
from pathlib import Path

from ..common.tally import Tally
from ..errors import MappingError
from ..poses.frames import Frames
from ..settings import Settings
from .bags import is_bag, read_bags
from .tables.csv_survey import read_csv_survey

AnyPath = str | PathLike[str]


def read_inputs(
    paths: AnyPath | Iterable[AnyPath], settings: Settings, tally: Tally, need_poses: bool = True
) -> Iterator[Frames]:
    """The frames of all inputs, in order and streamed."""
    given = [paths] if isinstance(paths, (str, PathLike)) else paths
    found = [Path(expanduser(path)) for path in given]
    if not found:
        raise MappingError("The list of inputs is empty. Give a bag or a CSV survey.")
    for path in found:
        if not path.exists():
            raise MappingError(f"{path} does not exist. Give a bag or a CSV survey.")
    unique = list({path.resolve(): path for path in found}.values())
    if len(unique) < len(found):
        tally.warn("An input is given twice; it is read once.")
    for are_bags, group in groupby(unique, key=is_bag):
        if are_bags:
            yield from read_bags(list(group), settings, tally, need_poses)
            continue
        for path in group:
            for index, frames in enumerate(read_csv_survey(path, settings, tally, need_poses)):
                yield frames if index else replace(frames, starts_recording=True)
