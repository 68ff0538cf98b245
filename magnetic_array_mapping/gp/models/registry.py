"""The models of the field, by the name that the `model` setting and a stored map give them."""

from __future__ import annotations

from ..model import FieldModel
from .magnitude import MagnitudeModel

MODELS: dict[str, type[FieldModel]] = {MagnitudeModel.name: MagnitudeModel}
