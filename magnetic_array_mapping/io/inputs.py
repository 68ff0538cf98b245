"""One reader over bags and tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from os import PathLike
from os.path import expanduser
from pathlib import Path

from ..common.tally import Tally
from ..errors import MappingError
from ..poses.frames import Frames
from ..settings import Settings
from ..survey.plausibility import checked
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
        for sources in [list(group)] if are_bags else [[path] for path in group]:
            if are_bags:
                batches = read_bags(sources, settings, tally, need_poses)
            else:
                batches = read_csv_survey(sources[0], settings, tally, need_poses)
            name = str(sources[0]) + " and others" * (len(sources) > 1)
            yield from checked(batches, settings, tally, name) if need_poses else batches
