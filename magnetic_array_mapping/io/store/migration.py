"""Brings the state of a map of format version 1 up to date. Version 2 only lacks optional parts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...survey.keyframes import planar_variances


def migrated(
    header: dict[str, Any], arrays: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A state of the present version is returned as it is."""
    if "keyframes.vectors" in arrays:
        return header, arrays
    raw = arrays["keyframes.raw"]
    arrays = arrays | {
        "keyframes.vectors": np.zeros_like(raw),  # the mountings and calibration were not kept
        "keyframes.oriented": np.ones(len(raw), dtype=bool),
        "keyframes.reported_variances": planar_variances(arrays["keyframes.covariances"]),
    }
    if (solution := header["solution"]) is None:
        return header, arrays
    if "corrections.sensor_offsets" in arrays:
        arrays["corrections.sensor_biases"] = arrays.pop("corrections.sensor_offsets")
    # Version 1 put a sensor that was not heard yet at the map's origin.
    points, is_present = arrays["evidence.points"], arrays["evidence.weights"] > 0
    centres = arrays["evidence.centres"][:, None]
    arrays["evidence.points"] = np.where(is_present[..., None], points, centres)
    plan = _plan(solution, header["settings"]["method"], raw.shape[1])
    plan["height_spread"] = float(points[is_present, 2].std())
    added = {"model": "magnitude", "plan": plan, "channel_widening": solution["widening"]}
    return header | {"solution": solution | added}, arrays


def _plan(solution: dict[str, Any], method: str, sensors: int) -> dict[str, Any]:
    """Version 1 kept this only in its report."""
    refinement = solution["summary"].get("refinement")
    if refinement is None:
        return {"treatment": "as_measured", "method": method, "drift": None}
    treatment = "first_order" if refinement.get("first_order") else "refined"
    return {
        "treatment": treatment if refinement["refined"] else "cautious",
        "drift": refinement["drift"],
        "fallback": refinement["fallback"],
        "bias_std": (solution.get("common_variance", 0.0) * sensors) ** 0.5,
    }
