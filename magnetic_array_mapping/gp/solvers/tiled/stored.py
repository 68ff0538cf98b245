"""A tiled posterior's boxes as plain arrays, and a posterior that answers from those arrays."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from ....arrays import Floats
from ....common.resources import parallel_map
from ...evidence import Evidence
from ...model import FieldModel
from ..updates import Updates
from .blend import Blended
from .box_field import BoxField
from .cell import Cell
from .polynomials import Polynomials
from .posterior import TiledPosterior
from .shares import Share, shares_of
from .space import Space

# Length scales around the readings. On a floor that is as far as the field can be known, and on
# stairs, where boxes are small and dear, as far as another walk strays.
_ON_FLOORS, _ON_STAIRS = np.array([3.0, 3.0, 0.0]), np.array([0.6, 0.6, 0.1])
_STEPS = np.array(list(itertools.product(*[np.linspace(0, 1, 5)] * 2, (0, 0.5, 1))))  # across a box
_FUNCTIONS = "box", "orders", "coefficients"


class Arrays(Protocol):
    def get(self, name: str) -> Floats | None:
        """None if it is not stored, or is damaged."""


def stored_arrays(posterior: TiledPosterior) -> Iterator[tuple[str, Any]]:
    """Of the boxes near the readings, at the surveyed heights. Those are solved here."""
    posterior = posterior.settled()
    space = posterior.space
    points = np.vstack([_around(cell) for cell in posterior.tiling.cells])
    shares = [share for share in shares_of(space, points) if share.key[2] in posterior.tiling.bands]
    yield "space", np.r_[space.origin, space.side, space.tolerance, space.edges]
    yield "thin bands", np.array(sorted(space.thin_bands), dtype=np.int64)
    bands = {}
    for share, field in zip(shares, posterior.fields(shares, with_variance=True), strict=True):
        if field is not None:
            bands[share.key[2]] = field.functions
            yield f"{_name(share)} weights", field.weights
            yield f"{_name(share)} known", field.known
    for band, functions in bands.items():
        assert isinstance(functions, Polynomials)
        yield from ((f"{band} {name}", getattr(functions, name)) for name in _FUNCTIONS)


def _around(cell: Cell) -> Floats:
    length = cell.space.model.hyperparameters.length_scale
    if cell.key[2] in cell.space.thin_bands:
        steps = (2 * _STEPS - 1) * _ON_STAIRS * length
        return (cell.evidence.centres[:, None] + steps).reshape(-1, 3)
    low, high = cell.bounds + np.outer([-1, 1], _ON_FLOORS) * length
    return np.asarray(low + _STEPS * (high - low))


def _name(share: Share) -> str:
    return ",".join(f"{number:.12g}" for number in (*share.key, *share.tile))


class StoredPosterior(Blended):
    """What the arrays lack is solved from the evidence, which is not touched until then."""

    def __init__(self, space: Space, arrays: Arrays, evidence: Evidence) -> None:
        self.space, self._arrays, self._evidence = space, arrays, evidence
        self._functions: dict[int, Polynomials | None] = {}

    @classmethod
    def of(cls, arrays: Arrays, evidence: Evidence, model: FieldModel) -> StoredPosterior | None:
        """None if the arrays do not say where their boxes lie."""
        numbers, thin = arrays.get("space"), arrays.get("thin bands")
        if numbers is None or thin is None:
            return None
        origin, (side, tolerance), edges = numbers[:3], numbers[3:5].tolist(), numbers[5:]
        space = Space(model, origin, side, edges, (0.0, 0.0), tolerance, is_sketch=False)
        return cls(replace(space, thin_bands=frozenset(thin.tolist())), arrays, evidence)

    @cached_property
    def solved(self) -> TiledPosterior:
        return cast(TiledPosterior, self.space.model.sparse_posterior(self._evidence))

    def fields(self, shares: Sequence[Share], with_variance: bool) -> list[BoxField | None]:
        for band in {share.key[2] for share in shares} - self._functions.keys():
            parts = [self._arrays.get(f"{band} {name}") for name in _FUNCTIONS]
            is_whole = all(part is not None for part in parts)
            self._functions[band] = Polynomials(*parts) if is_whole else None  # type: ignore[arg-type]
        fields = parallel_map(lambda share: self._field(share, with_variance), shares)
        lacking = [share for share, field in zip(shares, fields, strict=True) if field is None]
        solved = iter(self.solved.fields(lacking, with_variance) if lacking else ())
        return [field or next(solved) for field in fields]

    def _field(self, share: Share, with_variance: bool) -> BoxField | None:
        functions, name = self._functions[share.key[2]], _name(share)
        weights = self._arrays.get(f"{name} weights")
        known = self._arrays.get(f"{name} known") if with_variance else None
        if functions is None or weights is None or (with_variance and known is None):
            return None
        return BoxField(functions, weights, known)

    def slopes_at_evidence(self) -> tuple[Floats, Floats]:
        return self.solved.slopes_at_evidence()

    def evidence(self) -> Evidence:
        return self._evidence

    def boxes(self) -> Floats:
        return self.solved.boxes()

    def extended(self, evidence: Evidence) -> TiledPosterior:
        return self.solved.extended(evidence)

    def evidence_near(self, points: Floats, most: int) -> Evidence | None:
        return self.solved.evidence_near(points, most)

    @property
    def updates(self) -> Updates:
        return self.solved.updates
