"""The estimator's run on poses whose errors last for a while, as those of a localiser do."""

from __future__ import annotations

from dataclasses import replace

from ..estimation.correlated_errors import may_be_correlated
from ..estimation.estimate import Estimate
from ..estimation.field_prior import FieldPrior
from ..estimation.plan import Plan
from ..gp.model import FieldModel
from ..settings import Settings
from .calibration_step import Calibrated, measured_poses


def correlated(
    calibrated: Calibrated, model: FieldModel, plan: Plan, settings: Settings
) -> tuple[Calibrated, Plan, Estimate] | None:
    """None if the errors are independent."""
    keyframes = calibrated.keyframes
    is_open = plan.may_persist and plan.treatment != "cautious"
    if not (is_open and may_be_correlated(keyframes.positions, keyframes.covariances)):
        return None
    measured = measured_poses(calibrated.unbiased, 3 if model.shape else 1, plan, settings)
    if (found := measured.correlate(FieldPrior.of(model))) is None:
        return None
    correlation, estimate = found
    plan = replace(plan, persistence_length=correlation.length, persistence_scale=correlation.scale)
    return calibrated.carried_to(estimate.keyframes), plan, estimate
