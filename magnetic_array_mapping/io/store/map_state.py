"""A map as a JSON header and plain arrays. docs/formats.md lists them.

The state is the evidence, not a solver's factors, so a later solver can open it unchanged.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, get_args

import numpy as np

from ...arrays import Bools
from ...errors import MappingError
from ...estimation.calibration.result import SelfCalibration
from ...estimation.field_prior import FieldPrior
from ...estimation.loop_record import Loops
from ...estimation.plan import Plan, Treatment
from ...estimation.spread import DriftSpread
from ...gp.evidence import Evidence
from ...gp.model import FieldModel
from ...gp.models.registry import MODELS
from ...gp.posterior import Posterior
from ...gp.solvers.choice import resolve
from ...gp.solvers.exact import ExactPosterior
from ...gp.solvers.sparse import SparsePosterior
from ...gp.solvers.sparse.blend import Blended
from ...gp.solvers.sparse.effort import Effort, effort_unchecked
from ...gp.solvers.sparse.stored import Arrays, StoredPosterior
from ...gp.validation import Widening
from ...limits import MAX_COORDINATE
from ...maps.backing import Backing
from ...maps.field_map import FieldMap
from ...maps.solution import Corrections, Solution
from ...poses.drift_rates import DriftRates
from ...settings import SPECS, Settings
from ...survey.keyframes import Keyframes
from .migration import migrated

# Shapes, in which equal letters are equal sizes.
_LAYOUT = {
    "keyframes.times": ("K",),
    "keyframes.positions": ("K", 3),
    "keyframes.quaternions": ("K", 4),
    "keyframes.starts": ("K",),
    "keyframes.covariances": ("K", 6, 6),
    "keyframes.reported_variances": ("K", 2),
    "keyframes.offsets": ("K", "m", 3),
    "keyframes.magnitudes": ("K", "m"),
    "keyframes.present": ("K", "m"),
    "keyframes.raw": ("K", "m", 3),
    "keyframes.vectors": ("K", "m", 3),
    "keyframes.oriented": ("K",),
    "used": ("K", "m"),
    "evidence.centres": ("N", 3),
    "evidence.points": ("N", "e", 3),
    "evidence.targets": ("N", "v"),
    "evidence.weights": ("N", "v"),
    "evidence.factors": ("N", "v", "r"),
    "corrections.positions": ("N", 3),
    "corrections.quaternions": ("N", 4),
    "corrections.sensor_biases": ("o",),
    "corrections.stds": ("N", 4),
    "spread.positions": ("S", 3),
    "spread.covariances": ("S", 2, 2),
    "spread.heading_variances": ("S",),
    "loops.pairs": ("L", 2),
}
_FLAGS = ("keyframes.starts", "keyframes.present", "keyframes.oriented", "used")

State = tuple[dict[str, Any], dict[str, Any]]


def pack(field_map: FieldMap) -> State:
    header: dict[str, Any] = {"settings": field_map.settings.as_dict(), "solution": None}
    groups = {"keyframes": field_map.keyframes.arrays()}
    if field_map.is_solved:
        solution = field_map.solution
        header["solution"] = {
            "model": solution.model.name,
            **solution.model.to_header(),
            "solver": solution.solver,
            "plan": asdict(solution.plan),
            "widening": asdict(solution.widening),
            "channel_widening": asdict(solution.channel_widening),
            "backing": solution.backing and asdict(solution.backing),
            "local_prior": solution.local_prior and solution.local_prior.to_header(),
            "summary": solution.summary,
            "self_calibration": (found := solution.self_calibration) and found.to_header(),
        }
        if isinstance(solution.posterior, Blended):
            header["solution"]["effort"] = asdict(solution.posterior.effort)
        groups["evidence"] = solution.posterior.evidence().arrays()
        if solution.loops is not None:
            header["solution"]["loops"] = solution.loops.summary
            groups["loops"] = {"pairs": solution.loops.pairs.astype(float)}
        if (corrections := solution.corrections) is not None:
            header["solution"]["common_variance"] = corrections.common_variance
            groups["corrections"] = vars(corrections)
            if corrections.spread is not None:
                groups["spread"] = vars(corrections.spread)
    arrays = {
        f"{group}.{k}": v
        for group, parts in groups.items()
        for k, v in parts.items()
        if v is not None
    }
    arrays = {name: arrays[name] for name in _LAYOUT if name in arrays} | {"used": field_map.used}
    return header | {"frame_id": field_map.frame_id, "counts": field_map.counts}, arrays


def unpack(
    header: dict[str, Any], arrays: dict[str, Any], answers: Arrays | None = None
) -> FieldMap:
    """The state may be of any released version. `answers` have been solved from this very state,
    which is therefore known to be sound."""
    try:
        return _field_map(*migrated(header, arrays), answers)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise MappingError(f"Its parts do not fit together ({error}).") from None


def _field_map(header: dict[str, Any], arrays: dict[str, Any], answers: Arrays | None) -> FieldMap:
    if answers is None:
        _check(arrays)
    # The settings only record how the map was made, so one that no longer exists is no damage.
    settings = Settings().updated({k: v for k, v in header["settings"].items() if k in SPECS})
    counts = {name: header["counts"][name] for name in ("frames", "dropped", "warnings")}
    keyframes, frame_id = Keyframes(**_group(arrays, "keyframes")), str(header["frame_id"])
    if header["solution"] is None:
        from ...mapping.snapshot import Snapshot  # brings the whole solver, which a query can skip

        return Snapshot(keyframes, settings, frame_id, counts)
    solution = _solution(header["solution"], arrays, answers)
    return FieldMap(keyframes, arrays["used"], solution, settings, frame_id, counts)


def _posterior(
    evidence: Evidence,
    model: FieldModel,
    stored: dict[str, Any],
    used: Bools,
    answers: Arrays | None,
) -> tuple[Posterior, str]:
    solver = stored["solver"]
    effort = (
        Effort.from_header(stored["effort"])
        if "effort" in stored
        else effort_unchecked(evidence.targets.size)
    )
    if answers is not None and (opened := StoredPosterior.of(answers, evidence, model, effort)):
        return opened, solver
    if (
        len(evidence) != used.any(axis=1).sum()
        or evidence.targets.shape[1] != evidence.points.shape[1] * np.prod(model.shape)
        or not evidence.reading_count
    ):
        raise ValueError("the evidence is not that of the keyframes in use")
    solver = resolve(Settings().updated({"solver": solver}).solver, evidence.reading_count, model)
    if solver == "exact":
        return ExactPosterior(evidence, model), solver
    return SparsePosterior.fit(evidence, model, effort=effort), solver


def _solution(stored: dict[str, Any], arrays: dict[str, Any], answers: Arrays | None) -> Solution:
    model = MODELS[stored["model"]].from_header(stored)
    evidence = Evidence(**_group(arrays, "evidence"))
    posterior, solver = _posterior(evidence, model, stored, arrays["used"], answers)
    corrections = None
    if parts := _group(arrays, "corrections"):
        spread = _group(arrays, "spread")
        corrections = Corrections(
            **parts,
            common_variance=float(stored["common_variance"]),
            spread=DriftSpread(**spread) if spread else None,
        )
    ranges = stored.get("backing")
    return Solution(
        posterior,
        model,
        solver,
        _plan(stored["plan"]),
        widening=_widening(stored["widening"]),
        channel_widening=_widening(stored["channel_widening"]),
        corrections=corrections,
        summary=dict(stored["summary"]),
        loops=_loops(stored, arrays, len(evidence)),
        self_calibration=_self_calibration(stored.get("self_calibration"), arrays["used"].shape[1]),
        backing=ranges and Backing(**{name: float(value) for name, value in ranges.items()}),
        local_prior=(prior := stored.get("local_prior")) and FieldPrior.from_header(prior),
    )


def _loops(stored: dict[str, Any], arrays: dict[str, Any], keyframes: int) -> Loops | None:
    if (pairs := arrays.get("loops.pairs")) is None:
        return None
    if ((pairs < 0) | (pairs >= keyframes)).any():
        raise ValueError("a loop ends outside the path")
    return Loops(pairs.astype(np.int64), dict(stored["loops"]))


def _self_calibration(stored: dict[str, Any] | None, sensors: int) -> SelfCalibration | None:
    if stored is None:
        return None
    found = SelfCalibration.from_header(stored)
    if len(found.errors.sensor_biases) > sensors:
        raise ValueError("the self-calibration is that of another array")
    return found.widened(sensors, 1)


def _widening(stored: dict[str, Any]) -> Widening:
    return Widening(**{name: float(value) for name, value in stored.items()})


def _plan(stored: dict[str, Any]) -> Plan:
    if stored["treatment"] not in get_args(Treatment):
        raise ValueError(f"there is no treatment {stored['treatment']}")
    return Plan(**stored | {"drift": stored["drift"] and DriftRates(**stored["drift"])})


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
