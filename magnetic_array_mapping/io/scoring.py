"""Score a map against recordings on disk."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..evaluation import Evaluation, evaluate_frames
from ..field_map import FieldMap
from ..settings import Settings
from ..survey.tally import Tally
from .calibration_file import load_calibration
from .inputs import AnyPath, read_inputs


def evaluate_map(
    field_map: FieldMap,
    inputs: AnyPath | Iterable[AnyPath],
    settings: Settings | Mapping[str, Any] | None = None,
) -> Evaluation:
    """The map's errors on every reading of bags or CSV surveys, read as `settings` say."""
    if not isinstance(settings, Settings):
        settings = Settings().updated(settings or {})
    tally, calibration = Tally(), None
    built_with = field_map.settings.calibration_file
    if settings.calibration_file:
        calibration = load_calibration(Path(settings.calibration_file))
    elif built_with:
        tally.warn(
            f"The map was built with the calibration {built_with}, and this recording gets none. "
            "Set calibration_file unless its readings are calibrated already."
        )
    return evaluate_frames(field_map, read_inputs(inputs, settings, tally), calibration, tally)
