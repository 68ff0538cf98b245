"""Dataclasses whose arrays all have one row a frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

import numpy as np

from ..arrays import Ints
from . import large_arrays

Table = TypeVar("Table", bound="FrameTable")


@dataclass(frozen=True)
class FrameTable:
    def arrays(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self: Table, rows: Any) -> Table:
        return type(self)(**{name: array[rows] for name, array in self.arrays().items()})

    @classmethod
    def join(cls: type[Table], parts: Sequence[Table]) -> Table:
        """All rows in order. Narrower parts are padded with zeros."""
        if len(parts) == 1:
            return parts[0]
        return cls(**{f.name: _stack([getattr(p, f.name) for p in parts]) for f in fields(cls)})


def _stack(arrays: Sequence[Any]) -> Any:
    shapes = {array.shape[1:] for array in arrays}
    if len(shapes) > 1:
        widest = np.max(list(shapes), axis=0)
        arrays = [np.pad(a, [(0, 0), *((0, n) for n in widest - a.shape[1:])]) for a in arrays]
    return np.concatenate(arrays)


class GrowingTable(Generic[Table]):
    """Appends in time that does not depend on the size. Views handed out never change."""

    def __init__(self, first: Table) -> None:
        self._storage, self._size = first, len(first)

    def view(self) -> Table:
        return self._storage[: self._size]

    def append(self, rows: Table) -> None:
        stop = self._size + len(rows)
        if stop > len(self._storage) or _is_wider(rows, self._storage):
            self._storage = _with_room(self.view(), rows, stop + stop // 2)
        _write(self._storage, slice(self._size, stop), rows)
        self._size = stop


class ScatteredTable(Generic[Table]):
    """Of a known length, and filled in any order."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._storage: Table | None = None

    def write(self, rows: Ints, part: Table) -> None:
        if self._storage is None or _is_wider(part, self._storage):
            self._storage = _with_room(self._storage or part[:0], part, self._length)
        _write(self._storage, rows, part)

    def whole(self) -> Table:
        assert self._storage is not None
        return self._storage


def _is_wider(new: FrameTable, old: FrameTable) -> bool:
    pairs = zip(new.arrays().values(), old.arrays().values(), strict=True)
    return any(a.shape[1:] > b.shape[1:] for a, b in pairs)


def _with_room(old: Table, new: Table, length: int) -> Table:
    """A table that begins with the old rows, and is wide enough for the new ones."""
    shapes = {name: array.shape[1:] for name, array in new.arrays().items()}
    grown = type(old)(**{
        name: large_arrays.zeros((length, *max(array.shape[1:], shapes[name])), array.dtype)
        for name, array in old.arrays().items()
    })  # fmt: skip
    _write(grown, slice(len(old)), old)
    return grown


def _write(target: FrameTable, rows: slice | Ints, part: FrameTable) -> None:
    for name, array in part.arrays().items():
        getattr(target, name)[(rows, *map(slice, array.shape[1:]))] = array
