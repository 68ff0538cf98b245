"""The Python API: what `magmap build` and `magmap evaluate` do, as one function each."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .calibration.correction import Calibration
from .common.tally import Tally
from .errors import MappingError
from .io.inputs import AnyPath, read_inputs
from .io.store.calibration_file import load_calibration
from .mapping.mapper import Mapper
from .maps.evaluation import Evaluation, evaluate_frames
from .maps.field_map import FieldMap
from .settings import Settings


def build_map(
    inputs: AnyPath | Iterable[AnyPath], settings: Settings | Mapping[str, Any] | None = None
) -> FieldMap:
    """Map bags or CSV surveys. `settings` may be a dict, such as {"method": "gp"}."""
    settings, calibration = _prepared(settings)
    mapper = Mapper(settings, calibration)
    for frames in read_inputs(inputs, settings, mapper.tally):
        mapper.add(frames)
    return mapper.finish()


def evaluate_map(
    field_map: FieldMap,
    inputs: AnyPath | Iterable[AnyPath],
    settings: Settings | Mapping[str, Any] | None = None,
    self_calibration: bool = True,
) -> Evaluation:
    """The map's errors on every reading of bags or CSV surveys, read as `settings` say.

    The map's self-calibration is applied to them, unless the argument or the setting is false.
    """
    settings, calibration = _prepared(settings)
    tally, built_with = Tally(), field_map.settings.calibration_file
    if built_with and calibration is None:
        tally.warn(
            f"The map was built with the calibration {built_with}, and this recording gets none. "
            "Set calibration_file unless its readings are calibrated already."
        )
    batches, applies = read_inputs(inputs, settings, tally), self_calibration
    applies &= settings.self_calibration
    return evaluate_frames(field_map, batches, calibration, tally, settings, applies)


def _prepared(settings: Settings | Mapping[str, Any] | None) -> tuple[Settings, Calibration | None]:
    if settings is None or isinstance(settings, Mapping):
        settings = Settings().updated(settings or {})
    if not isinstance(settings, Settings):
        raise MappingError('Give the settings as a dict, such as {"method": "gp"}, or as Settings.')
    file = settings.calibration_file
    return settings, load_calibration(file) if file else None
