"""The Python API: what `magmap build` does, as one function."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .field_map import FieldMap
from .io.calibration_file import load_calibration
from .io.inputs import AnyPath, read_inputs
from .mapper import Mapper
from .settings import Settings


def build_map(
    inputs: AnyPath | Iterable[AnyPath], settings: Settings | Mapping[str, Any] | None = None
) -> FieldMap:
    """Map bags or CSV surveys. `settings` may be a dict, such as {"method": "gp"}."""
    if not isinstance(settings, Settings):
        settings = Settings().updated(settings or {})
    file = settings.calibration_file
    mapper = Mapper(settings, load_calibration(Path(file)) if file else None)
    for frames in read_inputs(inputs, settings, mapper.tally):
        mapper.add(frames)
    return mapper.finish()
