"""From ROS messages to posed frames, the same live and from bags."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any


def __getattr__(name: str) -> Any:
    """In version 0.1 this path was the module that is now `standard`."""
    if name.startswith("_") or find_spec(f"{__name__}.{name}"):
        raise AttributeError(name)
    return getattr(import_module(".standard", __name__), name)
