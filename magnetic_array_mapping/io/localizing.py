"""What the command and the node share: a localizer and its input, from the settings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from ..common.tally import Tally
from ..errors import MappingError
from ..localization.localizer import Localizer
from ..maps.field_map import FieldMap
from ..poses.frames import Frames
from ..poses.locator import in_odometry_frame
from ..settings import Settings
from .inputs import read_inputs
from .store.calibration_file import load_calibration


def localizer_for(field_map: FieldMap, settings: Settings, tally: Tally) -> Localizer:
    file, built_with = settings.calibration_file, field_map.settings.calibration_file
    if built_with and not file:
        tally.warn(
            f"The map was built with the calibration {built_with}, and these readings get none. "
            "Set calibration_file unless they are calibrated already."
        )
    return Localizer(field_map, settings, load_calibration(file) if file else None, tally)


def read_odometry(paths: Sequence[Path], settings: Settings, tally: Tally) -> Iterator[Frames]:
    """In the odometry's frame; where a bag has none, in the frame that a build would take."""
    batches = read_inputs(paths, in_odometry_frame(settings), tally)
    try:
        first = [next(batches)]
    except StopIteration:
        first = []
    except MappingError:
        if settings.tf.odom_frame:
            raise
        return read_inputs(paths, replace(settings, map_frame=None), tally)
    return chain(first, batches)
