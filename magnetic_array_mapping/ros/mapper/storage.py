"""Where the node's map is saved, so that it never replaces another one unasked."""

from __future__ import annotations

import itertools
import logging
import os
import time
from pathlib import Path

from ...errors import MappingError
from ...io.store.map_file import is_map, load_map, map_file
from ...io.store.map_folder import check_writable, save_map
from ...maps.field_map import FieldMap
from ...settings import GridSettings, StorageSettings

logger = logging.getLogger("magnetic_array_mapping.node")


class Storage:
    def __init__(self, settings: StorageSettings) -> None:
        self._settings = settings
        self._own: Path | None = None  # the folder that holds an earlier state of this very map
        if settings.serve_only and not settings.load:
            raise MappingError("storage.serve_only needs a map. Set storage.load to its folder.")
        if (
            settings.load
            and _folder(settings.directory) == map_file(settings.load).resolve().parent
        ):
            self._own = _folder(settings.directory)
        self.check(settings)

    def check(self, settings: StorageSettings) -> None:
        """Refuse a folder that cannot be written, or that holds another map."""
        folder = _folder(settings.directory)
        if settings.serve_only:
            return
        may_replace = settings.overwrite or folder == self._own
        if folder and is_map(folder) and not may_replace:
            raise MappingError(
                f"{folder} holds a map. Continue it by setting storage.load to that folder, "
                "replace it with storage.overwrite, or choose another storage.directory."
            )
        check_writable(folder or _dated_folder(), may_replace or folder is None)

    def configure(self, settings: StorageSettings) -> None:
        if _folder(settings.directory) != _folder(self._settings.directory):
            self._own = None
        self._settings = settings

    def load(self) -> FieldMap | None:
        source = self._settings.load
        if not source:
            return None
        if self._own and not is_map(source) and not self._settings.serve_only:
            logger.info("There is no map in %s yet; beginning one.", source)
            return None
        return load_map(source)

    def begin_new_map(self) -> None:
        self._own = None

    def save(self, field_map: FieldMap, grid: GridSettings, picture: bool) -> Path:
        if self._own is None:
            folder = _folder(self._settings.directory)
            may_replace = folder and self._settings.overwrite
            self._own = folder if may_replace else _first_free(folder or _dated_folder())
        assert self._own is not None
        save_map(field_map, self._own, overwrite=True, picture=picture, grid=grid)
        return self._own

    def fall_back(self) -> None:
        """Save under the ROS home from now on."""
        self._own = _first_free(_dated_folder())


def _folder(name: str | None) -> Path | None:
    return Path(name).expanduser().resolve() if name else None


def _dated_folder() -> Path:
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().resolve()
    # The process id keeps apart the maps of nodes that one launch file starts.
    return home / "magnetic_maps" / f"{time.strftime('%Y-%m-%d-%H%M%S')}-{os.getpid()}"


def _first_free(folder: Path) -> Path:
    """`folder`, or else folder-2, folder-3, ..."""
    siblings = (folder.with_name(f"{folder.name}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([folder], siblings) if not is_map(path))
