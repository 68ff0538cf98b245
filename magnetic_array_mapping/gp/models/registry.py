"""The models of the field, by the name that the `model` setting and a stored map give them."""

from __future__ import annotations

from ..model import FieldModel
from .magnitude import MagnitudeModel
from .vector import VectorModel

MODELS: dict[str, type[FieldModel]] = {m.name: m for m in (MagnitudeModel, VectorModel)}
