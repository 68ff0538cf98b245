"""A map as a JSON header and plain arrays. docs/formats.md lists them.

The state is the evidence, not a solver's factors, so a later solver can open it unchanged.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ...arrays import Bools
from ...gp.evidence import Evidence
from ...gp.models.squared_exponential import Hyperparameters
from ...gp.solvers.choice import make_solver, resolve
from ...gp.validation import Widening
from ...limits import MAX_COORDINATE
from ...maps.solution import Corrections, Solution
from ...refinement.spread import DriftSpread
from ...settings import SPECS, Settings
from ...survey.keyframes import Keyframes

# Shapes, in which equal letters are equal sizes.
_LAYOUT = {
    "keyframes.times": ("K",),
    "keyframes.positions": ("K", 3),
    "keyframes.quaternions": ("K", 4),
    "keyframes.starts": ("K",),
    "keyframes.covariances": ("K", 6, 6),
    "keyframes.offsets": ("K", "m", 3),
    "keyframes.magnitudes": ("K", "m"),
    "keyframes.present": ("K", "m"),
    "keyframes.raw": ("K", "m", 3),
    "keyframes.vectors": ("K", "m", 3),
    "keyframes.oriented": ("K",),
    "used": ("K", "m"),
    "evidence.centres": ("N", 3),
    "evidence.points": ("N", "e", 3),
    "evidence.targets": ("N", "e"),
    "evidence.weights": ("N", "e"),
    "evidence.factors": ("N", "e", "r"),
    "corrections.positions": ("N", 3),
    "corrections.quaternions": ("N", 4),
    "corrections.sensor_offsets": ("o",),
    "spread.positions": ("S", 3),
    "spread.covariances": ("S", 2, 2),
}
_FLAGS = ("keyframes.starts", "keyframes.present", "keyframes.oriented", "used")

State = tuple[dict[str, Any], dict[str, Any]]


def pack(keyframes: Keyframes, used: Bools, solution: Solution | None, settings: Settings) -> State:
    header: dict[str, Any] = {"settings": settings.as_dict(), "solution": None}
    groups = {"keyframes": keyframes.arrays()}
    if solution is not None:
        header["solution"] = {
            "hyperparameters": asdict(solution.hyperparameters),
            "prior_mean": solution.prior_mean,
            "solver": solution.solver,
            "widening": asdict(solution.widening),
            "summary": solution.summary,
        }
        groups["evidence"] = solution.posterior.evidence().arrays()
        if (corrections := solution.corrections) is not None:
            header["solution"]["common_variance"] = corrections.common_variance
            groups["corrections"] = vars(corrections)
            if corrections.spread is not None:
                groups["spread"] = vars(corrections.spread)
    arrays = {f"{group}.{k}": v for group, parts in groups.items() for k, v in parts.items()}
    return header, {name: arrays[name] for name in _LAYOUT if name in arrays} | {"used": used}


def unpack(
    header: dict[str, Any], arrays: dict[str, Any]
) -> tuple[Keyframes, Bools, Solution | None, Settings]:
    """Raises ValueError, KeyError or TypeError if the state is inconsistent."""
    _check(arrays)
    # The settings only record how the map was made, so one that no longer exists is no damage.
    settings = Settings().updated({k: v for k, v in header["settings"].items() if k in SPECS})
    raw = arrays["keyframes.raw"]
    without_vectors = {"vectors": np.zeros_like(raw), "oriented": np.ones(len(raw), bool)}
    keyframes = Keyframes(**without_vectors | _group(arrays, "keyframes"))  # as in version 1
    if (stored := header["solution"]) is None:
        return keyframes, arrays["used"], None, settings

    evidence = Evidence(**_group(arrays, "evidence"))
    if len(evidence) != arrays["used"].any(axis=1).sum() or not evidence.reading_count:
        raise ValueError("the evidence is not that of the keyframes in use")
    checked = settings.updated({"kernel": stored["hyperparameters"], "solver": stored["solver"]})
    hyperparameters = Hyperparameters(*map(float, asdict(checked.kernel).values()))
    solver = resolve(checked.solver, evidence.reading_count)
    corrections = None
    if parts := _group(arrays, "corrections"):
        spread = _group(arrays, "spread")
        corrections = Corrections(
            **parts,
            common_variance=float(stored["common_variance"]),
            spread=DriftSpread(**spread) if spread else None,
        )
    solution = Solution(
        make_solver(solver, hyperparameters)(evidence),
        hyperparameters,
        float(stored["prior_mean"]),
        solver,
        Widening(**{name: float(value) for name, value in stored["widening"].items()}),
        corrections,
        dict(stored["summary"]),
    )
    return keyframes, arrays["used"], solution, settings


def _group(arrays: dict[str, Any], group: str) -> dict[str, Any]:
    return {k.removeprefix(f"{group}."): v for k, v in arrays.items() if k.startswith(f"{group}.")}


def _check(arrays: dict[str, Any]) -> None:
    sizes: dict[Any, int] = {size: size for size in (2, 3, 4, 6)}
    for name, array in arrays.items():
        shape = _LAYOUT[name]
        if array.ndim != len(shape) or any(
            sizes.setdefault(letter, size) != size
            for letter, size in zip(shape, array.shape, strict=True)
        ):
            raise ValueError(f"{name} has the shape {array.shape}")
        if array.dtype.kind != ("b" if name in _FLAGS else "f") or not np.isfinite(array).all():
            raise ValueError(f"{name} holds values of the wrong kind")
    lengths = np.linalg.norm(arrays["keyframes.quaternions"], axis=1)
    too_far = np.abs(arrays["keyframes.positions"]) > MAX_COORDINATE
    if not arrays["used"].any() or too_far.any() or not np.allclose(lengths, 1):
        raise ValueError("the keyframes are not valid")
