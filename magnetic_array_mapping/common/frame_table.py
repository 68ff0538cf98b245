"""Dataclasses whose arrays all have one row a frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

import numpy as np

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
        old, new = self._storage.arrays(), rows.arrays()
        if stop > len(self._storage) or any(old[k].shape[1:] < new[k].shape[1:] for k in old):
            grown = {}
            for name, array in old.items():
                shape = max(array.shape[1:], new[name].shape[1:])
                grown[name] = np.zeros((stop + stop // 2, *shape), array.dtype)
                _write(grown[name], 0, array[: self._size])
            self._storage, old = type(rows)(**grown), grown
        for name, array in new.items():
            _write(old[name], self._size, array)
        self._size = stop


def _write(target: Any, start: int, rows: Any) -> None:
    target[(slice(start, start + len(rows)), *map(slice, rows.shape[1:]))] = rows
