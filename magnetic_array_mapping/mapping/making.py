"""The two ways to a map: solving keyframes in full, and adding later ones to a map.

Neither changes what it is given, except the tally, so any thread or process may call them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Bools
from ..common.tally import Tally
from ..gp.solvers.choice import Solver
from ..maps.backing import Backing
from ..maps.field_map import FieldMap
from ..settings import Settings
from ..survey.keyframes import Keyframes
from ..survey.screening import outliers
from . import calibration_step, full_solve, live_path, live_update, odometry_step
from .loop_watch import may_be_mapped
from .selection import latest_readings_to_use, readings_to_use
from .verdict import dead_sensors


def solved(
    keyframes: Keyframes, settings: Settings, frame_id: str, tally: Tally, used: Bools | None = None
) -> FieldMap:
    """`used` is the outcome of the screening, if that has been done."""
    used = readings_to_use(keyframes, settings, tally) if used is None else used
    findings = dead_sensors(keyframes, used)
    solution = full_solve.solve(keyframes.in_use(used), settings, tally, findings)
    used = odometry_step.without_unjoined(used, solution.loops)
    return FieldMap(keyframes, used, solution, settings, frame_id)


def extended(
    field_map: FieldMap, keyframes: Keyframes, settings: Settings, tally: Tally
) -> FieldMap:
    """`keyframes` begin with the map's own."""
    count, solution = len(keyframes) - len(field_map.keyframes), field_map.solution
    used = latest_readings_to_use(keyframes, count, settings, tally)
    used = used & may_be_mapped(field_map, keyframes)[:, None]
    earlier = np.pad(field_map.used, [(0, 0), (0, used.shape[1] - field_map.used.shape[1])])
    all_used = np.vstack([earlier, used])
    if used.any():
        if solution.solver == "exact":  # which cannot grow
            posterior = Solver(solution.model, "sparse").solve(solution.posterior.evidence())
            solution = replace(solution, posterior=posterior, solver="sparse")
        tail = slice(-outliers.CONTEXT, None)
        last = field_map.keyframes[tail].in_use(field_map.used[tail])
        latest, shared = keyframes[-count:].in_use(used), None
        if solution.plan.drift is not None and solution.corrections is not None:
            whole, shared = live_path.followed(field_map, keyframes.in_use(all_used))
            last, latest = whole[: -len(latest)][tail], whole[-len(latest) :]
        new = calibration_step.continued(solution, last, latest)
        solution = new.noted_in(live_update.extend(solution, new.keyframes, settings, shared))
        if solution.backing is not None:
            solution = replace(solution, backing=solution.backing.joined(Backing.of(new.keyframes)))
    return FieldMap(keyframes, all_used, solution, settings, field_map.frame_id)
