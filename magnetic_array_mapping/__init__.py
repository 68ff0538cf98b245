"""Map the indoor magnetic field from a magnetometer array with uncertain poses."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .moved import MovedModules

if TYPE_CHECKING:
    from .api import build_map, evaluate_map
    from .errors import MappingError
    from .io.store.map_file import load_map
    from .io.store.map_folder import save_map
    from .localization.localizer import Localizer
    from .mapping.mapper import Mapper
    from .maps.field_map import FieldMap
    from .poses.frames import Frames
    from .settings import Settings

__version__ = "0.1.0"
__all__ = [
    "FieldMap",
    "Frames",
    "Localizer",
    "Mapper",
    "MappingError",
    "Settings",
    "build_map",
    "evaluate_map",
    "load_map",
    "save_map",
]

sys.meta_path.insert(0, MovedModules())

# Imported on first use, so that `magmap --help` does not wait for SciPy.
_MODULE_OF = {
    "FieldMap": "maps.field_map",
    "Frames": "poses.frames",
    "Localizer": "localization.localizer",
    "Mapper": "mapping.mapper",
    "MappingError": "errors",
    "Settings": "settings",
    "build_map": "api",
    "evaluate_map": "api",
    "load_map": "io.store.map_file",
    "save_map": "io.store.map_folder",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)
