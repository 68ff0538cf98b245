"""What a solve says of itself, in warnings and in the report. Nothing is steered by either."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ..arrays import Floats
from ..common.tally import Tally
from ..estimation.map_fit import MapFit
from ..estimation.plan import Plan
from ..gp.solvers.sparse.fidelity import Fidelity
from ..gp.validation import Validation
from .model_choice import Choice


def warn(choice: Choice, fitted: MapFit, fidelity: Fidelity, tally: Tally) -> None:
    """Gives the warnings that hold for this solve, and withdraws an earlier solve's others."""
    if choice.is_fault:
        tally.warn(f"Only the field's magnitude is mapped, because {choice.reason}.", key="model")
    else:
        tally.withdraw("model")
    if fidelity.excess > 1:
        tally.warn(
            f"The sparse solver is off the exact one by up to {fidelity.mean:.1%} of the field's "
            f"spread in the mean, and by {fidelity.std:.0%} in the standard deviation. The "
            "readings are too precise for their gaps. Drive closer lanes, map a smaller part, or "
            "set solver to exact.",
            key="fidelity",
        )
    else:
        tally.withdraw("fidelity")
    warn_of_fallback(fitted.plan, tally)
    if fitted.fit.converged:
        tally.withdraw("convergence")
        return
    is_unrefined = fitted.plan.treatment == "as_measured"
    advice = "try refine_poses true or method nigp" if is_unrefined else "check the pose settings"
    tally.warn(
        f"The iteration did not converge in {fitted.fit.rounds} rounds, so the map is the last "
        f"round's. The pose errors may be too large for the length scale: {advice}, or raise "
        "iteration.max_rounds.",
        key="convergence",
    )


def warn_of_fallback(plan: Plan, tally: Tally) -> None:
    if plan.fallback is None:
        tally.withdraw("refinement")
    else:
        tally.warn(
            f"The poses were not refined, because {plan.fallback}. The map is a cautious "
            "NIGP estimate instead. Check the pose settings, or use a better pose source.",
            key="refinement",
        )


def summary(
    choice: Choice, fitted: MapFit, validation: Validation, sensor_offsets: Floats
) -> dict[str, Any]:
    """`sensor_offsets` are those that were taken out of the magnitudes."""
    model_choice = {"reason": choice.reason, "held_out_rmse": choice.held_out_rmse}
    coverages = {
        "held_out_coverage": validation.delivered,
        "unwidened_coverage": validation.coverage,
    }
    solving = _solving(fitted, sensor_offsets)
    return {"model_choice": model_choice, **solving, **coverages}


def _solving(fitted: MapFit, sensor_offsets: Floats) -> dict[str, Any]:
    fit = fitted.fit
    rounds = {"converged": fit.converged, "rounds": fit.rounds, "changes": list(fit.changes)}
    if fitted.plan.treatment == "as_measured":
        return rounds
    return {"refinement": refinement(fitted, sensor_offsets)} | rounds


def refinement(fitted: MapFit, sensor_offsets: Floats) -> dict[str, Any]:
    plan, moves = fitted.plan, fitted.moves
    lasting = {"length": plan.persistence_length, "scale": plan.persistence_scale}
    part: dict[str, Any] = {
        "refined": moves is not None,
        "errors": plan.errors,
        "persistence": lasting if plan.persistence_length else None,
        "drift": asdict(plan.drift) if plan.drift else None,
        "fallback": plan.fallback,
    }
    if moves is not None:
        part |= {
            "rms_correction": float(np.sqrt((moves[:, :3] ** 2).sum(axis=1).mean())),
            "lost_share": fitted.lost_share,
            "first_order": plan.treatment == "first_order",
            "sensor_offsets": sensor_offsets.tolist(),
        }
    return part
